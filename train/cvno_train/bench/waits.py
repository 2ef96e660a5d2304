"""What a user waits for: an evaluation, training, a new process, and a comparison."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from timeit import timeit
from typing import Any

import gymnasium as gym
import numpy as np

from cvno_baselines import evaluate
from cvno_gym import Scenario, decode_observation, encode_action
from cvno_train.system.parallel import with_progress

_FIRST_STEP = """
import cvno_gym, gymnasium
env = gymnasium.make("CVNO-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
"""
_FIRST_EXAMPLE = f"{_FIRST_STEP}from cvno_baselines import PMC, evaluate; evaluate(PMC(env), env)"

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


def evaluation() -> Iterator[tuple[str, float]]:
    """Time `evaluate` of the manual's example, as a plain function and for a batch at once."""
    env = gym.make("CVNO-v0")

    def lease_the_best(observation: np.ndarray) -> np.ndarray:
        seen = decode_observation(env, observation)
        price = min(3 + seen.backlog[0] / 100, 5)
        return encode_action(env, price=price, lease=seen.gain[0, 20:] > 4)

    class LeaseTheBest:
        def predict(self, observations: np.ndarray) -> np.ndarray:
            seen = decode_observation(env, observations)
            price = np.minimum(3 + seen.backlog / 100, 5)
            return encode_action(env, price=price, lease=seen.gain[..., 0, 20:] > 4)

    def seconds(policy: Any) -> float:
        evaluate(policy, env, seeds=2, burn_in=100, slots=100)  # Loads the kernels.
        return timeit(lambda: evaluate(policy, env), number=1)

    yield "`evaluate` of `lease_the_best`, at the default lengths", seconds(lease_the_best)
    yield "The same for its batched form", seconds(LeaseTheBest())


def training(scenario: Scenario, steps: int) -> Iterator[tuple[str, str]]:
    """Yield the share of the direct policy's PPO training time spent in the wrapped env's step."""
    name = "The env and its wrappers, as PPO trains a direct agent"
    try:
        from cvno_baselines.learned.networks import one_thread
        from cvno_train.training.learner import Learner
        from cvno_train.training.settings import Settings
    except ModuleNotFoundError:
        yield name, "needs the extra cvno-gym[train]"
        return
    learner: Any = Learner(scenario, Settings(policy="direct", steps=steps))
    step, inside = learner.env.step, 0.0

    def timed_step(actions: np.ndarray) -> tuple:
        nonlocal inside
        start = time.perf_counter()
        result = step(actions)
        inside += time.perf_counter() - start
        return result

    learner.env.reset()
    step(learner.env.env.action_space.sample())  # Loads the kernels.
    learner.env.step = timed_step
    with one_thread():
        seconds = timeit(lambda: learner.learn(None), number=1)
    yield name, f"{inside / seconds:.1%}"


def start(repeats: int) -> Iterator[tuple[str, float]]:
    """Time new processes. Permissions lock a cache neither on Windows nor for the superuser."""
    with tempfile.TemporaryDirectory() as cache:
        run = partial(_python, "-c", _FIRST_EXAMPLE, NUMBA_CACHE_DIR=cache, CVNO_CACHE_DIR=cache)
        yield "The README's example, with nothing compiled", timeit(run, number=1)
    with tempfile.TemporaryDirectory() as cache:
        run = partial(_python, "-c", _FIRST_STEP, NUMBA_CACHE_DIR=cache)
        yield "The first step ever, which compiles", timeit(run, number=1)
        later = statistics.median(timeit(run, number=1) for _ in range(repeats))
        yield "The first step of a later process", later
        for folder, _, _ in os.walk(cache):
            os.chmod(folder, 0o555)
        yield "The same with a read-only `NUMBA_CACHE_DIR`", timeit(run, number=1)


def memory() -> Iterator[tuple[str, float | str]]:
    """Yield the peak resident memory of a whole process, in MB."""
    peak = float(_python("-c", _LARGE_BATCH)) if sys.platform == "linux" else "needs Linux"
    yield "A process with 4,096 envs", peak


def comparison() -> Iterator[tuple[str, float]]:
    """Time the default `cvno compare`, with its kernels compiled and no result cached."""
    with tempfile.TemporaryDirectory() as out:
        run = partial(_python, "-m", "cvno_train", "compare", "--out", out, CVNO_CACHE_DIR=out)
        run("--quick", "--no-cache")
        yield "`cvno compare`, once compiled", timeit(run, number=1)


def _python(*arguments: str, **variables: str) -> str:
    """Run Python in a subprocess, and return its output."""
    command, variables = [sys.executable, *arguments], os.environ | variables
    run = partial(subprocess.run, command, env=variables, text=True, capture_output=True)
    ended = with_progress(run)
    if ended.returncode:
        raise ValueError(f"a timed process failed with status {ended.returncode}: {ended.stderr}")
    return ended.stdout
