"""`PolicyAgent`: a trained policy, playing the unwrapped environment."""

import operator
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cvno_baselines.agent import AgentLike, BatchAgent, as_agent, can_remember
from cvno_baselines.learned.tracking import Follower
from cvno_baselines.learned.transforms import (
    BatchFunction,
    Memory,
    OnObservations,
    ThroughInterface,
    Transform,
    Turn,
)
from cvno_baselines.simulation.calibration import calibrated_multipliers
from cvno_baselines.simulation.limits import Limits
from cvno_baselines.solver.adaptation import FEEDBACK_STEP, WARM_FEEDBACK_STEP
from cvno_gym import Scenario
from cvno_gym.engine.simulator import checked_action
from cvno_gym.scenario import recordings_of

_STARTING = np.ones(1, bool)  # Repeating it takes a quarter of the time of `np.ones`.


class Provenance(NamedTuple):
    """Where a trained agent comes from. Results report the provenance, and playing ignores it."""

    scenario: Scenario
    """The scenario that the policy was trained on."""
    style: str = "own"
    backlog_penalty: float | None = None
    digest: str | None = None
    """The SHA-256 of the agent's file, if it has one."""
    calibrated_anew: bool = False
    """Whether loading has fitted the agent's multipliers to another scenario."""
    file: Path | None = None
    """The file that the agent's weights were loaded from, if any."""


class PolicyAgent(BatchAgent[Memory]):
    """A policy behind the transforms that it was trained with. Pass `state` back to `predict`.

    Args:
        transforms: The transforms, in order from the environment outwards.
        multipliers: The multiplier of each limit, for the transform that makes the actions.
        follow_feedback: Let the collision multipliers only start at `multipliers`, and then follow
            each episode's risk. This applies only where the risk varies between episodes, so that
            no constant multipliers would do: with hidden kinds, a recording or rivals.
        provenance: Where the agent comes from. By default it is inferred from the transforms.
    """

    def __init__(
        self,
        scenario: Scenario,
        transforms: Sequence[Transform],
        policy: AgentLike,
        multipliers: np.ndarray,
        follow_feedback: bool = True,
        provenance: Provenance | None = None,
    ) -> None:
        super().__init__(scenario)
        self._transforms, self._policy = transforms, as_agent(policy)
        self._limits = Limits(scenario)
        self._multipliers = np.full(len(self._limits), multipliers, np.float64)
        interfaces = [each.interface for each in transforms if isinstance(each, ThroughInterface)]
        if interfaces:
            self.provenance = provenance or Provenance(
                interfaces[0].trained_on, interfaces[0].label
            )
        else:
            self.provenance = provenance or Provenance(scenario)
        self._obeys_multipliers = any(interface.obeys_multipliers for interface in interfaces)
        base_policies = [interface.base_policy for interface in interfaces if interface.base_policy]
        # A controller with `bursts` uses nearly all of a drop limit, so its learner may as well.
        self._calibrates_closely = any(base_policy.params.bursts for base_policy in base_policies)
        self._follower = Follower(scenario, WARM_FEEDBACK_STEP if base_policies else FEEDBACK_STEP)
        unsteady = scenario.hidden or bool(recordings_of(scenario)) or scenario.operators > 1
        self._follows = follow_feedback and self._obeys_multipliers and unsteady
        remembering = any(transform.remembers for transform in transforms)
        self._remembers = can_remember(self._policy) or self._follows or remembering

    @property
    def style(self) -> str:
        """The type of policy: "guided", "direct", "recurrent", "threshold", "plain" or "own".

        Report the style with any result, because a guided agent has the controllers' solver inside.
        """
        return self.provenance.style

    @property
    def backlog_penalty(self) -> float | None:
        """The backlog penalty c that the policy was trained for, or `None` if that is not known."""
        return self.provenance.backlog_penalty

    @property
    def collision_prices(self) -> np.ndarray:
        return self._own_multipliers()[: self._limits.channels]

    @property
    def drop_prices(self) -> np.ndarray:
        return self._own_multipliers()[self._limits.drops]

    def calibrate(self) -> "PolicyAgent":
        """Set the multipliers at which this policy just keeps the limits, and return the agent."""
        if not self._obeys_multipliers:
            return self
        # With hidden kinds, the collision multipliers follow the feedback and are skipped here.
        # Otherwise they are calibrated as constants, and any following starts from those.
        scenario, follows = self.scenario, self._follows and self.scenario.hidden
        at = partial(PolicyAgent, scenario, self._transforms, self._policy, follow_feedback=follows)
        skip = self._limits.channels if follows else 0
        with self._lock:
            self._multipliers[:] = calibrated_multipliers(
                at, scenario, self._multipliers, skip=skip, closely=self._calibrates_closely
            )
        return self

    def _among_rivals(self, scenario: Scenario) -> "PolicyAgent":
        """Return this lone operator's agent for a scenario with rivals, which it does not see."""
        own = OnObservations(operator.itemgetter(np.s_[:, : self._layout.observation_size]))
        parts = [own, *self._transforms], self._policy, self._multipliers
        return PolicyAgent(scenario, *parts, provenance=self.provenance)

    def _identity(self) -> object:
        digest = self.provenance.digest
        return (digest, self._multipliers.tolist()) if digest else self

    def _own_multipliers(self) -> np.ndarray:
        if self.style == "own":
            raise AttributeError("only an agent from an action wrapper has prices for its limits")
        return self._multipliers

    def _recall(self, state: Memory | None, starting: np.ndarray) -> Memory | None:
        if not self._remembers:
            return None
        if state is None:
            return Memory(np.ones_like(starting))
        if not isinstance(state, Memory) or len(state.starting) != len(starting):
            raise ValueError(f"state must be what predict returned for a batch of {len(starting)}")
        parts = {name: part.copy() for name, part in state.parts.items()}
        return Memory(starting, parts, state.of_policy, state.wrappers)

    def _act(
        self, observations: np.ndarray, memory: Memory | None, deterministic: bool
    ) -> np.ndarray:
        memory = memory or Memory(_STARTING.repeat(len(observations)))
        multipliers = self._limits.split_multipliers(self._multipliers)
        if self._follows:
            risks = memory.part("collision prices", 2, self._limits.channels)
            followed = self._follower.multipliers(multipliers.collision, observations, risks)
            multipliers = multipliers._replace(collision=followed)
        play: BatchFunction = partial(self._choose, memory, deterministic)
        turn = Turn(observations, multipliers, memory)
        for transform in reversed(self._transforms):
            play = partial(transform.play, turn=turn, policy=play)
        shape = len(observations), self._layout.action_size
        actions = checked_action(play(observations.copy()), shape)
        if self._follows:
            self._follower.note(observations, actions, risks)
        return actions

    def _choose(self, memory: Memory, deterministic: bool, seen: np.ndarray) -> np.ndarray:
        choices, memory.of_policy = self._policy.predict(
            seen, state=memory.of_policy, episode_start=memory.starting, deterministic=deterministic
        )
        return choices
