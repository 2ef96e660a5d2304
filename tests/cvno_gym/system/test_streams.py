"""A message that cannot be written, or encoded, never ends the work."""

import io
import os
import subprocess
import sys

import pytest

from comparing import LEASING, SHORT, rough
from cvno_baselines import LeaseOnly, evaluate
from cvno_gym.compiled.private_parts import private_parts
from cvno_gym.system.progress import Wait
from cvno_train.system import console
from cvno_train.system.steps import Steps

WORK = """
from cvno_gym.system.progress import Wait, advance, show_progress
Wait.silent_seconds = Wait.seconds_between_lines = 0
with show_progress("working"):
    advance(1), advance(1)
print("done")
"""


class Broken(io.StringIO):
    def write(self, text):
        raise BrokenPipeError

    def isatty(self):
        return True


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("stream", [Broken, closed])
def test_progress_falls_silent_and_the_result_is_the_same(stream, monkeypatch):
    expected = evaluate(LeaseOnly(LEASING, 10), LEASING, **SHORT).score
    monkeypatch.setattr(Wait, "silent_seconds", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    assert evaluate(LeaseOnly(LEASING, 10), LEASING, **SHORT).score == expected
    with Steps(2) as steps:  # A terminal gets a bar.
        steps.show(1, "working")
        console.err.print("a warning")
    assert steps.has_spoken


def test_a_process_whose_stderr_is_a_broken_pipe_ends_well():
    reader, writer = os.pipe()
    os.close(reader)
    variables = {n: value for n, value in os.environ.items() if n != "PYTHONUNBUFFERED"}
    command = [sys.executable, "-c", WORK]
    run = subprocess.run(command, stdout=subprocess.PIPE, stderr=writer, env=variables)
    os.close(writer)
    assert (run.returncode, run.stdout.strip()) == (0, b"done")


def test_a_full_disk_is_not_blamed_on_numba():
    with pytest.raises(OSError, match="No space"), private_parts():
        raise OSError(28, "No space left on device")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_results_print_in_any_encoding(encoding, monkeypatch):
    results = rough(baselines=["PMC"]), evaluate(LeaseOnly(LEASING, 10), LEASING, **SHORT)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    print(*results, flush=True)
    text = sys.stdout.buffer.getvalue().decode(encoding)
    assert "\n-----" in text and "profit - 0.1" in text and "<U+" not in text
