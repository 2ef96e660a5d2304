"""Baselines that need no theory: random actions, and a fixed price with greedy channel choice."""

import numpy as np

from cvno_baselines.agent import Agent, BatchAgent
from cvno_baselines.solver.noise import fill_noise
from cvno_baselines.solver.perception import Seen, perceive
from cvno_baselines.solver.second_stage import Allocator, fill_second_stages, new_allocator
from cvno_gym import encode_action
from cvno_gym.compiled.elementary import LN2, log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Floats
from cvno_gym.guards.checks import Range
from cvno_gym.presets import ScenarioSource
from cvno_gym.slot.model import Model, model_of

_MOST_DEBT = 1.0


class RandomAgent(BatchAgent[None]):
    """An agent that draws uniformly from the whole action space, whatever `deterministic` says.

    As a rival, it draws by the episode's seed too, so that the same seed gives the same episode.

    Args:
        seed: The seed of the agent's random generator, or `None` for an unpredictable seed.
    """

    def __init__(self, env: ScenarioSource, seed: int | None = 0) -> None:
        super().__init__(env)
        self._rng, self._keywords = np.random.default_rng(seed), {"seed": seed}
        self._salt = seed % 2**62 if isinstance(seed, int | np.integer) else 0

    def _act(self, observations: np.ndarray, memory: None, deterministic: bool) -> np.ndarray:
        shape = len(observations), self._layout.action_size
        return 2 * self._rng.random(shape, np.float32) - 1

    def _as_rival(self) -> Agent:
        if type(self).predict is not RandomAgent.predict:
            return self
        return _RandomRival(self.scenario, self._salt)


class _RandomRival(BatchAgent[None]):
    """A `RandomAgent` as a rival, whose draws depend only on its observation and a salt."""

    def __init__(self, env: ScenarioSource, salt: int) -> None:
        super().__init__(env)
        self._salt = salt

    def _act(self, observations: np.ndarray, memory: None, deterministic: bool) -> np.ndarray:
        uniforms = np.empty((len(observations), self._layout.action_size), np.float32)
        fill_noise(observations, self._salt, uniforms)
        return 2 * uniforms - 1


class FixedPrice(BatchAgent[None]):
    """An agent that posts one price, and buys the cheapest rate that should clear the backlog.

    It senses with the technology that misses least, and skips any channel whose collision debt is
    over 1. It rates each channel as if half of all channels shared the power equally, and takes
    channels by cost per packet, as long as a packet costs less than it pays. If energy costs money,
    it gives no channel more power than pays, and makes their sum the slot's power budget.

    Args:
        price: The price per packet, by default 0.6·q_max.
    """

    def __init__(self, env: ScenarioSource, price: float | None = None) -> None:
        super().__init__(env)
        self._model = model_of(self.scenario)
        self._technology = int(self._model.missed_detection.argmin())
        self._allocator = new_allocator(self._model)
        self.price = 0.6 * self.scenario.max_price if price is None else price

    @property
    def price(self) -> float:
        """The price per packet that the agent posts."""
        return self._price

    @price.setter
    def price(self, price: float) -> None:
        self._price = Range(0, self.scenario.max_price).number("price", price)
        self._keywords = {"price": self._price}
        self._idle_action = encode_action(self.scenario, price=price, technology=self._technology)

    def _act(self, observations: np.ndarray, memory: None, deterministic: bool) -> np.ndarray:
        actions = self._idle_action[None].repeat(len(observations), 0)
        _buy_cheapest(self._allocator, self._technology, self.price, observations, actions)
        if self.scenario.two_stage:
            fill_second_stages(self._allocator, observations, actions)
        return actions


@kernel
def _buy_cheapest(
    allocator: Allocator,
    technology: int,
    price: float,
    observations: np.ndarray,
    actions: np.ndarray,
) -> None:
    model, seen, channels = allocator.model, allocator.seen, allocator.model.channels
    rate, per_packet = allocator.links.rate, allocator.links.weight
    power = allocator.links.power
    for row in range(len(observations)):
        perceive(model, observations[row], seen)
        _rate_channels(model, seen, technology, price, rate, per_packet, power)
        unserved = budget = 0.0
        for area in range(model.areas):
            unserved += seen.backlog[area]
        while unserved > 0:
            cheapest, least = -1, price
            for channel in range(channels):
                if per_packet[channel] < least:
                    cheapest, least = channel, per_packet[channel]
            if cheapest < 0:
                break
            actions[row, model.action_at.sense + cheapest] = 1
            unserved, per_packet[cheapest] = unserved - rate[cheapest], price
            budget += power[cheapest]
        if model.price_of_energy > 0:
            actions[row, model.action_at.power_budget] = min(2 * budget / model.max_power - 1, 1.0)


@kernel
def _rate_channels(
    model: Model,
    seen: Seen,
    technology: int,
    price: float,
    rate: Floats,
    per_packet: Floats,
    spent: Floats,
) -> None:
    equal_share, sensing = 2 * model.max_power / max(model.channels, 2), model.sensing_channels
    for channel in range(model.channels):
        gain = 0.0
        for area in range(model.areas):
            gain = max(gain, seen.gain[area, channel])
        if channel < sensing:
            found = seen.idle_chance[channel] * (1 - model.false_alarm[technology])
            success = found if seen.collision_debt[channel] <= _MOST_DEBT else 0.0
            cost = model.sensing_costs[technology]
        else:
            success = 1.0 if seen.offered[channel - sensing] else 0.0
            cost = seen.leasing_price
        power = equal_share
        if model.price_of_energy > 0:
            power = min(max(price / (model.price_of_energy * LN2) - 1 / gain, 0.0), power)
        spent[channel] = success * power
        cost += model.price_of_energy * spent[channel]
        rate[channel] = success * log(1 + gain * power) / LN2
        per_packet[channel] = cost / rate[channel] if rate[channel] > 0 else np.inf
