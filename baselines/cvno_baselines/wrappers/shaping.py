"""The reward to train on: the Lagrangian of the score, with its noise taken out.

Every term beyond profit − c·backlog − Σ multiplier·(use of a limit) has mean 0 or cancels over
time, so the best long-run policy stays the same. Evaluation never uses this reward.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cvno_baselines.simulation.calibration import MultiplierLevels
from cvno_baselines.simulation.units import packet_unit, price_scale
from cvno_baselines.wrappers.ledger import Book, Ledger, growth_of, has_played
from cvno_gym import Scenario
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bool, Float, Floats, Floats2D, Int, Ints, Struct
from cvno_gym.slot.demand import user_rate
from cvno_gym.slot.model import Model, model_of

_SLOTS_PER_PRICE_UPDATE = 4096
_SLOTS_OF_MEMORY = 100_000  # of the running means


class Shaping:
    """Turns a step's `info` into the training reward, and moves the multipliers.

    - Collisions cost their expected number times multipliers that follow the measured violations.
      So do expired packets and the uses of extra limits, less what the slot has allowed of them.
    - Arrivals above or below their mean earn a margin that is pure luck, so it is subtracted.
    - A discount makes it pay to put off costs by hoarding packets. Charging a deposit as a packet
      joins the queue, and refunding it as it is served or expires, removes most of that bias.
    - The running mean is subtracted, and the result scaled to about unit size.
    - Hidden demand moves the reward far more than any policy does, and for thousands of slots. So
      margins, deposits and means are those of the true kind, which no action changes.
    - The draw among several `rivals` moves the reward in the same way, so each rival has its own
      mean. Otherwise a critic would take a rival whose price is well above the agent's for a
      generous one, and reward the policy for every price cut that makes a rival look generous.
    """

    def __init__(self, scenario: Scenario, ledger: Ledger, rivals: int = 0) -> None:
        self._scenario, self._ledger, self._has_rivals = scenario, ledger, rivals > 1
        self.scale = 4.125 * price_scale(scenario) * packet_unit(scenario)
        """The divisor of the reward, which is about the spread of a slot's reward."""
        self.keys = (*ledger.keys, "rival") if self._has_rivals else ledger.keys
        """The keys of `info` that the reward is made from."""
        at, kinds = ledger.places, len(scenario.demand_kinds or ())
        self._means = _Means(
            model=model_of(scenario),
            scale=self.scale,
            # If the scenario sets `max_users`, the mean number of users is not the Poisson rate.
            knows_luck=scenario.max_users is None,
            price_at=at["price"][0],
            blocked_at=at["blocked"][0],
            expected_at=at["expected_arrivals"][0],
            kind_at=at["demand_kind"][0] if kinds else -1,
            rival=np.zeros(len(ledger.book.rewards)),
            slots=0,
            mean=0.0,
            deposit=price_scale(scenario) / 3,
            kind_means=_by_kind(scenario.areas, kinds),
            kind_deposits=_by_kind(scenario.areas, kinds),
            rival_means=_by_kind(1, rivals if self._has_rivals else 0),
        )

    @staticmethod
    def area_keys(scenario: Scenario) -> tuple[str, ...]:
        """Return the keys of `info` that the ledger must take in besides its own."""
        keys = "price", "blocked", "expected_arrivals"
        return (*keys, "demand_kind") if scenario.demand_kinds else keys

    def shape(self, info: Mapping[str, Any]) -> None:
        """Shape the rewards of the ledger's latest step, and update the running means.

        A step that plays no slot gets the reward 0.
        """
        if self._has_rivals:
            self._means.rival = info["rival"]
        _shape(self._means, self._ledger.book)

    def next_multipliers(
        self, multipliers: np.ndarray, step: float, pooled: bool
    ) -> np.ndarray | None:
        """Return the multipliers updated by the counted violations, or `None` if no update is due.

        No multiplier rises while the violations cost more than all the revenue. The policy would
        then do better by doing nothing, so higher multipliers could teach it no more, and would
        take long to fall again.
        """
        if self._ledger.slots < _SLOTS_PER_PRICE_UPDATE:
            return None
        limits = self._ledger.limits
        slots, revenue, events, occasions = self._ledger.take_counts()
        ratios = limits.ratios(events, occasions)
        too_dear = multipliers @ (events - limits.shares * occasions).clip(0) > revenue
        levels = MultiplierLevels(self._scenario, pooled, occasions / slots)
        levels.multipliers = multipliers
        before = levels.multipliers
        levels.update(ratios, step, 10 * step)
        return np.minimum(levels.multipliers, before) if too_dear else levels.multipliers

    def state_dict(self) -> dict[str, np.ndarray]:
        means = self._means
        state = {"means": np.array([means.mean, means.deposit, means.slots])}
        if self._scenario.demand_kinds:
            state["by_kind"] = np.array([means.kind_means.table, means.kind_deposits.table])
        if self._has_rivals:
            state["by_rival"] = means.rival_means.table.copy()
        return state

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        means = self._means
        means.mean, means.deposit, means.slots = state["means"]
        if self._scenario.demand_kinds:
            means.kind_means.table, means.kind_deposits.table = state["by_kind"]
        # If the number of rivals has changed, their means are learned anew.
        if np.shape(state.get("by_rival", ())) == means.rival_means.table.shape:
            means.rival_means.table = state["by_rival"]


class _ByKind(Struct):
    """A running mean for each area and kind, of demand or of rival."""

    kinds: Int
    table: Floats2D  # two rows: the running means, and the number of slots that each is based on
    errors: Floats  # over the environments of one step: the sum of value − mean
    slots: Floats  # and the number of those values


def _by_kind(areas: int, kinds: int) -> _ByKind:
    table, (errors, slots) = np.zeros((2, 2, areas * kinds))
    return _ByKind(kinds=kinds, table=table, errors=errors, slots=slots)


class _Means(Struct):
    """The constants and the running means of a `Shaping`."""

    model: Model
    scale: Float
    knows_luck: Bool
    price_at: Int  # in a row of the book's flows, as are the next three
    blocked_at: Int
    expected_at: Int
    kind_at: Int
    rival: Ints  # per environment

    slots: Int
    mean: Float
    deposit: Float  # per queued packet: the running mean of the cost that posted prices imply
    kind_means: _ByKind
    kind_deposits: _ByKind
    rival_means: _ByKind


_if_there_are_kinds = separate(_ByKind, lambda by_kind: by_kind.kinds)


@kernel
def _shape(means: _Means, book: Book) -> None:
    slots, total, implied = 0, 0.0, 0.0
    for env in range(len(book.rewards)):
        flows, reward = book.flows[env], book.rewards[env]
        book.rewards[env] = 0.0
        if not has_played(book, env):
            continue
        for area in range(book.areas):
            price = flows[means.price_at + area]
            if means.kind_means.kinds:
                kind = flows[means.kind_at + area]
                choke = means.model.choke_prices[_cell(means.kind_means, 0, kind)]
                margin = max(choke - price, 0.0) / 2
                deposit = _recall(means.kind_deposits, area, kind, price - margin)
            else:
                margin, deposit = _margin(means.model, price), means.deposit
            implied += price - margin
            reward -= deposit * growth_of(book, env, area)
            if means.knows_luck:
                came = flows[book.arrivals_at + area] + flows[means.blocked_at + area]
                reward -= margin * (came - flows[means.expected_at + area])
        if means.kind_means.kinds:
            reward -= _mean_of_kinds(means, flows, reward - means.mean)
        if means.rival_means.kinds:
            reward -= _recall(means.rival_means, 0, means.rival[env], reward - means.mean)
        book.rewards[env] = (reward - means.mean) / means.scale
        slots, total = slots + 1, total + reward
    if slots:
        means.slots += slots
        weight = slots / max(min(means.slots, _SLOTS_OF_MEMORY), slots)
        means.mean += weight * (total / slots - means.mean)
        weight = min(slots / _SLOTS_OF_MEMORY, 1.0)
        means.deposit += weight * (implied / (slots * book.areas) - means.deposit)
        for by_kind in (means.kind_means, means.kind_deposits, means.rival_means):
            if by_kind.kinds:
                _follow(by_kind)


@kernel
def _margin(model: Model, price: float) -> float:
    """Return the profit per packet at which a posted price would be optimal.

    By the first-order condition of (20), that margin is −D/D′, where D is the demand curve.
    """
    users, nudge = user_rate(model, 0, price), 1e-4 * price
    fall = (users - user_rate(model, 0, price + nudge)) / nudge
    return min(users / fall, price) if fall > 0 else 0.0


@_if_there_are_kinds
def _mean_of_kinds(means: _Means, flows: Floats, residual: float) -> float:
    """Return the sum of the areas' means, each of which notes an equal share of the `residual`."""
    by_kind, areas, total = means.kind_means, means.model.areas, 0.0
    for area in range(areas):
        total += by_kind.table[0, _cell(by_kind, area, flows[means.kind_at + area])]
    for area in range(areas):
        cell = _cell(by_kind, area, flows[means.kind_at + area])
        by_kind.errors[cell] += (residual - total) / areas
        by_kind.slots[cell] += 1
    return total


@_if_there_are_kinds
def _recall(by_kind: _ByKind, area: int, kind: float, value: float) -> float:
    """Return the running mean of an area and kind, and note a new `value` for it."""
    cell = _cell(by_kind, area, kind)
    by_kind.errors[cell] += value - by_kind.table[0, cell]
    by_kind.slots[cell] += 1
    return by_kind.table[0, cell]


@_if_there_are_kinds
def _follow(by_kind: _ByKind) -> None:
    """Move the running means by the values that have been noted."""
    means, behind = by_kind.table[0], by_kind.table[1]
    for cell in range(len(means)):
        behind[cell] = min(behind[cell] + by_kind.slots[cell], _SLOTS_OF_MEMORY / by_kind.kinds)
        means[cell] += by_kind.errors[cell] / max(behind[cell], by_kind.slots[cell], 1.0)
        by_kind.errors[cell] = by_kind.slots[cell] = 0.0


@kernel
def _cell(by_kind: _ByKind, area: int, kind: float) -> int:
    """Return the column of an area and kind. It is in the table, whatever `info` has said."""
    return area * by_kind.kinds + min(max(int(kind), 0), by_kind.kinds - 1)
