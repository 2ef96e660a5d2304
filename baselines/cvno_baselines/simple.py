"""Baselines that take no theory: random actions, and a fixed price with greedy channels."""

from typing import Any

import numpy as np

from cvno_baselines.agent import BatchAgent
from cvno_baselines.solver.second_stage import fill_second_stages, new_allocator
from cvno_gym import decode_observation, encode_action
from cvno_gym.inner import Range, model_of

_MOST_DEBT = 1.0


class RandomAgent(BatchAgent):
    """Uniform actions from the whole box, whatever `deterministic` says."""

    def __init__(self, env: Any, seed: int | None = 0) -> None:
        super().__init__(env)
        self._rng = np.random.default_rng(seed)

    def _act(self, observations: np.ndarray, memory: Any, deterministic: bool) -> np.ndarray:
        shape = len(observations), self._layout.action_size
        return 2 * self._rng.random(shape, np.float32) - 1


class FixedPrice(BatchAgent):
    """Posts one price, and buys the cheapest rate that should clear the backlog.

    It senses with the technology that misses least, and not on a channel that owes more than one
    collision. It rates each channel as if half of all channels shared the power equally, and
    takes them by cost per packet, as long as a packet costs less than it pays.

    Args:
        price: By default 0.6·q_max.
    """

    def __init__(self, env: Any, price: float | None = None) -> None:
        super().__init__(env)
        self._model = model_of(self.scenario)
        self._technology = int(self._model.missed_detection.argmin())
        self._allocator = new_allocator(self._model)
        self.price = 0.6 * self.scenario.max_price if price is None else price

    @property
    def price(self) -> float:
        return self._price

    @price.setter
    def price(self, price: float) -> None:
        self._price = Range(0, self.scenario.max_price).number("price", price)
        self._idle_action = encode_action(self.scenario, price=price, technology=self._technology)

    def _act(self, observations: np.ndarray, memory: Any, deterministic: bool) -> np.ndarray:
        scenario, technology, sensing = (
            self.scenario,
            self._technology,
            self.scenario.sensing_channels,
        )
        seen = decode_observation(scenario, observations)
        found = seen.idle_chance * (1 - self._model.false_alarm[technology])
        success = np.hstack([found * (seen.collision_debt <= _MOST_DEBT), seen.offered])
        power = 2 * scenario.max_power / max(scenario.channels, 2)
        rate = success * np.log2(1 + seen.gain.max(1) * power)
        is_sensed = np.arange(scenario.channels) < sensing
        cost = np.where(is_sensed, scenario.sensing_costs[technology], seen.leasing_price[:, None])
        per_packet = np.divide(cost, rate, out=np.full_like(rate, np.inf), where=rate > 0)

        rows, order = np.arange(len(rate))[:, None], per_packet.argsort(1)
        bought_before = np.empty_like(rate)
        bought_before[rows, order] = rate[rows, order].cumsum(1) - rate[rows, order]
        taken = (bought_before < seen.backlog.sum(1, keepdims=True)) & (per_packet < self.price)
        actions, parts = np.tile(self._idle_action, (len(taken), 1)), self._layout.action
        actions[:, parts["sense"].start : parts["lease"].stop] = np.where(taken, 1, -1)
        if scenario.two_stage:
            fill_second_stages(self._allocator, observations, actions)
        return actions
