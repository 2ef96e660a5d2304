"""`WrappedAgent`: a policy behind stages, each of which does what one wrapper did in training."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvno_baselines.agent import BatchAgent, as_agent, recalled
from cvno_baselines.learned.interfaces import Style
from cvno_baselines.learned.tracking import follow_prices
from cvno_baselines.measuring.limit_prices import calibrate
from cvno_gym import Scenario
from cvno_gym.inner import checked_action


@dataclass(frozen=True)
class Stage:
    """It works on batches."""

    observe: Callable[[np.ndarray], np.ndarray] | None = None
    remember: Callable[[np.ndarray, Any, np.ndarray], tuple[np.ndarray, Any]] | None = None
    """Like `observe`, but it also takes and returns a memory, and is told which episodes start."""
    act: Callable[[np.ndarray], np.ndarray] | None = None
    style: Style | None = None
    """Turns choices into actions, with the limits' prices and with the true debts."""


class WrappedAgent(BatchAgent):
    """The stages run from the environment outwards.

    Attributes:
        style: "guided" if it has the controllers' solver inside, "threshold", or else "own".
    """

    def __init__(self, scenario: Scenario, stages: Sequence[Stage], policy: Any) -> None:
        super().__init__(scenario)
        self._stages, self._policy = stages, as_agent(policy)
        self._recalls = _takes_state(self._policy.predict)
        self._priced = next((stage.style for stage in stages if stage.style), None)
        self.style = self._priced.label if self._priced else "own"

    @property
    def collision_prices(self) -> np.ndarray:
        if self._priced is None:
            raise AttributeError("only an agent from an action wrapper has collision_prices")
        return self._priced.collision_prices

    @property
    def drop_prices(self) -> np.ndarray:
        if self._priced is None:
            raise AttributeError("only an agent from an action wrapper has drop_prices")
        return self._priced.drop_prices

    def calibrate(self) -> "WrappedAgent":
        """Set the prices at which this very policy just keeps the limits."""
        if self._priced:  # With hidden kinds, the collision prices follow the feedback instead.
            followed = len(self.collision_prices) * self.scenario.hidden
            calibrate(self, self.scenario, self._priced.limit_prices, skip=followed)
        return self

    def _recall(self, state: Any, episode_start: np.ndarray | None, count: int) -> list[Any]:
        """Return which episodes start, and the memory of each stage, the prices and the policy."""
        if state is None:
            return [np.ones(count, bool), *[None] * len(self._stages), None, None]
        if len(state[0]) != count:
            raise ValueError(f"state must be what predict returned for a batch of {count}")
        return [np.full(count, False if episode_start is None else episode_start, bool), *state[1:]]

    def _act(self, observations: np.ndarray, memory: Any, deterministic: bool) -> np.ndarray:
        seen, starts = observations.copy(), memory[0]
        if self._priced and self.scenario.hidden:
            memory[-2] = recalled(memory[-2], starts, len(seen), len(self.collision_prices))
            follow_prices(self._priced, observations, *memory[-2])
        debts = self._layout.debts
        for place, stage in enumerate(self._stages, 1):
            if stage.style:
                solved = np.array(seen, np.float32)
                solved[:, debts] = observations[:, debts]
            if stage.observe:
                seen = stage.observe(seen)
            if stage.remember:
                seen, memory[place] = stage.remember(seen, memory[place], starts)
        recall = {"state": memory[-1], "episode_start": starts} if self._recalls else {}
        actions, memory[-1] = self._policy.predict(seen, deterministic=deterministic, **recall)
        for stage in reversed(self._stages):
            if stage.act:
                actions = stage.act(actions)
            if stage.style:
                actions = stage.style.actions(solved, actions)
        return checked_action(actions, (len(observations), self._layout.action_size))


def _takes_state(predict: Callable[..., Any]) -> bool:
    try:
        inspect.signature(predict).bind_partial(state=None, episode_start=None)
    except TypeError:
        return False
    return True
