"""Small action spaces and ready features, as Gymnasium wrappers that any library can train on."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector.utils import batch_space

from cvno_baselines.learned.agent import LearnedAgent
from cvno_baselines.learned.conversion import without_debts
from cvno_baselines.learned.interfaces import Direct, Guided, Menu, Style, Threshold
from cvno_baselines.learned.tracking import believed_space
from cvno_baselines.measuring.limits import PRICES, Limits, joined
from cvno_baselines.measuring.seeds import practice_scenario
from cvno_baselines.stack.layers import ask
from cvno_baselines.stack.stages import Stage, WrappedAgent
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import (
    NON_NEGATIVE,
    POSITIVE,
    Lock,
    checked_action,
    independent_copy,
    layout_of,
    number_array,
)


@functools.lru_cache(maxsize=32)
def usual_prices(kind: type[Style], scenario: Scenario, packet_unit: float = 1.0) -> np.ndarray:
    """Return the limits' prices at which an action of zeros just keeps the limits."""
    style = kind(practice_scenario(scenario), packet_unit)
    LearnedAgent(style, style.neutral_choices).calibrate()
    return style.limit_prices


class Priced(abc.ABC):
    """A wrapper with a price for each limit, which it shares with this package's others."""

    env: Any
    _limits: Limits

    @property
    def collision_prices(self) -> np.ndarray:
        """What a collision on each channel costs now. Set it to run your own Lagrangian."""
        return self._limit_prices[: self._limits.channels]

    @collision_prices.setter
    def collision_prices(self, prices: Any) -> None:
        checked = number_array("collision_prices", prices, (self._limits.channels,), NON_NEGATIVE)
        self._adopt(np.append(checked, self.drop_prices), False)

    @property
    def drop_prices(self) -> np.ndarray:
        """The same for an expired packet in each area. It is empty without deadlines."""
        return self._limit_prices[self._limits.channels :]

    @drop_prices.setter
    def drop_prices(self, prices: Any) -> None:
        checked = number_array("drop_prices", prices, (self._limits.areas,), NON_NEGATIVE)
        self._adopt(np.append(self.collision_prices, checked), False)

    @property
    @abc.abstractmethod
    def _limit_prices(self) -> np.ndarray: ...

    @abc.abstractmethod
    def _adopt(self, prices: np.ndarray, from_reward: bool) -> None:
        """Take these prices, and pass them on to the wrappers inside."""

    def _start_prices(self, collision_prices: Any, usual: Callable[[], np.ndarray]) -> None:
        if below := ask(self.env, "_limit_prices"):
            self._adopt(np.mean(below, 0), False)
        elif collision_prices is None:
            self._adopt(usual(), False)
        if collision_prices is not None:
            self.collision_prices = collision_prices


class _Styled(Priced):
    """What all these wrappers share. They use the prices of any `LagrangianReward` around."""

    _kind: type[Style]
    _acts_on_prices = True

    def _set_up(self, prices: Any, summary: bool, packet_unit: float) -> tuple[Any, Any]:
        """Return the observation and action space of one environment."""
        scenario, unit = scenario_of(self.env), POSITIVE.number("packet_unit", packet_unit)
        self._style = style = self._kind(scenario, unit)
        self._summary, self._lock, self._limits = summary, Lock(), Limits(scenario)
        self._hides_debts = any(ask(self.env, "_hides_debts"))
        self._observations: np.ndarray | None = None
        inner = getattr(self.env, "single_observation_space", self.env.observation_space)
        if inner not in (layout_of(scenario).observation_space(), believed_space(scenario)):
            raise ValueError(
                f"{type(self).__name__} needs the environment's own observations: wrap it first"
            )
        self._start_prices(prices, self._usual_prices)
        if self._acts_on_prices:
            ask(self.env, "_quicken")
        self._feature_space = style.feature_space if summary else inner
        return self._feature_space, style.choice_space

    def _usual_prices(self) -> np.ndarray:
        return usual_prices(self._kind, self._style.scenario, self._style.packet_unit)

    @property
    def _limit_prices(self) -> np.ndarray:
        return self._style.limit_prices

    def agent(self, policy: Any) -> WrappedAgent:
        """Return an agent for the plain environment, from a policy trained on this wrapper.

        `policy` has `predict`, or is a function of one observation. The agent's prices are
        calibrated for it, which takes a few seconds. `wrapped_agent` does it for a whole stack.
        """
        return WrappedAgent(self._style.scenario, [self._stage()], policy).calibrate()

    __copy__ = independent_copy

    def _adopt(self, prices: np.ndarray, from_reward: bool) -> None:
        self._limit_prices[:] = prices
        self._hides_debts |= from_reward
        ask(self.env, "_adopt", prices, from_reward)

    def _stage(self) -> Stage:
        style = self._kind(self._style.scenario, self._style.packet_unit)
        style.drop_prices[:] = self.drop_prices
        if style.scenario.hidden:  # They are not calibrated there, and each episode starts at them.
            style.collision_prices[:] = self.collision_prices
        observe = functools.partial(self._features, style, self._summary, self._hides_debts)
        return Stage(observe=observe, style=style)

    @staticmethod
    def _features(style: Style, summary: bool, hide: bool, observations: np.ndarray) -> np.ndarray:
        seen = without_debts(style.scenario, observations) if hide else observations
        return style.features(seen) if summary else seen.copy()

    def _shown(self, observations: Any) -> np.ndarray:
        batch = np.array(observations, np.float32, ndmin=2)
        return self._features(self._style, self._summary, self._hides_debts, batch)

    def _show(self, observations: Any, info: dict[str, Any]) -> np.ndarray:
        # From a LagrangianReward inside. A partial reset reports only some of them.
        if "collision_prices" in info and np.all(info.get("_collision_prices", True)):
            self._limit_prices[:] = np.atleast_2d(joined(info, PRICES)).mean(0)
        shown = self._shown(observations)
        self._observations = np.array(observations, np.float32, ndmin=2)
        return shown

    def _translate(self, choices: Any, space: gym.Space) -> Any:
        if self._observations is None:
            raise gym.error.ResetNeeded("call reset before step")
        choices = checked_action(choices, space.shape or ())
        single = not isinstance(self, gym.vector.VectorWrapper)
        actions = self._style.actions(self._observations, choices[None] if single else choices)
        return actions[0] if single else actions


class _Single(_Styled, gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(
        self,
        env: gym.Env,
        collision_prices: Any = None,
        summary: bool = True,
        *,
        packet_unit: float = 1.0,
    ) -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self,
            collision_prices=np.asarray(collision_prices).tolist(),
            summary=summary,
            packet_unit=packet_unit,
        )
        gym.Wrapper.__init__(self, env)
        spaces = self._set_up(collision_prices, summary, packet_unit)
        self.observation_space, self.action_space = spaces

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        with self._lock:
            observation, info = self.env.reset(seed=seed, options=options)
            return self._show(observation, info)[0], info

    def step(self, action: Any) -> Any:
        with self._lock:
            observation, *rest, info = self.env.step(self._translate(action, self.action_space))
            return self._show(observation, info)[0], *rest, info


class _Vector(_Styled, gym.vector.VectorWrapper):
    def __init__(
        self,
        env: gym.vector.VectorEnv,
        collision_prices: Any = None,
        summary: bool = True,
        *,
        packet_unit: float = 1.0,
    ) -> None:
        gym.vector.VectorWrapper.__init__(self, env)
        observation_space, action_space = self._set_up(collision_prices, summary, packet_unit)
        self.single_observation_space, self.single_action_space = observation_space, action_space
        self.observation_space = batch_space(observation_space, self.num_envs)
        self.action_space = batch_space(action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        with self._lock:
            observations, info = self.env.reset(seed=seed, options=options)
            return self._show(observations, info), info

    def step(self, actions: Any) -> Any:
        with self._lock:
            observations, *rest, info = self.env.step(self._translate(actions, self.action_space))
            shown = self._show(observations, info)
            for env in np.flatnonzero(info.get("_final_obs", ())):
                info["final_obs"][env] = self._shown(info["final_obs"][env])[0]
            return shown, *rest, info


class _Channels(_Styled):
    """Changes the observation only. Its prices are part of that, so an agent keeps them."""

    _kind = Direct

    @property
    def _acts_on_prices(self) -> bool:  # type: ignore[override]
        return any(ask(self.env, "_acts_on_prices"))

    def _set_up(self, prices: Any, summary: bool, packet_unit: float) -> tuple[Any, Any]:
        features = super()._set_up(prices, summary, packet_unit)[0]
        if summary:
            size = self._shown(np.zeros(layout_of(self._style.scenario).observation_size)).shape[1]
            self._feature_space = features = Box(features.low[0], features.high[0], (size,))
        return features, getattr(self.env, "single_action_space", self.env.action_space)

    def _usual_prices(self) -> np.ndarray:
        return usual_prices(Guided, self._style.scenario, self._style.packet_unit)

    def _stage(self) -> Stage:
        stage: Any = super()._stage()
        stage.style.collision_prices[:] = self.collision_prices
        return Stage(observe=stage.observe)

    @staticmethod
    def _features(style: Style, summary: bool, hide: bool, observations: np.ndarray) -> np.ndarray:
        features = _Styled._features(style, summary, hide, observations)
        if not (summary and style.scenario.two_stage):
            return features
        parts = layout_of(style.scenario).observation
        first_stage = observations[:, parts["phase"].start : parts["found_idle"].stop]
        return np.hstack([features, first_stage])

    def _translate(self, choices: Any, space: gym.Space) -> Any:
        return choices


class GuidedAction(_Single):
    """The action is a few shadow prices, which `PMCPlus`'s solver turns into a decision.

    In order: for each area the price of admitting a packet, for each area the price of serving
    one, and the cap on useful service. An action of zeros plays like `PMCPlus` with V = 250/q_max.
    With deadlines, the margin on the packets that are due follows. Label the results as guided.

    Args:
        collision_prices: One number, or one per sensing channel. By default those at which an
            action of zeros just keeps the limits. If they are given, `drop_prices` start at 0.
        summary: Observe a short summary of the slot, instead of the whole state.
        packet_unit: Counts backlogs in so many packets, and scales V by it. Raise it for a
            network whose queues are many times the paper's.
    """

    _kind = Guided


class ThresholdAction(_Single):
    """The action is the prices, the technology, the least gain to sense and the least to lease.

    It takes the arguments of `GuidedAction`.
    """

    _kind = Threshold


class DiscreteAction(_Single):
    """`GuidedAction` as a `Discrete` choice among 28, for DQN and its kin. It takes its arguments.

    Action 4·i + j moves each area's price of admission by entry i of (0, −0.45, −0.3, −0.15, 0.15,
    0.3, 0.45) × q_max/2, and that of service by entry j of (0, −0.2, −0.1, 0.1) × q_max/2 more.
    Label the results as guided.
    """

    _kind = Menu


class ChannelFeatures(_Channels, _Single):
    """Observes what the direct agent does, and leaves the action as it is.

    That is the summary of `GuidedAction`, then four rows with one entry per channel: the logarithm
    of its gain, its rank, its availability, and the cost of its risk at the `collision_prices`.
    In the two-stage id the phase and the first stage follow.
    """


class VectorGuidedAction(_Vector):
    """`GuidedAction` for a vector environment."""

    _kind = Guided


class VectorThresholdAction(_Vector):
    """`ThresholdAction` for a vector environment."""

    _kind = Threshold


class VectorDiscreteAction(_Vector):
    """`DiscreteAction` for a vector environment."""

    _kind = Menu


class VectorChannelFeatures(_Channels, _Vector):
    """`ChannelFeatures` for a vector environment."""


class VectorInStyle(_Vector):
    """The action of a style that has no wrapper of its own."""

    def __init__(self, env: Any, kind: type[Style], summary: bool, packet_unit: float) -> None:
        self._kind, self._acts_on_prices = kind, kind.uses_collision_prices
        super().__init__(env, None, summary, packet_unit=packet_unit)
