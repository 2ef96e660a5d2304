"""A policy in some style, playing the plain environment."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cvno_baselines.agent import BatchAgent, recalled
from cvno_baselines.learned.conversion import without_debts
from cvno_baselines.learned.interfaces import Style
from cvno_baselines.learned.tracking import Tracker, follow_prices
from cvno_baselines.measuring.limit_prices import calibrate

Policy = Callable[[np.ndarray], np.ndarray]
"""From a batch of features to a batch of choices."""


class LearnedAgent(BatchAgent):
    """It has no memory, and always makes its policy's most likely choice.

    Attributes:
        style: "guided", "direct", "recurrent", "threshold" or "plain". Report it with any result:
            a guided agent has the controllers' solver inside.
    """

    def __init__(self, style: Style, policy: Policy, sees_debts: bool = True) -> None:
        super().__init__(style.scenario)
        self.style = style.label
        self._style = style
        self._policy = policy
        self._sees_debts = sees_debts

    @property
    def collision_prices(self) -> np.ndarray:
        return self._style.collision_prices

    @property
    def drop_prices(self) -> np.ndarray:
        return self._style.drop_prices

    def calibrate(self) -> "LearnedAgent":
        """Set the prices at which this very policy just keeps the limits."""
        if self._style.uses_collision_prices:
            calibrate(self, self.scenario, self._style.limit_prices)
        return self

    def _act(self, observations: np.ndarray, memory: Any, deterministic: bool) -> np.ndarray:
        seen = observations if self._sees_debts else without_debts(self.scenario, observations)
        return self._style.actions(observations, self._policy(self._style.features(seen)))


class BelievingAgent(LearnedAgent):
    """A learned agent for hidden kinds. Pass `state` back to `predict`.

    That holds its beliefs, and collision prices that start at `collision_prices` and follow the
    feedback. So only its drop prices are calibrated.
    """

    def __init__(self, style: Style, policy: Policy, tracker: Tracker) -> None:
        super().__init__(style, policy)
        self._tracker = tracker

    def calibrate(self) -> "LearnedAgent":
        calibrate(self, self.scenario, self._style.limit_prices, skip=len(self.collision_prices))
        return self

    def _recall(self, state: Any, episode_start: np.ndarray | None, count: int) -> Any:
        sizes = self._tracker.memory_size, self.scenario.sensing_channels
        return recalled(state, episode_start, count, *sizes)

    def _act(self, observations: np.ndarray, memory: Any, deterministic: bool) -> np.ndarray:
        follow_prices(self._style, observations, memory[1])
        return super()._act(self._tracker.extend(observations, memory[0]), None, deterministic)
