"""Reloading a compiled module is refused, and leaves the process able to go on."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest

import cvno_gym

NOTEBOOK = """
import os, pathlib, time
from IPython.core.interactiveshell import InteractiveShell

shell = InteractiveShell.instance()
play = "e = gym.make('{}'); e.reset(seed=0); e.step(e.action_space.sample()); print('stepped')"
shell.run_cell("%load_ext autoreload\\n%autoreload 2")
shell.run_cell("import gymnasium as gym, cvno_gym\\n" + play.format("CVNO-v0"))
for path in pathlib.Path("cvno_gym").rglob("*.py"):
    os.utime(path, (time.time() + 5,) * 2)
for name in "CVNO-v0", "CVNO-Deadline-v0":
    shell.run_cell(play.format(name))
"""


@pytest.mark.parametrize(
    "name",
    [
        *("cvno_gym.slot.model", "cvno_gym.compiled.struct", "cvno_gym.engine.simulator"),
        "cvno_baselines.simulation.luck",
    ],
)
def test_a_reload_asks_for_a_restart_and_changes_nothing(name):
    module = importlib.import_module(name)
    before = dict(vars(module))
    with pytest.raises(ImportError, match="restart Python"):
        importlib.reload(module)
    assert all(vars(module)[key] is value for key, value in before.items())
    assert gym.make("CVNO-Deadline-v0").reset(seed=0)[0].any()


@pytest.mark.slow
def test_autoreload_of_every_file_leaves_a_notebook_running(tmp_path):
    shutil.copytree(Path(cvno_gym.__file__).parent, tmp_path / "cvno_gym")
    variables = os.environ | {"IPYTHONDIR": str(tmp_path)}
    command = [sys.executable, "-c", NOTEBOOK]
    run = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert run.returncode == 0 and run.stdout.split().count("stepped") == 3, run.stdout
