"""The reward to train on: the Lagrangian of the score, with its noise taken out.

Every term beyond profit − c·backlog − Σ price·collisions has mean 0 or cancels over time, so the
best long-run policy stays the same. Evaluation never uses any of this.
"""

from collections.abc import Mapping

import numpy as np

from cvno_baselines.measuring.collision_prices import CollisionPrices
from cvno_baselines.measuring.units import packet_unit, price_scale
from cvno_gym import Scenario
from cvno_gym.inner import Model, kernel, model_of, user_rate

STEP_KEYS = (
    *("played", "profit", "backlog", "expected_collisions"),
    *("price", "arrivals", "blocked", "served", "expected_arrivals"),
)

_SLOTS_PER_PRICE_UPDATE = 4096
_SLOTS_OF_MEMORY = 100_000  # of the running means


class Shaping:
    """- Collisions cost their expected number times prices that follow the measured violations.
    - Luck in the arrivals earns a margin that no decision made, so that margin is taken out.
    - A discount makes it pay to put off costs by hoarding packets. Charging for a packet as it
      joins the queue, and refunding it as it leaves, removes most of that bias.
    - The running mean is subtracted, and the result scaled to about unit size.
    """

    def __init__(self, scenario: Scenario, backlog_penalty: float, price_step: float) -> None:
        self.backlog_penalty, self.price_step = backlog_penalty, price_step
        self.multipliers = CollisionPrices(scenario, pooled=False)
        self.prices = self.multipliers.prices
        self.mean, self.slots = 0.0, 0
        self.deposit = price_scale(scenario) / 3
        """What a queued packet is charged: the running mean of the cost that the prices imply."""
        self.scale = 4.125 * price_scale(scenario) * packet_unit(scenario)
        """About the spread of a slot's reward."""
        self._model = model_of(scenario)
        self._collisions, self._since_update = np.zeros(scenario.sensing_channels), 0
        # A cap on users of the scenario's own would bend their mean away from the Poisson rate.
        self._knows_luck = scenario.max_users is None

    def rewards(self, info: Mapping[str, np.ndarray]) -> np.ndarray:
        """Learn from a batch of steps, and return their rewards. One that plays no slot gets 0."""
        played = info["played"] > 0
        slots = int(played.sum())
        if not slots:
            return np.zeros(len(played))
        margins = np.empty(info["price"].shape)
        _fill_margins(self._model, info["price"], margins)
        luck = info["arrivals"] + info["blocked"] - info["expected_arrivals"]
        charges = self.backlog_penalty * info["backlog"] + self._knows_luck * margins * luck
        charges += self.deposit * (info["arrivals"] - info["served"])
        rewards = info["profit"] - info["expected_collisions"] @ self.prices - charges.sum(1)
        centred = played * (rewards - self.mean) / self.scale

        self.slots += slots
        weight = slots / max(min(self.slots, _SLOTS_OF_MEMORY), slots)
        self.mean += weight * (rewards[played].mean() - self.mean)
        weight = min(slots / _SLOTS_OF_MEMORY, 1)
        self.deposit += weight * ((info["price"] - margins)[played].mean() - self.deposit)
        if self.price_step:  # An update would pool the prices that the user has set.
            self._follow_violations(info["expected_collisions"].sum(0), slots)
        return centred

    def _follow_violations(self, collisions: np.ndarray, slots: int) -> None:
        self._collisions += collisions
        self._since_update += slots
        if self._since_update >= _SLOTS_PER_PRICE_UPDATE:
            self.multipliers.prices = self.prices
            rates = self._collisions / self._since_update
            self.multipliers.update(rates, self.price_step, 10 * self.price_step)
            self.prices = self.multipliers.prices
            self._collisions[:], self._since_update = 0, 0


@kernel
def _fill_margins(model: Model, prices: np.ndarray, margins: np.ndarray) -> None:
    """By the first-order condition of (20), a best price has the margin −D/D′."""
    for env in range(len(prices)):
        for area in range(model.areas):
            price = prices[env, area]
            users, nudge = user_rate(model, 0, price), 1e-4 * price
            fall = (users - user_rate(model, 0, price + nudge)) / nudge
            margins[env, area] = min(users / fall, price) if fall > 0 else 0.0
