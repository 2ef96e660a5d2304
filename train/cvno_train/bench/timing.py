"""Timing several workloads in turns, so that a slow spell of the machine affects all alike."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from cvno_gym.system.progress import advance

Work = Callable[[], int]
"""A workload: a function that runs for a short time, and returns the number of steps it took."""


def calling(function: Callable[..., object], arguments: Sequence[Any], steps: int = 1) -> Work:
    """Return the workload of a call on each argument in turn. A call counts as so many `steps`."""

    def work() -> int:
        for argument in arguments:
            function(argument)
        return len(arguments) * steps

    return work


class Timer(NamedTuple):
    """Takes the median of `repeats` timings, each of which lasts `seconds`."""

    repeats: int
    seconds: float

    def rates(self, works: dict[str, Work], slow_to_start: str | None = None) -> dict[str, float]:
        """Return the steps per second of each workload. One of them may first run untimed."""
        rates: dict[str, list[float]] = {name: [] for name in works}
        for work in works.values():
            work()
        for _ in range(self.repeats):
            for name, work in works.items():
                if name == slow_to_start:
                    _rate(work, 10 * self.seconds)
                rates[name].append(_rate(work, self.seconds))
                advance()
        return {name: statistics.median(values) for name, values in rates.items()}

    def cost(self, yardstick: Work, work: Work) -> float:
        """Return the cost of a workload, as a multiple of a yardstick's."""
        rates = self.rates({"yardstick": yardstick, "work": work})
        return rates["yardstick"] / rates["work"]


def _rate(work: Work, seconds: float) -> float:
    start, steps = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < seconds or not steps:
        steps += work()
    return steps / elapsed
