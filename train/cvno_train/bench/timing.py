"""Timing several workloads in turns, so that a slow spell of the machine affects all alike."""

import statistics
import time
from collections.abc import Callable

from cvno_gym.inner import advance

Work = Callable[[], int]
"""A workload: a function that runs for a short time, and returns the number of steps it took."""
Pair = tuple[Work, Work]
"""A yardstick, and the workload whose cost is measured in it."""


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
            advance()
    return {name: statistics.median(values) for name, values in rates.items()}


def median_cost(pair: Pair, repeats: int, seconds: float) -> float:
    """Return the cost of a pair's workload, as a multiple of its yardstick's."""
    rates = median_rates({"yardstick": pair[0], "work": pair[1]}, repeats, seconds)
    return rates["yardstick"] / rates["work"]


def _rate(work: Work, seconds: float) -> float:
    start, steps = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < seconds or not steps:
        steps += work()
    return steps / elapsed
