"""Noise that all seeds of a run share, as when an agent draws once for its whole batch.

The spread of the seeds does not show such noise. But the mean over the seeds then varies more from
one stretch of slots to the next than that spread explains. Each seed's totals get so much of that
variation that their spread covers it, while their mean stays as it is. Every interval that is made
of the seeds' figures is then wide enough, the paired ones too.
"""

import zlib
from collections.abc import Collection

import numpy as np
from scipy import special

from cvno_baselines.simulation.changes import ChangeWatch
from cvno_baselines.simulation.control_variates import Flows
from cvno_baselines.simulation.tally import Totals

_MOST_STRETCHES = 48
_FLOWS = [name for name in Totals.__annotations__ if name != "delays"]
_WATCHED = ("profit", "backlog", "expected_collisions")
_BY_CHANCE = 1e-4
"""Variation that arises more rarely than this by chance is worth a search for a rare draw."""


class SharedNoise:
    """Follows a run's totals over time.

    It counts only if one of the watched agents draws. The seeds of other agents may vary together
    too, since they all start alike, but they are still independent.
    """

    def __init__(self, watches: Collection[ChangeWatch]) -> None:
        self._watches = watches
        self._ends: list[int] = []
        self._sums: list[Flows] = []
        """At each of the `_ends`: the totals and the controls so far."""

    def add(self, slots: int, totals: Totals, controls: np.ndarray) -> None:
        """Take in the totals and the controls of a run's first `slots`."""
        if len(self._ends) == _MOST_STRETCHES:
            del self._ends[::2], self._sums[::2]
        sums = {name: getattr(totals, name).copy() for name in _FLOWS}
        self._ends.append(slots)
        self._sums.append(sums | {"controls": controls.copy()})

    def widened(self, flows: Flows, slopes: Flows) -> Flows | None:
        """Return `flows` with the shared noise in their spread, or `None` if there is none.

        `slopes` are those of the control variates, which take the same luck out of each stretch.
        """
        steps = len(self._ends) - 1
        if steps < 1:
            return None
        changes = {name: self._changes(name, slopes) for name in _FLOWS}
        excess = max(_excess(changes[name].sum(2)) for name in _WATCHED)
        seeds = len(flows["profit"])
        is_clear = bool(special.fdtrc(steps, steps * (seeds - 1), excess) < _BY_CHANCE)
        if excess <= 1 or not any(watch.is_random(is_clear) for watch in self._watches):
            return None
        # The noise is known from the steps alone, but the interval will count the seeds.
        doubt = max(special.stdtrit(steps, 0.975) / special.stdtrit(seeds - 1, 0.975), 1)
        size = doubt * np.sqrt((1 - 1 / excess) * self._ends[-1] * seeds / steps)
        weights = size * _weights(seeds, steps, flows["profit"])
        return flows | {
            name: flows[name] + (weights @ each.mean(1)).reshape(flows[name].shape)
            for name, each in changes.items()
        }

    def _changes(self, name: str, slopes: Flows) -> np.ndarray:
        """Return how a total's rate changes between stretches, as (steps, seeds, columns).

        Each change is scaled to the noise of one slot. A slow trend hardly shows in them.
        """
        sums = np.array([each[name].reshape(len(each[name]), -1) for each in self._sums])
        if name in slopes:
            sums -= np.array([each["controls"] for each in self._sums]) @ slopes[name]
        lengths = np.diff(self._ends, prepend=0)[:, None, None]
        rates = np.diff(sums, axis=0, prepend=0) / lengths
        return np.diff(rates, axis=0) / np.sqrt(1 / lengths[1:] + 1 / lengths[:-1])


def _excess(changes: np.ndarray) -> float:
    """Return how many times as much the seeds' mean varies as independent seeds would let it."""
    independent = changes.var(1, ddof=1).mean() / changes.shape[1]
    together = np.square(changes.mean(1)).mean()
    return together / max(independent, 1e-12 * together, 1e-18)


def _weights(seeds: int, steps: int, profits: np.ndarray) -> np.ndarray:
    """Return random weights with the mean 0 and the variance 1 over the seeds.

    They depend on the run, so that they do not cancel in the difference between two agents.
    """
    weights = np.random.default_rng(zlib.crc32(profits.tobytes())).normal(size=(seeds, steps))
    return (weights - weights.mean(0)) / weights.std(0, ddof=1)
