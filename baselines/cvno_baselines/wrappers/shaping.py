"""The reward to train on: the Lagrangian of the score, with its noise taken out.

Every term beyond profit − c·backlog − Σ multiplier·(use of a limit) has mean 0 or cancels over
time, so the best long-run policy stays the same. Evaluation never uses this reward.
"""

from collections.abc import Mapping

import numpy as np

from cvno_baselines.simulation.calibration import MultiplierLevels
from cvno_baselines.simulation.limits import Limits
from cvno_baselines.simulation.measurement import score_of
from cvno_baselines.simulation.units import packet_unit, price_scale
from cvno_gym import Scenario
from cvno_gym.inner import Model, extended_keys, kernel, model_of, user_rate

_FLOWS = ("profit", "revenue", "backlog", "expected_collisions", "arrivals", "blocked", "served")
_SLOTS_PER_PRICE_UPDATE = 4096
_SLOTS_OF_MEMORY = 100_000  # of the running means


class Shaping:
    """Turns a step's `info` into the training reward, and counts violations of the limits.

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

    def __init__(self, scenario: Scenario, backlog_penalty: float, rivals: int = 0) -> None:
        self._scenario, self.backlog_penalty = scenario, backlog_penalty
        self.mean, self.slots = 0.0, 0
        self.deposit = price_scale(scenario) / 3
        """The charge per queued packet: the running mean of the cost that posted prices imply."""
        self.scale = 4.125 * price_scale(scenario) * packet_unit(scenario)
        """The divisor of the reward, which is about the spread of a slot's reward."""
        self._model = model_of(scenario)
        self.limits = Limits(scenario)
        self._counts, self._since_update, self._revenue = np.zeros((2, len(self.limits))), 0, 0.0
        # If the scenario sets `max_users`, the mean number of users is not the Poisson rate.
        self._knows_luck = scenario.max_users is None
        self.keys = _FLOWS + extended_keys(scenario)
        """The keys of `info` that `rewards` reads."""
        if scenario.has_deadlines:
            self.keys += ("expired",)
        of_demand = scenario.areas, len(scenario.demand_kinds or ())
        self.kind_means, self.kind_deposits = _ByKind(*of_demand), _ByKind(*of_demand)
        self.rival_means = _ByKind(1, rivals) if rivals > 1 else None

    def rewards(self, info: Mapping[str, np.ndarray], multipliers: np.ndarray) -> np.ndarray:
        """Return the rewards of a batch of steps, and update the running means and the counts.

        A step that plays no slot gets the reward 0.
        """
        played = info["played"] > 0
        slots = int(played.sum())
        if not slots:
            return np.zeros(len(played))
        margins = np.empty(info["price"].shape)
        kinds = info.get("demand_kind")
        deposits: float | np.ndarray = self.deposit
        if kinds is None:
            _fill_margins(self._model, info["price"], margins)
        else:
            margins = (self._model.choke_prices[kinds] - info["price"]).clip(0) / 2
            deposits = self.kind_deposits.of(kinds)
            self.kind_deposits.follow(kinds, info["price"] - margins, played)
        charges = deposits * (info["arrivals"] - info["served"] - info.get("expired", 0))
        if self._knows_luck:
            charges += margins * (info["arrivals"] + info["blocked"] - info["expected_arrivals"])
        limits, moving = self.limits, self.limits.moving
        events, occasions = limits.events(info), limits.occasions(info, played[:, None])
        rewards = self.scores(info) - events @ multipliers - charges.sum(1)
        if len(moving):  # What the other limits allow is the same whatever the policy does.
            rewards += occasions[:, moving] @ (limits.shares * multipliers)[moving]
        if kinds is not None:  # The areas' means share the residual reward equally.
            means = self.kind_means.of(kinds)
            shares = (rewards - self.mean)[:, None] / kinds.shape[1]
            self.kind_means.follow(kinds, shares + (means - means.mean(1)[:, None]), played)
            rewards = rewards - means.sum(1)
        if self.rival_means:
            rivals = info["rival"][:, None]
            means = self.rival_means.of(rivals)
            self.rival_means.follow(rivals, (rewards - self.mean)[:, None], played)
            rewards = rewards - means[:, 0]
        centred = played * (rewards - self.mean) / self.scale

        self.slots += slots
        weight = slots / max(min(self.slots, _SLOTS_OF_MEMORY), slots)
        self.mean += weight * (rewards[played].mean() - self.mean)
        weight = min(slots / _SLOTS_OF_MEMORY, 1)
        self.deposit += weight * ((info["price"] - margins)[played].mean() - self.deposit)
        self._counts += events.sum(0), occasions.sum(0)
        self._since_update += slots
        self._revenue += info["revenue"].sum()
        return centred

    def scores(self, info: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the true score of each step."""
        backlog = info["played"] * info["backlog"].sum(1)
        return score_of(info["profit"], backlog, self.backlog_penalty)

    def next_multipliers(
        self, multipliers: np.ndarray, step: float, pooled: bool
    ) -> np.ndarray | None:
        """Return the multipliers updated by the counted violations, or `None` if no update is due.

        No multiplier rises while the violations cost more than all the revenue. The policy would
        then do better by doing nothing, so higher multipliers could teach it no more, and would
        take long to fall again.
        """
        if self._since_update < _SLOTS_PER_PRICE_UPDATE:
            return None
        events, occasions = self._counts
        ratios = self.limits.ratios(events, occasions)
        too_dear = multipliers @ (events - self.limits.shares * occasions).clip(0) > self._revenue
        levels = MultiplierLevels(self._scenario, pooled, occasions / self._since_update)
        levels.multipliers = multipliers
        before = levels.multipliers
        levels.update(ratios, step, 10 * step)
        self._counts[:], self._since_update, self._revenue = 0, 0, 0.0
        return np.minimum(levels.multipliers, before) if too_dear else levels.multipliers

    def state_dict(self) -> dict[str, np.ndarray]:
        state = {"means": np.array([self.mean, self.deposit, self.slots])}
        if self._scenario.demand_kinds:
            state["by_kind"] = np.array([self.kind_means.table, self.kind_deposits.table])
        if self.rival_means:
            state["by_rival"] = self.rival_means.table.copy()
        return state

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        self.mean, self.deposit, self.slots = state["means"]
        if self._scenario.demand_kinds:
            self.kind_means.table[:], self.kind_deposits.table[:] = state["by_kind"]
        # If the number of rivals has changed, their means are learned anew.
        by_rival = self.rival_means
        if by_rival and np.shape(state.get("by_rival", ())) == by_rival.table.shape:
            by_rival.table[:] = state["by_rival"]


class _ByKind:
    """A running mean for each area and kind, of demand or of rival."""

    def __init__(self, areas: int, kinds: int) -> None:
        self._kinds = kinds
        self.table = np.zeros((2, areas * kinds))
        """Two rows: the running means, and the number of slots that each mean is based on."""

    def of(self, kinds: np.ndarray) -> np.ndarray:
        return self.table[0, self._cells(kinds)]

    def follow(self, kinds: np.ndarray, values: np.ndarray, played: np.ndarray) -> None:
        """Update the running means of `kinds` with `values`, in the rows that played a slot."""
        (means, behind), counted = self.table, self._cells(kinds)[played].ravel()
        slots = np.bincount(counted, minlength=len(means))
        behind[:] = np.minimum(behind + slots, _SLOTS_OF_MEMORY / self._kinds)
        errors = np.bincount(counted, values[played].ravel() - means[counted], len(means))
        means += errors / np.maximum(behind, slots).clip(1)

    def _cells(self, kinds: np.ndarray) -> np.ndarray:
        return kinds + self._kinds * np.arange(kinds.shape[1])


@kernel
def _fill_margins(model: Model, posted: np.ndarray, margins: np.ndarray) -> None:
    """Fill `margins` with the profit per packet at which each posted price would be optimal.

    By the first-order condition of (20), that margin is −D/D′, where D is the demand curve.
    """
    for env in range(len(posted)):
        for area in range(model.areas):
            price = posted[env, area]
            users, nudge = user_rate(model, 0, price), 1e-4 * price
            fall = (users - user_rate(model, 0, price + nudge)) / nudge
            margins[env, area] = min(users / fall, price) if fall > 0 else 0.0
