"""What only a new process can show: the wait for a first step or a comparison, and its memory."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial

from cvno_train.system.parallel import with_progress

_FIRST_STEP = """
import time
start = time.perf_counter()
import cvno_gym, gymnasium
env = gymnasium.make("CVNO-v0")
env.reset()
env.step(env.action_space.sample())
print(time.perf_counter() - start)
"""

_FIRST_EXAMPLE = """
import time
start = time.perf_counter()
import gymnasium
from cvno_baselines import PMC, evaluate
env = gymnasium.make("CVNO-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
evaluate(PMC(env), env)
print(time.perf_counter() - start)
"""

# Linux's VmHWM is used because getrusage would count the memory of the process that started this.
_LARGE_BATCH = """
import cvno_gym, gymnasium
env = gymnasium.make_vec("CVNO-v0", 4096)
env.reset(seed=0)
for _ in range(20):
    env.step(env.action_space.sample())
status = dict(line.split(":", 1) for line in open("/proc/self/status"))
print(int(status["VmHWM"].split()[0]) * 1024 / 1e6)
"""


def seconds_to_first_step(repeats: int) -> tuple[float, float, float]:
    """Return the time with an empty kernel cache, the median with a warm one, and with that locked.

    Permissions lock a folder neither on Windows nor for the superuser.
    """
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (_run(_FIRST_STEP, NUMBA_CACHE_DIR=cache) for _ in range(1 + repeats))
        for folder, _, _ in os.walk(cache):
            os.chmod(folder, 0o555)
        read_only = _run(_FIRST_STEP, NUMBA_CACHE_DIR=cache)
    return first, statistics.median(later), read_only


def seconds_of_the_first_example() -> float:
    """Time the README's first example, with nothing compiled and nothing cached."""
    with tempfile.TemporaryDirectory() as cache:
        return _run(_FIRST_EXAMPLE, NUMBA_CACHE_DIR=cache, CVNO_CACHE_DIR=cache)


def megabytes_for_4096_envs() -> float | None:
    """Return the peak resident memory of the whole process, or `None` except on Linux."""
    return _run(_LARGE_BATCH) if sys.platform == "linux" else None


def _run(script: str, **variables: str) -> float:
    return float(_output_of(["-c", script], variables))


def _output_of(arguments: list[str], variables: dict[str, str]) -> str:
    """Run Python in a subprocess and return its output, while this process shows progress."""
    command = [sys.executable, *arguments]
    variables = os.environ | variables | {"CVNO_PROGRESS": "0"}
    run = partial(subprocess.run, command, env=variables, text=True, capture_output=True)
    process = with_progress(run)
    if process.returncode:
        raise ValueError(
            f"a timed process failed with status {process.returncode}: {process.stderr}"
        )
    return process.stdout


def seconds_to_compare() -> float:
    """Time the default `cvno compare`, with its kernels compiled and no result cached."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "cvno_train", "compare", "--out", folder]
        _output_of([*command, "--quick", "--no-cache"], {"CVNO_CACHE_DIR": folder})
        start = time.perf_counter()
        _output_of(command, {"CVNO_CACHE_DIR": folder})
        return time.perf_counter() - start
