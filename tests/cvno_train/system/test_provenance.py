"""Stored numbers say which code produced them."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cvno_gym
from comparing import LEASING
from cvno_train.system import provenance
from cvno_train.system.provenance import versions
from cvno_train.training.run_folder import RunFolder
from cvno_train.training.settings import Settings
from systems import needs_git

ROOT = Path(__file__).parents[3]


@pytest.mark.slow
@needs_git
def test_a_fork_has_another_digest_and_a_checkout_names_its_commit(tmp_path):
    packages = "cvno_gym", "baselines/cvno_baselines", "train/cvno_train"
    for package in packages:
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    script = (
        "import sys; sys.path[:0] = '.', 'baselines', 'train'; "
        "import json, cvno_train.system.provenance as p; print(json.dumps(p.versions()))"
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


@pytest.mark.parametrize("installed_from", [None, "0123abc"])
@needs_git
def test_an_install_into_a_users_repository_does_not_take_its_commit(
    tmp_path, monkeypatch, installed_from
):
    user = "-c", "user.name=test", "-c", "user.email=test@example.org"
    for command in ("init", "-q"), (*user, "commit", "-qm", "Mine", "--allow-empty"):
        subprocess.run(["git", *command], cwd=tmp_path, check=True)
    (record := tmp_path / "cvno_gym-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Name: cvno-gym\nVersion: 1.0\n")
    if installed_from:
        origin = {"vcs_info": {"commit_id": installed_from}}
        (record / "direct_url.json").write_text(json.dumps(origin))
    monkeypatch.setattr(cvno_gym, "__file__", str(tmp_path / "cvno_gym/__init__.py"))
    monkeypatch.setattr(provenance, "__file__", str(tmp_path / "cvno_train/system/provenance.py"))
    assert provenance._commit() == installed_from


def test_a_run_folder_records_it(tmp_path):
    RunFolder.create(tmp_path, LEASING, Settings(), "cvno train")
    stored = json.loads((tmp_path / "run.json").read_text())["versions"]
    assert (stored["source"], stored["cvno-gym"]) == (versions()["source"], cvno_gym.__version__)
