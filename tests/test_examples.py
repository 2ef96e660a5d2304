"""The example scripts and the notebook run, briefly, and end in a ranked row."""

import ast
import re
import runpy
import sys
from functools import partial
from pathlib import Path

import nbclient
import nbformat
import pytest

import cvno_train

EXAMPLES = Path(__file__).parents[1] / "train/examples"
SCRIPTS = pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda p: p.name)


@SCRIPTS
def test_a_script_uses_public_names_only(script):
    for node in ast.walk(ast.parse(script.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("cvno_"):
            assert node.module in ("cvno_gym", "cvno_gym.sb3", "cvno_baselines", "cvno_train")


@pytest.mark.slow
@SCRIPTS
def test_a_script_ends_in_a_ranked_row(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script.name, "0", "250000"])
    monkeypatch.setitem(vars(cvno_train), "compare", partial(cvno_train.compare, quick=True))
    runpy.run_path(str(script), run_name="__main__")
    row = re.search(r"^ *\d+ +(PPO|DQN)( shielded)? +(\S+) ±", capsys.readouterr().out, re.M)
    assert float(row[3]) > (0 if script.name == "sb3_ppo.py" else 45)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Jupyter's own.
def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert any(re.search(r"<td>\d+</td><td>mine</td>", data.get("text/html", "")) for data in shown)
    assert sum("image/png" in data for data in shown) >= 2
