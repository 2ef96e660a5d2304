"""The training reward of the model-free track, in which every scale is measured in play."""

from collections.abc import Mapping

import numpy as np

from cvno_baselines.simulation.limits import Limits
from cvno_baselines.simulation.measurement import score_of
from cvno_baselines.solver.limit_targets import MODEL_FREE_AIM
from cvno_gym import Scenario
from cvno_gym.inner import extended_keys

_FLOWS = ("played", "profit", "revenue", "backlog", "expected_collisions", "arrivals", "served")
_SLOTS_PER_STEP = 4096  # the unit of `price_step`
_SLOTS_PER_UPDATE = 1024
_SLOTS_OF_MEMORY = 20_000  # of the running means
_OWN_SHARE = 0.5  # of a channel's excess. The rest is the mean of all channels with its limit.
_DEPOSIT_SHARE = 0.35  # of the mean price, for a packet that joins an empty queue
_DEPOSIT_SLOPE = 3.0  # times c, for each slot's worth of traffic that is queued before it
_FIRST_PRICES = 2.0  # A collision or a drop costs the price of this many packets at first.
_FIRST_SHARE = 0.02  # An extra limit's whole allowance costs this share of the revenue at first.
_HIGHEST_RATIO = 3.0  # A higher one moves a multiplier no faster.
_LOWEST = 0.01  # of a multiplier's first value, so that it can rise again in good time


class ModelFreeShaping:
    """Turns a step's `info` into a training reward, as `Shaping` does, but without the model.

    It reads only the limits from the scenario. The reward is the score, less each multiplier times
    the use of its limit, less a deposit for each packet by which the queue has grown. Without it, a
    discount makes it pay to hoard. It is a share of the mean price paid, and more in a long queue.
    The reward is centred on its running mean, and divided by its running spread.
    """

    def __init__(self, scenario: Scenario, backlog_penalty: float) -> None:
        self.backlog_penalty, self.limits = backlog_penalty, Limits(scenario)
        of_extras = {"extra_uses", "extra_allowed"}.intersection(extended_keys(scenario))
        self.keys = _FLOWS + tuple(sorted(of_extras))
        """The keys of `info` that `rewards` reads."""
        if scenario.has_deadlines:
            self.keys += ("expired",)
        self.aim = MODEL_FREE_AIM
        """The ratio at which a limit's multiplier comes to rest."""
        self.slots = 0
        self._mean = self._variance = self._revenue = self._admitted = 0.0  # running, per slot
        self._counts, self._since_update = np.zeros((2, len(self.limits))), 0

    @property
    def price(self) -> float:
        """The mean price that users have lately paid for a packet, or 0 before the first sale."""
        return self._revenue / self._admitted if self._admitted else 0.0

    @property
    def scale(self) -> float:
        """The divisor of the reward, which is the spread of recent rewards."""
        return self._variance**0.5 or 1.0

    def rewards(self, info: Mapping[str, np.ndarray], multipliers: np.ndarray) -> np.ndarray:
        """Return the rewards of a batch of steps, and update the running means and the counts.

        A step that plays no slot gets the reward 0.
        """
        played, limits = info["played"] > 0, self.limits
        slots = int(played.sum())
        if not slots:
            return np.zeros(len(played))
        self.slots += slots
        weight = slots / max(min(self.slots, _SLOTS_OF_MEMORY), slots)
        self._revenue += weight * (info["revenue"].sum() / slots - self._revenue)
        self._admitted += weight * (info["arrivals"].sum() / slots - self._admitted)

        events, occasions = limits.events(info), limits.occasions(info, played[:, None])
        rewards = self.scores(info) - events @ multipliers - self._deposits(info)
        rewards += occasions[:, limits.moving] @ (limits.shares * multipliers)[limits.moving]
        self._counts += events.sum(0), occasions.sum(0)
        self._since_update += slots

        self._mean += weight * (rewards[played].mean() - self._mean)
        centred = played * (rewards - self._mean)
        self._variance += weight * (centred @ centred / slots - self._variance)
        return centred / self.scale

    def _deposits(self, info: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return each step's change in a quadratic function of the backlogs, which sums to 0."""
        growth = info["arrivals"] - info["served"] - info.get("expired", 0)
        traffic = self._admitted / growth.shape[1] or 1.0
        slots_queued = (info["backlog"] - growth / 2) / traffic
        each = _DEPOSIT_SHARE * self.price + _DEPOSIT_SLOPE * self.backlog_penalty * slots_queued
        return (each * growth).sum(1)

    def scores(self, info: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the true score of each step."""
        backlog = info["played"] * info["backlog"].sum(1)
        return score_of(info["profit"], backlog, self.backlog_penalty)

    def next_multipliers(
        self, multipliers: np.ndarray, step: float, pooled: bool
    ) -> np.ndarray | None:
        """Return the multipliers updated by the counted violations, or `None` if no update is due.

        A multiplier of 0 gets its first value, from the prices that have been paid. No multiplier
        rises while the violations cost more than all the revenue, as in `Shaping`.
        """
        slots, limits = self._since_update, self.limits
        if slots < _SLOTS_PER_UPDATE:
            return None
        events, occasions = self._counts
        allowed = limits.shares * occasions
        first = np.full(len(limits), _FIRST_PRICES * self.price)
        extras = allowed[limits.extras]
        first[limits.extras] = (
            _FIRST_SHARE * self._revenue * slots / np.where(extras, extras, np.inf)
        )
        multipliers = np.where(multipliers > 0, multipliers, first)
        excess = np.minimum(limits.ratios(events, occasions), _HIGHEST_RATIO) - self.aim
        moved = multipliers * np.exp(step * slots / _SLOTS_PER_STEP * _shared(limits, excess))
        if multipliers @ (events - allowed).clip(0) > self._revenue * slots:
            moved = np.minimum(moved, multipliers)
        self._counts[:], self._since_update = 0, 0
        return np.maximum(moved, _LOWEST * first)

    def state_dict(self) -> dict[str, np.ndarray]:
        means = self._mean, self._variance, self._revenue, self._admitted, self.slots
        return {"means": np.array(means)}

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        self._mean, self._variance, self._revenue, self._admitted, self.slots = state["means"]


def _shared(limits: Limits, excess: np.ndarray) -> np.ndarray:
    """Let channels with the same limit share a part of their excess, which is noisy.

    Each multiplier still comes to rest only where its own limit has no excess.
    """
    own, others = np.split(excess, [limits.channels])
    group = np.unique(limits.shares[: limits.channels], return_inverse=True)[1]
    common = (np.bincount(group, own) / np.bincount(group))[group]
    return np.append(_OWN_SHARE * own + (1 - _OWN_SHARE) * common, others)
