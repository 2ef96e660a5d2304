"""What only a new process can show: the time to a first step, and the memory of a large batch."""

import os
import statistics
import subprocess
import sys
import tempfile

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
    return float(
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | variables)
    )
