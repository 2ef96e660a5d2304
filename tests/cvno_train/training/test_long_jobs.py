"""Long work outlives the files that are only looked at, and says rightly why it has ended."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from comparing import LEASING
from cvno_baselines import PMC, LeaseOnly, evaluate, record
from cvno_gym import scenario_of
from cvno_train import train
from cvno_train.system.provenance import as_typed
from cvno_train.training.workers import _cause, _write


@pytest.fixture
def held_open(monkeypatch):
    """Refuse to replace any CSV file or picture, as Windows does while a program shows it."""
    replace = Path.replace

    def refusing(draft, target):
        if target.suffix in (".csv", ".png"):
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr("cvno_gym.system.atomic_write._PAUSES", ())


def test_training_ends_well_without_its_curve_and_tensorboard(held_open, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("stable_baselines3.common.logger.TensorBoardOutputFormat.write", full)
    with pytest.warns(UserWarning, match="is not up to date") as caught:
        train(LEASING, out=tmp_path, policy="plain", steps=256, envs=4, twins=1, checkpoints=2)
    assert json.loads((tmp_path / "result.json").read_text())["steps"] == 256
    for name in ("curve.csv", "curve.png", "tensorboard"):
        assert any(name in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("status", "said", "cause"),
    [
        (1, "Resuming: cvno train\ncvno: error: the disk is full\n", "the disk is full"),
        (1, "Traceback (most recent call last):\nMemoryError\n", "MemoryError"),
        (-11, "Resuming: cvno train\n", "the process ended with status -11"),
        (0xC0000005, "Resuming: cvno train\r\n", "the process ended with status 3221225477"),
        (1, "cvno: warning: prices are high\n", "the process ended with status 1"),
    ],
)
def test_a_sweep_tells_an_error_from_a_crash(status, said, cause):
    assert _cause(status, said) == cause


def test_a_hint_can_be_pasted_into_this_systems_shell():
    words = ["runs\\a b", "plain", "x=(1, 2)&", "runs\\c d\\", "it's"]
    command = as_typed([sys.executable, "-c", "import sys; print(sys.argv[1:])", *words])
    assert subprocess.check_output(command, shell=True, text=True).strip() == str(words)


def test_on_windows_a_hint_has_no_single_quotes(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert as_typed(["--out", "runs\\a", "runs\\a b"]) == '--out runs\\a "runs\\a b"'


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: record(PMC("small", V=100, warm_start=False), "small", slots=10**9),
            "slots must be",
        ),
        (
            lambda: evaluate(PMC("small", V=100, warm_start=False), "small", slots=10**30),
            "slots must be",
        ),
        (
            lambda: evaluate(PMC("small", V=100, warm_start=False), "small", burn_in=10**30),
            "burn_in must be",
        ),
        (lambda: train("small", steps=10**30), "steps must be"),
        (lambda: train("small", envs=65_536, rollout_steps=65_536), "envs × rollout_steps"),
    ],
)
def test_an_impossible_size_is_refused_at_once(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        call()
    assert not list(tmp_path.iterdir())


def test_too_many_seeds_for_the_memory_are_refused_with_the_most_that_fit():
    scenario = scenario_of("small").replace(areas=256, buffer_size=998)
    with pytest.raises(ValueError, match="41 GB: use at most 3,906"):
        evaluate(LeaseOnly(scenario, V=100), scenario, seeds=10_000)


def test_a_run_that_comes_back_from_a_cluster_replaces_its_own_log(tmp_path):
    header = b'{"format_version": 1, "scenario": {}}\n'
    (tmp_path / "learning-0-0.jsonl").write_bytes(header)
    _write(tmp_path, {"learning-0-0.jsonl": header + b"{}\n"})
    assert (tmp_path / "learning-0-0.jsonl").read_bytes() == header + b"{}\n"
