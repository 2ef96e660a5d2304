"""`PolicyAgent`: a trained policy, playing the plain environment."""

import copy
import inspect
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cvno_baselines.agent import AgentLike, BatchAgent, as_agent
from cvno_baselines.learned.tracking import Follower
from cvno_baselines.learned.transforms import (
    BatchFunction,
    Memory,
    OnActions,
    OnObservations,
    ThroughInterface,
    Transform,
    Turn,
)
from cvno_baselines.measuring.limit_prices import calibrated_prices
from cvno_baselines.measuring.limits import Limits
from cvno_baselines.solver.adaptation import FEEDBACK_STEP, WARM_FEEDBACK_STEP
from cvno_gym import Scenario
from cvno_gym.inner import checked_action, recordings_of


class BatchPolicy(NamedTuple):
    """A policy without memory, from a function of a whole batch."""

    choose: BatchFunction

    def predict(self, observation: np.ndarray, deterministic: bool) -> tuple[np.ndarray, None]:
        return self.choose(observation), None


class PolicyAgent(BatchAgent[Memory]):
    """A policy behind the transforms that it was trained with. Pass `state` back to `predict`.

    Args:
        transforms: From the environment outwards.
        prices: Of each limit, for the transform that turns choices into actions.
        follow_feedback: Let the collision prices only start at `prices`, and then follow each
            episode's risk. It applies where no constant prices would do: hidden kinds last too long
            to calibrate for, and the parts of a recording differ, as do rivals.

    Attributes:
        style: "guided", "direct", "recurrent", "threshold", "plain" or "own". Report it with any
            result: a guided agent has the controllers' solver inside.
        backlog_penalty: The c that the policy was trained for, if that is known.
    """

    def __init__(
        self,
        scenario: Scenario,
        transforms: Sequence[Transform],
        policy: AgentLike | BatchPolicy,
        prices: np.ndarray,
        follow_feedback: bool = True,
        backlog_penalty: float | None = None,
    ) -> None:
        super().__init__(scenario)
        self.backlog_penalty = backlog_penalty
        self._calibrated_anew = False
        self._digest: str | None = None  # of its file, if it has one
        self._transforms, self._limits = transforms, Limits(scenario)
        self._prices = np.full(len(self._limits), prices, np.float64)
        self._policy = policy if isinstance(policy, BatchPolicy) else as_agent(policy)
        self._policy_remembers = _takes_state(self._policy.predict)
        interfaces = [each.interface for each in transforms if isinstance(each, ThroughInterface)]
        self._trained_on = interfaces[0].home if interfaces else scenario
        self.style = interfaces[0].label if interfaces else "own"
        self._obeys_prices = any(interface.obeys_prices for interface in interfaces)
        anchors = [interface.anchor for interface in interfaces if interface.anchor]
        # It gets as much of a drop limit as the controller that it started from.
        self._calibrates_closely = any(anchor.tuning.bursts for anchor in anchors)
        self._follower = Follower(scenario, WARM_FEEDBACK_STEP if anchors else FEEDBACK_STEP)
        unsteady = scenario.hidden or bool(recordings_of(scenario)) or scenario.operators > 1
        self._follows = follow_feedback and self._obeys_prices and unsteady

    @property
    def collision_prices(self) -> np.ndarray:
        return self._own_prices()[: self._limits.channels]

    @property
    def drop_prices(self) -> np.ndarray:
        return self._own_prices()[self._limits.drops]

    def calibrate(self) -> "PolicyAgent":
        """Set the prices at which this very policy just keeps the limits."""
        if self._obeys_prices:
            follows = self._follows and self.scenario.hidden  # Else it finds where they start.
            at = partial(
                PolicyAgent,
                *(self.scenario, self._transforms, self._policy),
                follow_feedback=follows,
            )
            followed = self._limits.channels if follows else 0
            with self._lock:
                self._prices[:] = calibrated_prices(
                    at, self.scenario, self._prices, skip=followed, closely=self._calibrates_closely
                )
        return self

    def _among_rivals(self, scenario: Scenario) -> "PolicyAgent":
        """Return this agent of a lone operator for a seat, in which it is blind to the others."""
        own = OnObservations(operator.itemgetter(np.s_[:, : self._layout.observation_size]))
        parts = [own, *self._transforms], self._policy, self._prices
        seated = PolicyAgent(scenario, *parts, backlog_penalty=self.backlog_penalty)
        seated._calibrated_anew, seated._digest = self._calibrated_anew, self._digest
        return seated

    def _identity(self) -> object:
        return (self._digest, self._prices.tolist()) if self._digest else self

    def _has_function(self) -> bool:
        """Say whether it carries over a wrapper that is a function without memory."""
        return any(isinstance(each, OnObservations | OnActions) for each in self._transforms)

    def _own_prices(self) -> np.ndarray:
        if self.style == "own":
            raise AttributeError("only an agent from an action wrapper has prices for its limits")
        return self._prices

    def _recall(self, state: Memory | None, starting: np.ndarray) -> Memory | None:
        remembering = (each.remembers for each in self._transforms)
        if not (self._policy_remembers or self._follows or any(remembering)):
            return None
        if state is None:
            return Memory(np.ones_like(starting))
        if not isinstance(state, Memory) or len(state.starting) != len(starting):
            raise ValueError(f"state must be what predict returned for a batch of {len(starting)}")
        return Memory(starting, copy.deepcopy(state.parts), state.of_policy)

    def _act(
        self, observations: np.ndarray, memory: Memory | None, deterministic: bool
    ) -> np.ndarray:
        memory = memory or Memory(np.ones(len(observations), bool))
        prices = self._limits.split_prices(self._prices)
        if self._follows:
            risks = memory.part("collision prices", 2, self._limits.channels)
            followed = self._follower.prices(prices.collision, observations, risks)
            prices = prices._replace(collision=followed)
        play: BatchFunction = partial(self._choose, memory, deterministic)
        for transform in reversed(self._transforms):
            play = partial(transform.play, turn=Turn(observations, prices, memory), policy=play)
        shape = len(observations), self._layout.action_size
        actions = checked_action(play(observations.copy()), shape)
        if self._follows:
            self._follower.note(observations, actions, risks)
        return actions

    def _choose(self, memory: Memory, deterministic: bool, seen: np.ndarray) -> np.ndarray:
        predict: Callable[..., tuple[np.ndarray, object]] = self._policy.predict
        if self._policy_remembers:
            predict = partial(predict, state=memory.of_policy, episode_start=memory.starting)
        choices, memory.of_policy = predict(seen, deterministic=deterministic)
        return choices


def _takes_state(predict: Callable[..., object]) -> bool:
    try:
        inspect.signature(predict).bind_partial(state=None, episode_start=None)
    except TypeError:
        return False
    return True
