"""Timing several workloads in turns, so that a slow spell of the machine affects all alike."""

import statistics
import time
from collections.abc import Callable
from typing import TypeVar

import gymnasium as gym

Action = TypeVar("Action")
Work = Callable[[], int]
"""A workload: a function that runs for a short time, and returns the number of steps it took."""

_POOL = 64  # Random actions are drawn beforehand: sampling one costs more than a step.


def median_rates(
    works: dict[str, Work], repeats: int, seconds: float, lead_in: dict[str, float] | None = None
) -> dict[str, float]:
    """Return the median steps per second of each workload.

    `lead_in` maps a workload's name to the seconds that it runs, untimed, before each timing.
    """
    rates: dict[str, list[float]] = {name: [] for name in works}
    for work in works.values():
        work()
    for _ in range(repeats):
        for name, work in works.items():
            if lead_in and name in lead_in:
                _rate(work, lead_in[name])
            rates[name].append(_rate(work, seconds))
    return {name: statistics.median(values) for name, values in rates.items()}


def _rate(work: Work, seconds: float) -> float:
    start, steps = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < seconds or not steps:
        steps += work()
    return steps / elapsed


def stepping(env: gym.Env) -> Work:
    """Step one environment with random actions, and reset it when an episode ends."""
    actions = _random_actions(env.action_space)
    env.reset(seed=0)

    def work() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return work


def stepping_batches(env: gym.vector.VectorEnv) -> Work:
    actions = _random_actions(env.action_space)
    env.reset(seed=0)

    def work() -> int:
        for action in actions:
            env.step(action)
        return len(actions) * env.num_envs

    return work


def _random_actions(space: gym.Space[Action]) -> list[Action]:
    space.seed(0)
    return [space.sample() for _ in range(_POOL)]
