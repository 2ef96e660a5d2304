"""The reward that training sees: the Lagrangian of the score, with its noise taken out.

Every term beyond profit − c·backlog − Σ price·collisions has mean 0 or cancels over time, so the
best long-run policy stays the same. Evaluation never uses any of this.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from cvno_baselines.measuring.collision_prices import CollisionPrices
from cvno_gym import CVNOVectorEnv
from cvno_gym.inner import State, day_factor, kernel, state_of, user_rate

_STEPS_PER_PRICE_UPDATE = 4096
_STEPS_OF_MEMORY = 100_000  # of the running means


class LagrangianReward(gym.vector.VectorWrapper):
    """Wraps the native vector environment, in next-step autoreset mode.

    - Collisions cost their expected number times prices that follow the measured violations.
    - Luck in the arrivals earns a margin that no decision made, so that margin is taken out.
    - A discount makes it pay to put off costs by hoarding packets. Charging for a packet as it
      joins the queue, and refunding it as it leaves, removes most of that bias.
    - The running mean is subtracted, and the result scaled to about unit size.
    """

    def __init__(self, env: CVNOVectorEnv, backlog_penalty: float, price_step: float) -> None:
        super().__init__(env)
        scenario = env.scenario
        self.multipliers = CollisionPrices(scenario)
        self.prices = np.zeros(scenario.sensing_channels)
        """The array that the multipliers' prices are kept in."""
        self.mean = 0.0
        self.deposit = scenario.max_price / 3
        """What a queued packet is charged: the running mean of the cost that the prices imply."""
        self._state = state_of(env)
        self._scenario = scenario
        self._backlog_penalty = backlog_penalty
        self._price_step = price_step
        peak_turnover = scenario.max_price * scenario.peak_user_rate * scenario.mean_file_size
        self._scale = 0.03 * peak_turnover + 1e-9  # About the spread of a slot's reward.
        self._markets = self._state.world.market.copy()
        self._clocks = self._state.world.time_of_day.copy()
        self._collisions = np.zeros(scenario.sensing_channels)
        self._steps = 0

    def step(self, actions: np.ndarray) -> Any:
        self._markets[:], self._clocks[:] = self._state.world.market, self._state.world.time_of_day
        observations, _, terminated, truncated, info = self.env.step(actions)
        rewards = np.empty(self.num_envs)
        # A cap on users of the scenario's own would bend their mean away from the Poisson rate,
        # so a file size of 0 then leaves the luck in.
        file_size = 0.0 if self._scenario.max_users else self._scenario.mean_file_size
        packet_cost = _lagrangian(
            self._state,
            self._markets,
            self._clocks,
            self.prices,
            self._backlog_penalty,
            self.deposit,
            file_size,
            rewards,
            self._collisions,
        )
        centred = (rewards - self.mean) / self._scale
        weight = min(self.num_envs / _STEPS_OF_MEMORY, 1)
        self.mean += weight * (rewards.mean() - self.mean)
        self.deposit += weight * (packet_cost - self.deposit)
        self._steps += self.num_envs
        if self._steps >= _STEPS_PER_PRICE_UPDATE:
            self._update_prices()
        return observations, centred, terminated, truncated, info

    def _update_prices(self) -> None:
        slots = self._steps / (1 + self._scenario.two_stage)
        self.multipliers.update(self._collisions / slots, self._price_step, 10 * self._price_step)
        self.prices[:] = self.multipliers.prices
        self._collisions[:], self._steps = 0, 0


@kernel
def _lagrangian(
    states: State,
    markets: np.ndarray,
    clocks: np.ndarray,
    collision_prices: np.ndarray,
    backlog_penalty: float,
    deposit: float,
    mean_file_size: float,
    rewards: np.ndarray,
    collisions: np.ndarray,
) -> float:
    """Fill `rewards`, add to `collisions`, and return the mean cost that the prices imply."""
    model, implied = states.model, 0.0
    nudge = 1e-4 * model.max_price
    for env in range(len(rewards)):
        outcome, decision = states[env].outcome, states[env].decision
        reward = outcome.profit
        for channel in range(len(collisions)):
            reward -= collision_prices[channel] * outcome.expected_collisions[channel]
            collisions[channel] += outcome.expected_collisions[channel]
        for area in range(model.areas):
            # By the first-order condition of (20), a best price has the margin −D/D′.
            market, price = markets[env, area], decision.price[area]
            users = user_rate(model, market, price)
            fall = (users - user_rate(model, market, price + nudge)) / nudge
            margin = min(users / fall, price) if fall > 0 else 0.0
            implied += (price - margin) / (len(rewards) * model.areas)
            if decision.pending:
                continue
            if mean_file_size:
                expected = users * day_factor(model, clocks[env]) * mean_file_size
                reward -= margin * (outcome.arrivals[area] + outcome.blocked[area] - expected)
            reward -= deposit * (outcome.arrivals[area] - outcome.served[area])
            reward -= backlog_penalty * outcome.backlog[area]
        rewards[env] = reward
    return implied
