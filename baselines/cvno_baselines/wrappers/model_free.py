"""The training reward of the model-free track, in which every scale is measured in play."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cvno_baselines.learned.model_free import Pooling
from cvno_baselines.solver.limit_targets import MODEL_FREE_AIM
from cvno_baselines.wrappers.ledger import Book, Ledger, growth_of, has_played, revenue_of
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Float, Int, Struct

_SLOTS_PER_STEP = 4096  # the unit of `price_step`
_SLOTS_PER_UPDATE = 1024
_SLOTS_OF_MEMORY = 20_000  # of the running means
_OWN_SHARE = 0.5  # of a channel's excess. The rest is the mean of all channels with its limit.
_DEPOSIT_SHARE = 0.3  # of the mean price, for a packet that joins an empty queue
_FIRST_PRICES = 2.0  # A collision or a drop costs the price of this many packets at first.
_FIRST_SHARE = 0.02  # An extra limit's whole allowance costs this share of the revenue at first.
_HIGHEST_RATIO = 3.0  # A higher one moves a multiplier no faster.
_LOWEST = 0.01  # of a multiplier's first value, so that it can rise again in good time
_STORED = ("mean", "variance", "revenue", "admitted", "queued", "swing", "slots")


class ModelFreeShaping:
    """Turns a step's `info` into a training reward, as `Shaping` does, but without the model.

    It reads only the limits from the scenario. The reward is the score, less each multiplier times
    the use of its limit, less a deposit for each packet by which the queue has grown. Without it, a
    discount makes it pay to hoard. It is a share of the mean price paid, and more in a long queue.
    The reward is centred on its running mean, and divided by its running spread.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self.limits, self.keys = ledger, ledger.limits, ledger.keys
        self.aim = MODEL_FREE_AIM
        """The ratio at which a limit's multiplier comes to rest."""
        self._pooled = Pooling(self.limits, _OWN_SHARE)
        self._means = _Means(**dict.fromkeys(_STORED, 0), price=0.0, scale=1.0)

    @property
    def scale(self) -> float:
        """The divisor of the reward, which is the spread of recent rewards."""
        return float(self._means.scale)

    def shape(self, info: Mapping[str, Any]) -> None:
        """Shape the rewards of the ledger's latest step, and update the running means.

        A step that plays no slot gets the reward 0.
        """
        _shape(self._means, self._ledger.book)

    def next_multipliers(
        self, multipliers: np.ndarray, step: float, pooled: bool
    ) -> np.ndarray | None:
        """Return the multipliers updated by the counted violations, or `None` if no update is due.

        A multiplier of 0 gets its first value, from the prices that have been paid. No multiplier
        rises while the violations cost more than all the revenue, as in `Shaping`.
        """
        if self._ledger.slots < _SLOTS_PER_UPDATE:
            return None
        limits, (slots, _, events, occasions) = self.limits, self._ledger.take_counts()
        allowed = limits.shares * occasions
        first = np.full(len(limits), _FIRST_PRICES * self._means.price)
        extras = allowed[limits.extras]
        first[limits.extras] = (
            _FIRST_SHARE * self._means.revenue * slots / np.where(extras, extras, np.inf)
        )
        multipliers = np.where(multipliers > 0, multipliers, first)
        excess = np.minimum(limits.ratios(events, occasions), _HIGHEST_RATIO) - self.aim
        excess[: limits.channels] = self._pooled(excess[: limits.channels])
        moved = multipliers * np.exp(step * slots / _SLOTS_PER_STEP * excess)
        if multipliers @ (events - allowed).clip(0) > self._means.revenue * slots:
            moved = np.minimum(moved, multipliers)
        return np.maximum(moved, _LOWEST * first)

    def state_dict(self) -> dict[str, np.ndarray]:
        return {"means": np.array([getattr(self._means, name) for name in _STORED])}

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        for name, value in zip(_STORED, state["means"], strict=True):
            setattr(self._means, name, value)


class _Means(Struct):
    """The running means of a `ModelFreeShaping`, per slot, and what its last step made of them."""

    mean: Float
    variance: Float
    revenue: Float
    admitted: Float
    queued: Float
    swing: Float  # the square of a queue's growth
    slots: Int
    price: Float  # per packet, or 0 before the first sale
    scale: Float


@kernel
def _shape(means: _Means, book: Book) -> None:
    rewards, slots, revenue, admitted, queued, swing = book.rewards, 0, 0.0, 0.0, 0.0, 0.0
    for env in range(len(rewards)):
        slots, revenue = slots + has_played(book, env), revenue + revenue_of(book, env)
        for area in range(book.areas):
            admitted += book.flows[env, book.arrivals_at + area]
            queued += has_played(book, env) * book.flows[env, area]
            swing += growth_of(book, env, area) ** 2
    means.slots += slots
    weight = 1 / max(min(means.slots, _SLOTS_OF_MEMORY), slots, 1)  # of one slot
    means.revenue += weight * (revenue - slots * means.revenue)
    means.admitted += weight * (admitted - slots * means.admitted)
    means.queued += weight * (queued - slots * means.queued)
    means.swing += weight * (swing - slots * means.swing)
    means.price = means.revenue / means.admitted if means.admitted else 0.0

    total = squares = 0.0
    for env in range(len(rewards)):
        if has_played(book, env):
            rewards[env] -= _deposits(means, book, env)
            total += rewards[env]
    means.mean += weight * (total - slots * means.mean)
    for env in range(len(rewards)):
        rewards[env] = rewards[env] - means.mean if has_played(book, env) else 0.0
        squares += rewards[env] ** 2
    means.variance += weight * (squares - slots * means.variance)
    means.scale = means.variance**0.5 if means.variance else 1.0
    for env in range(len(rewards)):
        rewards[env] /= means.scale


@kernel
def _deposits(means: _Means, book: Book, env: int) -> float:
    """Return a step's change in a quadratic function of the backlogs, which sums to 0.

    That function stands in for the cost that a queue will yet cause. A queue that swings widely
    soon forgets one packet, so the function then curves less.
    """
    slope, total = book.penalty * means.queued / max(means.swing, 1e-3), 0.0
    for area in range(book.areas):
        growth = growth_of(book, env, area)
        queued = book.flows[env, area] - growth / 2
        total += (_DEPOSIT_SHARE * means.price + slope * queued) * growth
    return total
