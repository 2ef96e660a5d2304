"""Small action spaces and ready features, as Gymnasium wrappers that any library can train on."""

from __future__ import annotations

import copy
import functools

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from cvno_baselines.controllers.registry import best_controller
from cvno_baselines.learned.base_policy import BasePolicy
from cvno_baselines.learned.demonstration import tuned_base_policy
from cvno_baselines.learned.interfaces import (
    ChannelInterface,
    DiscreteInterface,
    GuidedInterface,
    Interface,
    ThresholdInterface,
)
from cvno_baselines.learned.policy_agent import BatchPolicy, PolicyAgent
from cvno_baselines.learned.tracking import believed_space
from cvno_baselines.learned.transforms import OnObservations, ThroughInterface, Transform
from cvno_baselines.simulation.cache import disk_cached
from cvno_baselines.simulation.limits import LimitMultipliers
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.wrappers.stack.layers import (
    GymEnv,
    Info,
    ResetResult,
    Seeds,
    StepResult,
    VectorStepResult,
    single_spaces,
    tell_of_tuned_start,
    without_numpy_types,
)
from cvno_baselines.wrappers.stack.multipliers import MultiplierWrapper
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import NON_NEGATIVE, POSITIVE, Lock, checked_action, layout_of


@disk_cached
def usual_multipliers(scenario: Scenario, kind: type[Interface], packet_unit: float) -> np.ndarray:
    """Return the multipliers at which an action of zeros just keeps the limits."""
    interface = kind(scenario, packet_unit)
    zeros = BatchPolicy(interface.neutral_choices)
    agent = PolicyAgent(scenario, [ThroughInterface(interface)], zeros, np.zeros(1), False)
    return agent.calibrate()._multipliers


class _InterfaceWrapper(MultiplierWrapper):
    """The base of the action wrappers and `ChannelFeatures`, each of which applies an `Interface`.

    These wrappers share their multipliers with any `LagrangianReward` in the same stack.
    """

    _kind: type[Interface]
    _is_vector = False

    def _set_up(
        self,
        env: GymEnv,
        multipliers: ArrayLike | None,
        summary: bool,
        packet_unit: float,
        tuned_for: float | BasePolicy | None,
    ) -> tuple[gym.Space, gym.Space]:
        """Build the interface, and return the observation and action space of one environment."""
        self._scenario = scenario = scenario_of(env)
        unit, inner = POSITIVE.number("packet_unit", packet_unit), single_spaces(env)
        believing = inner[0] != layout_of(scenario).observation_space()
        estimates = believing and inner[0] == believed_space(scenario, estimates=True)
        estimates = estimates and scenario.markov
        if believing and not estimates and inner[0] != believed_space(scenario):
            raise ValueError(
                f"{type(self).__name__} needs the environment's own observations: wrap it first"
            )
        if isinstance(tuned_for, BasePolicy | None):
            base_policy = tuned_for
        else:
            penalty = NON_NEGATIVE.number("tuned_for", tuned_for)
            controller = best_controller(scenario, remembers=believing)
            training = training_scenario(scenario)
            base_policy = tuned_base_policy(
                training, controller, penalty, unit, believing, estimates
            )
        self._interface = self._kind(scenario, unit, base_policy=base_policy)
        self._summary, self._lock = summary, Lock()
        self._observations: np.ndarray | None = None
        self._join_stack(
            env,
            multipliers,
            base_policy.multipliers.copy if base_policy else self._usual_multipliers,
        )
        if base_policy and self._stack.provisional:
            self._set_multipliers(base_policy.multipliers)
        features = self._interface.feature_space if summary else inner[0]
        acts = not isinstance(self, _Channels)
        if base_policy and isinstance(self._interface, GuidedInterface):
            self._tuned_start = True
            tell_of_tuned_start(env)
        obeyed = self._stack.obeyed or (acts and self._interface.obeys_multipliers)
        self._shared.change(self._stack._replace(obeyed=obeyed, feature_space=features))
        return features, self._interface.choice_space if acts else inner[1]

    def _usual_multipliers(self) -> np.ndarray:
        return usual_multipliers(
            training_scenario(self._scenario), self._kind, self._interface.packet_unit
        )

    def _through(self) -> ThroughInterface:
        hides_debts = self._shared.stack.backlog_penalty is not None
        return ThroughInterface(self._interface, self._summary, hides_debts)

    def _transforms(self) -> list[Transform]:
        return [copy.deepcopy(self._through())]

    def _multipliers(self) -> LimitMultipliers:
        return self._limits.split_multipliers(self._shared.stack.multipliers)

    def _show(self, observations: np.ndarray, multipliers: LimitMultipliers) -> np.ndarray:
        """Return what the policy sees of new observations, and keep them for its action."""
        self._observations = np.array(observations, np.float32, ndmin=2)
        return self._through().shown(self._observations, multipliers)

    def _translate(self, choices: ArrayLike, multipliers: LimitMultipliers) -> ArrayLike:
        if self._observations is None:
            raise gym.error.ResetNeeded("call reset before step")
        if self._is_vector:
            return self._interface.actions(self._observations, choices, multipliers)
        batch = checked_action(choices, self._interface.choice_shape)[None]
        return self._interface.actions(self._observations, batch, multipliers)[0]


class _Single(_InterfaceWrapper, gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(
        self,
        env: gym.Env,
        collision_prices: ArrayLike | None = None,
        summary: bool = True,
        *,
        packet_unit: float = 1.0,
        tuned_for: float | None = None,
    ) -> None:
        given = without_numpy_types(
            collision_prices=collision_prices, summary=summary, packet_unit=packet_unit
        )
        gym.utils.RecordConstructorArgs.__init__(
            self, **given, **without_numpy_types(tuned_for=tuned_for)
        )
        gym.Wrapper.__init__(self, env)
        spaces = self._set_up(env, collision_prices, summary, packet_unit, tuned_for)
        self.observation_space, self.action_space = spaces

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> ResetResult:
        with self._lock:
            observation, info = self.env.reset(seed=seed, options=options)
            return self._show(observation, self._multipliers())[0], info

    def step(self, action: ArrayLike) -> StepResult:
        with self._lock:
            stack, multipliers = self._shared.stack, self._multipliers()
            results = self.env.step(self._translate(action, multipliers))
            if self._shared.stack is not stack:  # A wrapper inside has updated the multipliers.
                multipliers = self._multipliers()
            return self._show(results[0], multipliers)[0], *results[1:]


class _Vector(_InterfaceWrapper, gym.vector.VectorWrapper):
    _is_vector = True

    def __init__(
        self,
        env: gym.vector.VectorEnv,
        collision_prices: ArrayLike | None = None,
        summary: bool = True,
        *,
        packet_unit: float = 1.0,
        tuned_for: float | BasePolicy | None = None,
    ) -> None:
        gym.vector.VectorWrapper.__init__(self, env)
        observation_space, action_space = self._set_up(
            env, collision_prices, summary, packet_unit, tuned_for
        )
        self.single_observation_space, self.single_action_space = observation_space, action_space
        self.observation_space = batch_space(observation_space, self.num_envs)
        self.action_space = batch_space(action_space, self.num_envs)

    def reset(self, *, seed: Seeds = None, options: Info | None = None) -> ResetResult:
        with self._lock:
            observations, info = self.env.reset(seed=seed, options=options)
            self._shared.fetch()
            return self._show(observations, self._multipliers()), info

    def step(self, actions: ArrayLike) -> VectorStepResult:
        with self._lock:
            observations, *rest, info = self.env.step(self._translate(actions, self._multipliers()))
            self._shared.fetch()
            multipliers = self._multipliers()
            if "final_obs" in info:
                for env in np.flatnonzero(info["_final_obs"]):
                    info["final_obs"][env] = self._show(info["final_obs"][env], multipliers)[0]
            return self._show(observations, multipliers), *rest, info


class _Channels(_InterfaceWrapper):
    """The base of the `ChannelFeatures` wrappers, which change only the observation.

    The multipliers are part of the features, so an agent keeps them as they were in training.
    """

    _kind = ChannelInterface

    def _usual_multipliers(self) -> np.ndarray:
        return usual_multipliers(
            training_scenario(self._scenario), GuidedInterface, self._interface.packet_unit
        )

    def _transforms(self) -> list[Transform]:
        view, multipliers = copy.deepcopy((self._through(), self._multipliers()))
        return [OnObservations(functools.partial(view.shown, multipliers=multipliers))]

    def _translate(self, choices: ArrayLike, multipliers: LimitMultipliers) -> ArrayLike:
        return choices


class GuidedAction(_Single):
    """The action is a few shadow prices, which `PMCPlus`'s solver turns into a decision.

    The entries are, in order: for each area the shadow price of admitting a packet, for each area
    that of serving one, and the cap on useful service. With deadlines, the margin on the packets
    that are due follows. With extra costs or limits, surcharges per sensed and per leased channel
    follow. With rivals, each area's softness follows: 0 posts the best reply, and 1 the price of a
    lone operator. With hidden channels the exploration follows, and with an `energy_price` a
    surcharge on power. Label the results as guided.

    Give `tuned_for` to start where `cvno train` does. Without it, an action of zeros plays like
    `PMCPlus` with V = 250/q_max, and the features suit the paper's scenario.

    Args:
        env: The environment to wrap.
        collision_prices: The collision multipliers: one number, or one per sensing channel. By
            default those at which an action of zeros just keeps the limits. If they are given,
            `drop_prices` start at 0.
        summary: Observe a short summary of the slot, instead of the whole state.
        packet_unit: The number of packets that count as one unit of backlog. V is scaled by it too.
            Raise it for a network whose queues are many times the paper's.
        tuned_for: The backlog penalty c that you train for. An action of zeros then plays like the
            best controller, tuned for this scenario and c, which takes up to a minute or two. The
            multipliers start at that controller's, and each feature has mean 0 and spread 1 under
            it. If the best controller has a memory, put `Beliefs` inside this wrapper, with
            `estimates=True` on a trace.
    """

    _kind = GuidedInterface


class ThresholdAction(_Single):
    """The action is the prices, the technology, the least gain to sense and the least to lease.

    With an `energy_price`, a last entry x allows the share exp(4x) of P_max.
    The wrapper takes the arguments of `GuidedAction`.
    """

    _kind = ThresholdInterface


class DiscreteAction(_Single):
    """`GuidedAction` as a `Discrete` choice among 28, for DQN and similar algorithms.

    Action 4·i + j moves each area's shadow price of admission by entry i of (0, −0.45, −0.3, −0.15,
    0.15, 0.3, 0.45) × q_max/2, and that of service by entry j of (0, −0.2, −0.1, 0.1) × q_max/2
    more. With `tuned_for`, the moves are half as long. Label the results as guided.
    The wrapper takes the arguments of `GuidedAction`.
    """

    _kind = DiscreteInterface


class ChannelFeatures(_Channels, _Single):
    """Replaces the observation with the direct agent's features, and leaves the action as it is.

    The features are the summary of `GuidedAction`, then four rows with one entry per channel: the
    logarithm of its gain, its rank, its availability, and the cost of its collision risk at the
    multipliers `collision_prices`. In the two-stage task, the phase and the first stage follow.
    """


class VectorGuidedAction(_Vector):
    """`GuidedAction` for a vector environment."""

    _kind = GuidedInterface


class VectorThresholdAction(_Vector):
    """`ThresholdAction` for a vector environment."""

    _kind = ThresholdInterface


class VectorDiscreteAction(_Vector):
    """`DiscreteAction` for a vector environment."""

    _kind = DiscreteInterface


class VectorChannelFeatures(_Channels, _Vector):
    """`ChannelFeatures` for a vector environment."""


class VectorThroughInterface(_Vector):
    """A vector action wrapper for any `Interface`, including those without a public wrapper."""

    def __init__(
        self, env: gym.vector.VectorEnv, kind: type[Interface], summary: bool, packet_unit: float
    ) -> None:
        self._kind = kind
        super().__init__(env, None, summary, packet_unit=packet_unit)
