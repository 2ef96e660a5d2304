"""What only a new process can show: the wait for a first step or a comparison, and its memory."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

_FIRST_STEP = """
import time
start = time.perf_counter()
import cvno_gym, gymnasium
env = gymnasium.make("CVNO-v0")
env.reset()
env.step(env.action_space.sample())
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


def seconds_to_first_step(repeats: int) -> tuple[float, float]:
    """Return the time with an empty kernel cache, and the median with a warm one."""
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (_run(_FIRST_STEP, NUMBA_CACHE_DIR=cache) for _ in range(1 + repeats))
    return first, statistics.median(later)


def megabytes_for_4096_envs() -> float | None:
    """Return the peak resident memory of the whole process, where the system tells it."""
    return _run(_LARGE_BATCH) if sys.platform == "linux" else None


def _run(script: str, **variables: str) -> float:
    command = [sys.executable, "-c", script]
    return float(subprocess.check_output(command, env=os.environ | variables))


def seconds_to_compare() -> tuple[float, float, float]:
    """Time the default `cvno compare`, the same again, and a first `--quick` one."""
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*flags: str) -> float:
            command = [sys.executable, "-m", "cvno_train", "compare", "--out", folder, *flags]
            start, variables = time.perf_counter(), os.environ | {"CVNO_CACHE_DIR": folder}
            subprocess.run(command, env=variables, capture_output=True, check=True)
            return time.perf_counter() - start

        seconds("--quick", "--no-cache")  # Compiles the kernels.
        return seconds(), seconds(), seconds("--quick")
