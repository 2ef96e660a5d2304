"""Every command replaces only what cvno wrote, and finds out before it starts."""

import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from cvno_gym import Scenario
from cvno_train.comparison.outcome import Comparison
from cvno_train.comparison.results import read_results
from cvno_train.learning_curves.outcome import Curves
from cvno_train.paper import output
from cvno_train.system import outputs
from cvno_train.training.run_folder import RunFolder, adopt_files
from cvno_train.training.settings import Settings

RUN_1 = Path(__file__).parents[2] / "released/stored/run_1"
RUN_FILES = ["run.json", "result.json", "checkpoint.npz", "best.npz", "curve.png", "error.log"]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("words", "name"),
    [
        *((["compare", "--no-shipped", "--out=~/x"], name) for name in Comparison.FILES),
        *((["reproduce", "--out=~/x"], name) for name in output.FILES[:4]),
        *((["train", "--overwrite", "--out=~/x"], name) for name in RUN_FILES),
        (["train", "--resume", "--out=~/x"], "curve.csv"),
        (["sweep", "--out=~/"], "run.json"),
        (["render", "--out=~/x/a.gif"], "a.gif"),
    ],
)
def test_a_users_file_at_home_is_refused_before_the_work(cvno, home, monkeypatch, words, name):
    monkeypatch.setattr(
        "cvno_train.system.steps.Steps.show", None
    )  # All long work shows its progress.
    folder = shutil.copytree(RUN_1, home / ("seed-0" if "sweep" in words else "x"))
    adopt_files(folder)
    (folder / name).write_text('{"mine": 1}')
    before = contents(home)
    assert str(folder / name) in cvno(*words, fails=True)
    assert contents(home) == before and os.listdir() == []


def test_an_unknown_home_is_named(cvno):
    assert "~nobody-here" in cvno("train", "--out=~nobody-here/x", fails=True)


def test_a_file_is_the_users_once_they_edit_it(tmp_path):
    path = tmp_path / "results.tex"
    outputs.write(path, "first")
    outputs.write(path, "second")
    path.write_text("second, with my caption")
    with pytest.raises(ValueError, match=r"results\.tex"):
        outputs.write(path, "third")
    assert path.read_text().endswith("my caption")


def test_a_full_disk_names_the_file_and_leaves_the_old_one_replaceable(tmp_path, monkeypatch):
    room = iter([True])

    def room_for_the_ledger_only(descriptor):
        if not next(room, False):
            raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "curve.csv"
    outputs.write(path, "old")
    monkeypatch.setattr("os.fsync", room_for_the_ledger_only)
    with pytest.raises(OSError, match=r"No space.*curve\.csv"):
        outputs.write(path, "new")
    assert outputs.is_ours(path)


def report_of(text):
    return dict.fromkeys(("results.json", "results.csv", "results.tex", "report.html"), text)


def texts_in(folder):
    return {path.name: path.read_text() for path in folder.glob("re*.*")}


def test_reports_that_are_written_at_once_never_mix(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        for _ in range(5):
            reports = [report_of(text) for text in "abcd"]
            list(
                pool.map(
                    lambda new: outputs.replace_report(tmp_path, Comparison.FILES, new), reports
                )
            )
            assert texts_in(tmp_path) in reports


def test_a_table_that_is_held_open_leaves_the_new_report_whole_in_another_folder(
    tmp_path, monkeypatch
):
    outputs.replace_report(tmp_path, Comparison.FILES, report_of("old"))
    unlink = Path.unlink

    def refusing(path, **keywords):
        if path == tmp_path / "results.csv":
            raise PermissionError(13, "Access is denied", str(path))
        unlink(path, **keywords)

    monkeypatch.setattr(Path, "unlink", refusing)
    with pytest.raises(ValueError, match=r"results\.csv.*The new report is in") as refusal:
        outputs.replace_report(tmp_path, Comparison.FILES, report_of("new"))
    (spare,) = tmp_path.glob("report-*")
    assert str(spare) in str(refusal.value) and texts_in(spare) == report_of("new")
    assert texts_in(tmp_path) == report_of("old")


def test_a_picture_that_fails_leaves_the_new_numbers_and_nothing_of_the_old_report(
    tmp_path, monkeypatch
):
    outputs.replace_report(tmp_path, Comparison.FILES, report_of("old"))
    monkeypatch.setattr("cvno_train.comparison.showing.charts.figures_of", None)
    with pytest.raises(TypeError):
        Comparison(read_results(RUN_1.with_name("results_3.json"))).save(tmp_path)
    assert [*texts_in(tmp_path)] == ["results.json"] and read_results(tmp_path / "results.json")


@pytest.mark.parametrize(
    ("first", "second"), [(Comparison.FILES, Curves.FILES), (Curves.FILES, Comparison.FILES)]
)
def test_compare_and_curves_do_not_share_a_folder(first, second, tmp_path):
    outputs.replace_report(tmp_path, first, {first[0]: "first", "report.html": "first"})
    with pytest.raises(ValueError, match="holds a report of cvno"):
        outputs.prepare(tmp_path, second)
    with pytest.raises(ValueError, match="holds a report of cvno"):
        outputs.replace_report(tmp_path, second, {second[0]: "second", "report.html": "second"})
    assert (tmp_path / "report.html").read_text() == "first"


def test_a_run_json_of_another_program_is_never_overwritten(tmp_path):
    (tmp_path / "run.json").write_text('{"mine": 1}')
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=r"run\.json"):
        RunFolder.create(tmp_path, Scenario(), Settings(), "cvno train", overwrite=True)
    assert contents(tmp_path) == before


def test_overwriting_a_released_run_leaves_other_tools_logs(tmp_path):
    run = shutil.copytree(RUN_1, tmp_path / "run")
    (run / "tensorboard").mkdir()
    (run / "tensorboard/events.out.tfevents.1").write_text("loss")
    (run / "tensorboard/events.out.tfevents.2").write_text("validation/pmc_score")
    RunFolder.create(run, Scenario(), Settings(), "cvno train", overwrite=True)
    left = {path.name for path in contents(run)} - {outputs.LOCK}
    assert left == {outputs.LEDGER, "run.json", "action.json", "events.out.tfevents.1"}
