"""Rates, measured in turns so that a slow spell of the machine falls on all of them alike."""

import statistics
import time
from collections.abc import Callable
from typing import TypeVar

import gymnasium as gym

Action = TypeVar("Action")
Work = Callable[[], int]
"""Does a little work, and returns the number of steps in it."""

_POOL = 64  # Random actions are drawn beforehand: sampling one costs more than a step.


def median_rates(
    works: dict[str, Work], repeats: int, seconds: float, lead_in: dict[str, float] | None = None
) -> dict[str, float]:
    """Return the median steps per second of each work.

    `lead_in` gives some works so many untimed seconds before each of their timings.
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
