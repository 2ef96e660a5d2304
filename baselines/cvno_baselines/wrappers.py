"""Small action spaces, as ordinary Gymnasium wrappers that any library can train on."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from cvno_baselines.agent import as_agent
from cvno_baselines.learned.agent import LearnedAgent
from cvno_baselines.learned.styles import Guided, Plain, Style, Threshold
from cvno_gym import scenario_of
from cvno_gym.inner import (
    NON_NEGATIVE,
    Lock,
    checked_action,
    checked_observation,
    independent_copy,
    number_array,
    require_finite,
)


class _Styled:
    """What the single and the vector wrappers share."""

    _kind: type[Style]

    def _set_up(
        self, env: Any, collision_prices: Any, summary: bool
    ) -> tuple[gym.Space, gym.Space]:
        """Return the observation and action space of one environment."""
        self._style = style = self._kind(scenario_of(env))
        self._summary, self._lock = summary, Lock()
        self._observations: np.ndarray | None = None
        inner = getattr(env, "single_observation_space", env.observation_space)
        if inner != Plain(style.scenario).feature_space:
            raise ValueError(
                f"{type(self).__name__} needs the environment's own observations: wrap it first"
            )
        if collision_prices is None:
            size = style.choice_space.shape[0]
            LearnedAgent(style, lambda features: np.zeros((len(features), size))).calibrate()
        else:
            self.collision_prices = collision_prices
        return style.feature_space if summary else inner, style.choice_space

    @property
    def collision_prices(self) -> np.ndarray:
        """What a collision on each channel is taken to cost. Set it to run your own Lagrangian."""
        return self._style.collision_prices

    @collision_prices.setter
    def collision_prices(self, prices: Any) -> None:
        shape = self.collision_prices.shape
        self.collision_prices[:] = number_array("collision_prices", prices, shape, NON_NEGATIVE)

    def agent(self, policy: Any) -> LearnedAgent:
        """Return an agent for the plain environment, from a policy trained on this wrapper.

        `policy` has `predict`, or is a function of one observation. The agent's collision prices
        are calibrated for it, which takes a few seconds.
        """
        model, style = as_agent(policy), self._kind(self._style.scenario)
        agent = LearnedAgent(
            style, lambda seen: model.predict(seen, deterministic=True)[0], self._summary
        )
        return agent.calibrate()

    __copy__ = independent_copy

    def _show(self, observations: np.ndarray) -> np.ndarray:
        self._observations = np.array(
            checked_observation(self._style.scenario, observations), np.float32, ndmin=2
        )
        return (
            self._style.features(self._observations) if self._summary else self._observations.copy()
        )

    def _translate(self, choices: Any, shape: Any) -> np.ndarray:
        if self._observations is None:
            raise gym.error.ResetNeeded("call reset before step")
        choices = np.atleast_2d(checked_action(choices, shape))
        require_finite(choices)
        return self._style.actions(self._observations, choices)


class _Single(_Styled, gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env, collision_prices: Any = None, summary: bool = True) -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self, collision_prices=collision_prices, summary=summary
        )
        gym.Wrapper.__init__(self, env)
        self.observation_space, self.action_space = self._set_up(env, collision_prices, summary)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        with self._lock:
            observation, info = self.env.reset(seed=seed, options=options)
            return self._show(observation)[0], info

    def step(self, action: Any) -> Any:
        with self._lock:
            observation, *rest = self.env.step(self._translate(action, self.action_space.shape)[0])
            return self._show(observation)[0], *rest


class _Vector(_Styled, gym.vector.VectorWrapper):
    def __init__(
        self, env: gym.vector.VectorEnv, collision_prices: Any = None, summary: bool = True
    ) -> None:
        gym.vector.VectorWrapper.__init__(self, env)
        observation_space, action_space = self._set_up(env, collision_prices, summary)
        self.single_observation_space, self.single_action_space = observation_space, action_space
        self.observation_space = batch_space(observation_space, self.num_envs)
        self.action_space = batch_space(action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        with self._lock:
            observations, info = self.env.reset(seed=seed, options=options)
            return self._show(observations), info

    def step(self, actions: Any) -> Any:
        with self._lock:
            observations, *rest, info = self.env.step(
                self._translate(actions, self.action_space.shape)
            )
            if self._summary and "final_obs" in info:
                for env in np.flatnonzero(info["_final_obs"]):
                    info["final_obs"][env] = self._style.features(info["final_obs"][env][None])[0]
            return self._show(observations), *rest, info


class GuidedAction(_Single):
    """The action is a few shadow prices, which `PMCPlus`'s solver turns into a decision.

    In order: for each area the price of admitting a packet, for each area the price of serving
    one, and the cap on useful service. An action of zeros plays like `PMCPlus` with V = 250/q_max.
    Label the results as guided.

    Args:
        collision_prices: One number, or one per sensing channel. By default those at which an
            action of zeros just keeps the limits.
        summary: Observe a short summary of the slot, instead of the whole state.
    """

    _kind = Guided


class ThresholdAction(_Single):
    """The action is the prices, the technology, the least gain to sense and the least to lease.

    It takes the arguments of `GuidedAction`.
    """

    _kind = Threshold


class VectorGuidedAction(_Vector):
    """`GuidedAction` for a vector environment."""

    _kind = Guided


class VectorThresholdAction(_Vector):
    """`ThresholdAction` for a vector environment."""

    _kind = Threshold


class VectorInStyle(_Vector):
    """Any style, with collision prices of 0 for a trainer to raise."""

    def __init__(self, env: gym.vector.VectorEnv, kind: type[Style]) -> None:
        self._kind = kind
        super().__init__(env, collision_prices=0.0)
