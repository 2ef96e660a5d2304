"""Stored numbers say which code produced them."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cvno_gym
from comparing import LEASING
from cvno_train.provenance import versions
from cvno_train.training.run_folder import RunFolder
from cvno_train.training.settings import Settings

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_a_fork_has_another_digest_and_a_checkout_names_its_commit(tmp_path):
    packages = "cvno_gym", "baselines/cvno_baselines", "train/cvno_train"
    for package in packages:
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    script = (
        "import sys; sys.path[:0] = '.', 'baselines', 'train'; "
        "import json, cvno_train.provenance as p; print(json.dumps(p.versions()))"
    )

    def run(*command):
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    def found():
        return json.loads(run(sys.executable, "-B", "-c", script))

    copied = found()
    assert copied["source"] == versions()["source"] and "commit" not in copied
    run("git", "init", "-q"), run("git", "add", ".")
    run("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-qm", "Copy")
    commit = run("git", "rev-parse", "HEAD")
    assert found()["commit"] == commit
    (tmp_path / "baselines/cvno_baselines/mine.py").write_text("# A fork.\n")
    forked = found()
    assert forked["source"] != copied["source"] and forked["commit"] == f"{commit} with changes"


def test_a_run_folder_records_it(tmp_path):
    RunFolder.create(tmp_path, LEASING, Settings(), "cvno train")
    stored = json.loads((tmp_path / "run.json").read_text())["versions"]
    assert (stored["source"], stored["cvno-gym"]) == (versions()["source"], cvno_gym.__version__)
