"""Every command replaces only what cvno wrote, and finds out before it starts."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from cvno_gym import Scenario
from cvno_train import outputs
from cvno_train.comparison import report
from cvno_train.paper import output
from cvno_train.training.lock import LOCK
from cvno_train.training.run_folder import RunFolder
from cvno_train.training.settings import Settings

RUN_1 = Path(__file__).parents[1] / "released/stored/run_1"
RUN_FILES = ["run.json", "result.json", "checkpoint.npz", "best.npz", "curve.png", "error.log"]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("words", "name"),
    [
        *((["compare", "--no-shipped", "--out=~/x"], name) for name in report.FILES),
        *((["reproduce", "--out=~/x"], name) for name in output.FILES[:4]),
        *((["train", "--overwrite", "--out=~/x"], name) for name in RUN_FILES),
        (["train", "--resume", "--out=~/x"], "curve.csv"),
        (["sweep", "--out=~/"], "run.json"),
        (["render", "--out=~/x/a.gif"], "a.gif"),
    ],
)
def test_a_users_file_at_home_is_refused_before_the_work(cvno, home, monkeypatch, words, name):
    monkeypatch.setattr("cvno_train.steps.Steps.show", None)  # All long work shows its progress.
    folder = shutil.copytree(RUN_1, home / ("seed-0" if "sweep" in words else "x"))
    (folder / name).write_text('{"mine": 1}')
    before = contents(home)
    assert str(folder / name) in cvno(*words, fails=True)
    assert contents(home) == before and os.listdir() == []


def test_an_unknown_home_is_named(cvno):
    assert "~nobody-here" in cvno("train", "--out=~nobody-here/x", fails=True)


def test_a_file_is_the_users_once_they_edit_it(tmp_path):
    path, start = tmp_path / "results.tex", "% cvno-gym results, format version 1.\n"
    outputs.write(path, start + "first")
    outputs.write(path, start + "second")
    path.write_text(start + "second, with my caption")
    with pytest.raises(ValueError, match=r"results\.tex"):
        outputs.write(path, start + "third")
    assert path.read_text().endswith("my caption")


def test_a_full_disk_names_the_file_and_leaves_the_old_one_replaceable(tmp_path, monkeypatch):
    room = iter([True])

    def room_for_the_ledger_only(descriptor):
        if not next(room, False):
            raise OSError(errno.ENOSPC, "No space left on device")

    path = Path(shutil.copy(RUN_1 / "curve.csv", tmp_path))
    monkeypatch.setattr("os.fsync", room_for_the_ledger_only)
    with pytest.raises(OSError, match=r"No space.*curve\.csv"):
        outputs.write(path, "new")
    assert outputs.is_ours(path)


def test_overwriting_a_released_run_leaves_other_tools_logs(tmp_path):
    run = shutil.copytree(RUN_1, tmp_path / "run")
    (run / "tensorboard").mkdir()
    (run / "tensorboard/events.out.tfevents.1").write_text("loss")
    (run / "tensorboard/events.out.tfevents.2").write_text("validation/pmc_score")
    RunFolder.create(run, Scenario(), Settings(), "cvno train", overwrite=True)
    left = {path.name for path in contents(run)} - {LOCK}
    assert left == {outputs.LEDGER, "run.json", "action.json", "events.out.tfevents.1"}
