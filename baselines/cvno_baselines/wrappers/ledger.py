"""`Ledger`: what both training rewards take from a step's `info`, in a form that kernels read."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines.simulation.limits import Limits
from cvno_baselines.simulation.measurement import score_of
from cvno_gym import Scenario
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Float, Floats, Floats2D, Int, Ints, Struct
from cvno_gym.slot.outcome import extra_lengths

_NUMBERS = ("profit", "revenue", "played")
_PROFIT, _REVENUE, _PLAYED, _REPLACED = range(4)
_score_of = kernel(score_of)


class Book(Struct):
    """The latest step of each environment, and the sums over steps."""

    penalty: Float  # c
    inner_penalty: Float  # what the reward that is replaced takes off for each queued packet
    areas: Int

    # A row of `flows` holds an environment's arrays from `info`. These say where each thing is:
    arrivals_at: Int
    served_at: Int
    expired_at: Int  # −1 without deadlines
    events_at: Ints  # per limit
    moving: Ints  # the limits whose occasions are among the flows
    occasions_at: Ints  # for each of those
    shares: Floats  # per limit: the events that an occasion allows

    # The input:
    numbers: Floats2D  # (number, environment)
    flows: Floats2D  # (environment, entry), the backlogs first

    # For each environment:
    rewards: Floats  # the score, less each multiplier times the use of its limit; then shaped
    totals: Floats2D  # two rows: the profit and the score of the episode so far

    # Since the multipliers were last updated:
    sums: Floats  # of the flows
    revenue: Float


class Ledger:
    """Takes in the steps of `count` environments, or of a single one if that is `None`.

    `more` names further entries of `info` to take in, each with a number for each area.
    """

    def __init__(
        self,
        scenario: Scenario,
        count: int | None,
        penalty: float,
        inner_penalty: float,
        more: tuple[str, ...] = (),
    ) -> None:
        self.limits = limits = Limits(scenario)
        lengths = dict.fromkeys(("backlog", "arrivals", "served", *more), scenario.areas)
        lengths["expected_collisions"] = scenario.sensing_channels
        if scenario.has_deadlines:
            lengths["expired"] = scenario.areas
        for key in ("extra_uses", "extra_allowed"):
            if length := extra_lengths(scenario)[key]:
                lengths[key] = length
        places = np.arange(sum(lengths.values()))
        parts = np.split(places, np.cumsum([*lengths.values()])[:-1])
        self.places = at = dict(zip(lengths, parts, strict=True))
        """The entries that each key of `info` takes up in a row of flows."""
        self.keys = (*_NUMBERS, *lengths)
        self.slots = 0
        """The number of slots since the multipliers were last updated."""
        self._numbers, self._flows = operator.itemgetter(*_NUMBERS), operator.itemgetter(*lengths)
        rows = count or 1
        self._rows: int | slice = 0 if count is None else slice(None)
        occasions_at = limits.occasions(at, 0)  # `Limits` picks the places, as it would the values.
        moving = np.flatnonzero(occasions_at)
        self.book = Book(
            penalty=penalty,
            inner_penalty=inner_penalty,
            areas=scenario.areas,
            arrivals_at=at["arrivals"][0],
            served_at=at["served"][0],
            expired_at=at["expired"][0] if scenario.has_deadlines else -1,
            events_at=limits.events(at),
            moving=moving,
            occasions_at=occasions_at[moving],
            shares=limits.shares,
            numbers=np.zeros((len(_NUMBERS) + 1, rows)),
            flows=np.zeros((rows, len(places))),
            rewards=np.zeros(rows),
            totals=np.zeros((2, rows)),
            sums=np.zeros(len(places)),
            revenue=0.0,
        )

    def enter(
        self, info: Mapping[str, Any], replaced: ArrayLike, multipliers: np.ndarray, scale: float
    ) -> bool:
        """Take in a step, unless its `replaced` reward holds more than profit and backlog penalty.

        Say whether it was taken in. `scale` is the usual size of a reward.
        """
        book = self.book
        book.numbers[:, self._rows] = *self._numbers(info), replaced
        np.concatenate(self._flows(info), -1, book.flows[self._rows])
        slots = _enter(book, multipliers, 1e-6 * scale)
        if slots < 0:
            return False
        self.slots += slots
        return True

    def take_counts(self) -> tuple[int, float, np.ndarray, np.ndarray]:
        """Return the slots, revenue, events and occasions since the last call."""
        book, limits, slots = self.book, self.limits, self.slots
        flows = {key: book.sums[at] for key, at in self.places.items()}
        revenue = float(book.revenue)
        self.slots = book.sums[:] = book.revenue = 0
        return slots, revenue, limits.events(flows), limits.occasions(flows, slots)


@kernel
def _enter(book: Book, multipliers: Floats, tolerance: float) -> int:
    """Fill in the book, and return the number of slots played, or −1 if a reward is not plain."""
    numbers, sums, slots = book.numbers, book.sums, 0
    for env in range(len(book.rewards)):
        replaced = numbers[_REPLACED, env]
        gap = abs(_score(book, env, book.inner_penalty) - replaced)
        if not gap - 1e-5 * abs(replaced) <= tolerance:
            return -1
    for env in range(len(book.rewards)):
        flows, earned = book.flows[env], _score(book, env, book.penalty)
        book.totals[0, env] += numbers[_PROFIT, env]
        book.totals[1, env] += earned
        for limit in range(len(book.events_at)):
            earned -= flows[book.events_at[limit]] * multipliers[limit]
        # What the other limits allow is the same whatever the policy does.
        for index in range(len(book.moving)):
            limit = book.moving[index]
            earned += flows[book.occasions_at[index]] * book.shares[limit] * multipliers[limit]
        book.rewards[env] = earned
        for entry in range(len(sums)):
            sums[entry] += flows[entry]
        book.revenue += numbers[_REVENUE, env]
        slots += has_played(book, env)
    return slots


@kernel
def _score(book: Book, env: int, penalty: float) -> float:
    backlog = 0.0
    for area in range(book.areas):
        backlog += book.flows[env, area]
    return _score_of(book.numbers[_PROFIT, env], book.numbers[_PLAYED, env] * backlog, penalty)


@kernel
def has_played(book: Book, env: int) -> bool:
    """Say whether an environment's latest step has completed a slot."""
    return book.numbers[_PLAYED, env] > 0


@kernel
def revenue_of(book: Book, env: int) -> float:
    return book.numbers[_REVENUE, env]


@kernel
def growth_of(book: Book, env: int, area: int) -> float:
    """Return the packets by which an area's queue has grown in the latest step."""
    flows = book.flows[env]
    expired = flows[book.expired_at + area] if book.expired_at >= 0 else 0.0
    return flows[book.arrivals_at + area] - flows[book.served_at + area] - expired
