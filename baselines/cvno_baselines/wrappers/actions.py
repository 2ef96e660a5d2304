"""Small action spaces and ready features, as Gymnasium wrappers that any library can train on."""

from __future__ import annotations

import copy
import functools

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from cvno_baselines.agent import BatchPolicy
from cvno_baselines.controllers.registry import best_controller
from cvno_baselines.learned.demonstration import tuned_base_policy
from cvno_baselines.learned.interfaces import (
    ChannelInterface,
    DiscreteInterface,
    GuidedInterface,
    Interface,
    ThresholdInterface,
)
from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.learned.tracking import believed_space
from cvno_baselines.learned.transforms import OnObservations, ThroughInterface, Transform
from cvno_baselines.simulation.cache import disk_cached
from cvno_baselines.simulation.limits import LimitMultipliers
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.wrappers.base import (
    GymEnv,
    Info,
    MultiplierWrapper,
    ResetResult,
    Seeds,
    StepResult,
    VectorStepResult,
    single_spaces,
)
from cvno_baselines.wrappers.learning_log import tell_of_tuned_start
from cvno_gym import Scenario
from cvno_gym.engine.simulator import checked_action
from cvno_gym.guards.checks import NON_NEGATIVE, POSITIVE
from cvno_gym.slot.layout import layout_of
from cvno_gym.system.lock import Lock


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

    def __init__(
        self,
        env: GymEnv,
        collision_prices: ArrayLike | None = None,
        summary: bool = True,
        *,
        packet_unit: float = 1.0,
        tuned_for: float | None = None,
    ) -> None:
        super().__init__(
            env,
            collision_prices=collision_prices,
            summary=summary,
            packet_unit=packet_unit,
            tuned_for=tuned_for,
        )
        scenario, seen = self._scenario, single_spaces(env)[0]
        unit, base_policy = POSITIVE.number("packet_unit", packet_unit), None
        believing = seen != layout_of(scenario).observation_space()
        estimates = believing and scenario.markov and seen == believed_space(scenario, True)
        if believing and not estimates and seen != believed_space(scenario):
            raise ValueError(
                f"{type(self).__name__} needs the environment's own observations: wrap it first"
            )
        if tuned_for is not None:
            penalty = NON_NEGATIVE.number("tuned_for", tuned_for)
            controller = best_controller(scenario, remembers=believing)
            base_policy = tuned_base_policy(
                training_scenario(scenario), controller, penalty, unit, believing, estimates
            )
        self._apply(self._kind(scenario, unit, base_policy=base_policy), collision_prices, summary)

    def _apply(self, interface: Interface, given: ArrayLike | None, summary: bool) -> None:
        """Take on the interface's spaces, and start from the collision prices that are `given`."""
        self._interface, self._summary, self._lock = interface, summary, Lock()
        self._observations: np.ndarray | None = None
        if base_policy := interface.base_policy:
            self._join_stack(given, base_policy.multipliers.copy)
            if self._shared.provisional:
                self._set_multipliers(base_policy.multipliers)
            if isinstance(interface, GuidedInterface):
                self._tuned_start = True
                tell_of_tuned_start(self.env)
        else:
            self._join_stack(given, self._usual_multipliers)
        features, choices = single_spaces(self.env)
        if summary:
            features = interface.feature_space
        if not isinstance(self, _Channels):
            choices = interface.choice_space
            self._shared.obeyed |= interface.obeys_multipliers
        self._shared.feature_space = features
        self._shared.send()
        self._set_spaces(features, choices)

    def _set_spaces(self, features: gym.Space, choices: gym.Space) -> None:
        self.observation_space, self.action_space = features, choices

    def _usual_multipliers(self) -> np.ndarray:
        kind = GuidedInterface if isinstance(self, _Channels) else type(self._interface)
        scenario = training_scenario(self._scenario)
        return usual_multipliers(scenario, kind, self._interface.packet_unit)

    def _through(self) -> ThroughInterface:
        hides_debts = self._shared.backlog_penalty is not None
        return ThroughInterface(self._interface, self._summary, hides_debts)

    def _transforms(self) -> list[Transform]:
        return [copy.deepcopy(self._through())]

    def _multipliers(self) -> LimitMultipliers:
        return self._limits.split_multipliers(self._shared.multipliers)

    def _show(self, observations: np.ndarray, multipliers: LimitMultipliers) -> np.ndarray:
        """Return what the policy sees of new observations, and keep them for its action."""
        self._observations = np.array(observations, np.float32, ndmin=2)
        return self._through().shown(self._observations, multipliers)

    def _translate(self, choices: ArrayLike, multipliers: LimitMultipliers) -> ArrayLike:
        if self._observations is None:
            raise gym.error.ResetNeeded("call reset before step")
        if isinstance(self, _Vector):
            return self._interface.actions(self._observations, choices, multipliers)
        batch = checked_action(choices, self._interface.choice_shape)[None]
        return self._interface.actions(self._observations, batch, multipliers)[0]


class _Single(_InterfaceWrapper, gym.Wrapper, gym.utils.RecordConstructorArgs):
    def reset(self, *, seed: int | None = None, options: Info | None = None) -> ResetResult:
        with self._lock:
            observation, info = self.env.reset(seed=seed, options=options)
            return self._show(observation, self._multipliers())[0], info

    def step(self, action: ArrayLike) -> StepResult:
        with self._lock:
            before, multipliers = self._shared.multipliers, self._multipliers()
            results = self.env.step(self._translate(action, multipliers))
            if self._shared.multipliers is not before:  # A wrapper inside has updated them.
                multipliers = self._multipliers()
            return self._show(results[0], multipliers)[0], *results[1:]


class _Vector(_InterfaceWrapper, gym.vector.VectorWrapper):
    def _set_spaces(self, features: gym.Space, choices: gym.Space) -> None:
        self.single_observation_space, self.single_action_space = features, choices
        self.observation_space = batch_space(features, self.num_envs)
        self.action_space = batch_space(choices, self.num_envs)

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
    """The vector action wrapper for a ready `Interface`, such as that of a run which resumes."""

    def __init__(self, env: gym.vector.VectorEnv, interface: Interface) -> None:
        MultiplierWrapper.__init__(self, env)
        self._apply(interface, None, summary=True)
