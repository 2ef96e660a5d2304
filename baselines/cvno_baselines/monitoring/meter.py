"""`Meter`: the running totals of all slots that an environment has played, over all its resets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvno_baselines.simulation.limits import Limits
from cvno_baselines.simulation.luck import Draws, count_surprises, count_world, empty_draws, luck_of
from cvno_baselines.simulation.tally import Totals, add_flows, empty_totals, ring_length
from cvno_gym import Scenario
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Bool, Float, Floats2D, Int, Ints, Struct
from cvno_gym.slot.step import State


class Reading(NamedTuple):
    """Sums over all slots so far, and over the environments. Each is a number or a row of them."""

    slots: np.ndarray
    profit: np.ndarray
    backlog: np.ndarray
    used: np.ndarray
    """The events that count against each limit."""
    allowed: np.ndarray
    """The events that each limit has allowed."""
    discarded: np.ndarray
    """What the packets that resets have discarded had paid."""
    queued: np.ndarray
    """What the packets that are queued now have paid. This alone is no sum over time."""
    controls: np.ndarray
    """The control variates of the score."""


class _Book(Struct):
    """One environment's own counts, with a ring of each area's latest sales."""

    slots: Int
    discarded: Float
    is_drawn: Bool  # whether the draws of the present slot have been counted
    sales: Ints  # per area: the slots of this episode that have brought any packets
    packets: Floats2D
    prices: Floats2D


class Meter:
    """A watcher for a simulator of `count` environments."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        self._scenario, self._count = scenario, count
        self._totals = empty_totals(scenario, count)
        self._draws = empty_draws(scenario, count, counted=True)
        ring = scenario.areas, ring_length(scenario, count)
        self._book = _Book.zeros(count, ring, sales=scenario.areas)

    def before_step(self, state: State) -> None:
        _count_worlds(state, self._book, self._draws, self._count)

    def after_step(self, state: State) -> None:
        _add_slots(state, self._book, self._totals, self._draws, self._count)

    def before_restart(self, state: State, envs: Sequence[int]) -> None:
        book, rows = self._book, np.array(envs, np.int64)
        book.discarded[rows] += self._paid(state, rows)
        book.sales[rows], book.is_drawn[rows] = 0, False

    def read(self, state: State) -> Reading:
        limits, flows, slots = Limits(self._scenario), vars(self._totals), self._book.slots
        controls = np.zeros(0)
        if self._scenario.process is None:
            controls = luck_of(self._scenario).controls(self._draws, slots).sum(0)
        return Reading(
            slots=slots.sum(),
            profit=self._totals.profit.sum(),
            backlog=self._totals.backlog.sum(),
            used=limits.events(flows).sum(0),
            allowed=limits.shares * limits.occasions(flows, slots[:, None]).sum(0),
            discarded=self._book.discarded.sum(),
            queued=self._paid(state, np.arange(self._count)).sum(),
            controls=controls,
        )

    def _paid(self, state: State, envs: np.ndarray) -> np.ndarray:
        paid = np.zeros(len(envs))
        _fill_paid(state, self._book, envs, paid)
        return paid


@kernel
def _count_worlds(states: State, books: _Book, draws: Draws, count: int) -> None:
    for env in range(count):
        if not states[env].restarting and not books[env].is_drawn:
            count_world(states[env], draws[env])
            books[env].is_drawn = True


@kernel
def _add_slots(states: State, books: _Book, totals: Totals, draws: Draws, count: int) -> None:
    for env in range(count):
        outcome, book = states[env].outcome, books[env]
        if outcome.played:
            book.slots += 1
            book.is_drawn = False
            add_flows(outcome, totals[env])
            count_surprises(states[env], draws[env])
            for area in range(len(book.sales)):
                if outcome.arrivals[area] > 0:
                    entry = book.sales[area] % book.packets.shape[1]
                    book.packets[area, entry] = outcome.arrivals[area]
                    book.prices[area, entry] = outcome.price[area]
                    book.sales[area] += 1


@kernel
def _fill_paid(states: State, books: _Book, envs: np.ndarray, paid: np.ndarray) -> None:
    """Add up what each environment's queued packets have paid. They are the latest to have come."""
    for row in range(len(envs)):
        book, backlog = books[envs[row]], states[envs[row]].queues.backlog
        size = book.packets.shape[1]
        for area in range(len(backlog)):
            left, sale = backlog[area], book.sales[area]
            while left > 0 and sale > 0:
                sale -= 1
                is_oldest = book.sales[area] - sale == size  # It stands in for all before it.
                taken = left if is_oldest else min(left, book.packets[area, sale % size])
                paid[row] += taken * book.prices[area, sale % size]
                left -= taken
