"""Telling from its answers whether an agent has a memory outside the `state` that it returns.

All seeds of an evaluation share one agent. One that learns on `self`, or a function with a memory,
mixes them up, and plays otherwise the next time. So it has no score.
"""

from functools import cached_property

import numpy as np

from cvno_baselines.agent import Agent, seated
from cvno_baselines.simulation import seeds
from cvno_baselines.simulation.rollout import checked_answer
from cvno_baselines.simulation.units import packet_unit
from cvno_gym import Scenario
from cvno_gym.engine.simulator import Simulator
from cvno_gym.slot.layout import layout_of

CHANGED = (
    "answers the same observation and state otherwise after playing, so it learns or remembers "
    "outside its state, and mixes up the seeds. Keep any memory in the state that predict returns, "
    "with a row for each seed, or measure a learner with LearningLog"
)

_REPEATS = 20
"""The answers before and after a run. By chance, two such sets lie apart once in 7·10¹⁰."""
_THOROUGH_REPEATS = 500
_ROUNDING = 1e-5


class ChangeWatch:
    """Asks an agent the same questions before and after a run on `rows` seeds."""

    def __init__(self, agent: Agent, scenario: Scenario, rows: int) -> None:
        self._agent = seated(agent, scenario)
        self._shape = rows, layout_of(scenario).action_size
        self._questions, self._others = np.split(_varied_observations(scenario, 2 * rows), 2)
        self._lowest, self._highest = self._range_of_answers(interrupted=False)

    def is_random(self, thoroughly: bool) -> bool:
        """Say whether the agent answers one question in several ways. `thoroughly` asks on."""
        if (self._highest - self._lowest > _ROUNDING).any():
            return True
        return thoroughly and self._draws_rarely

    @cached_property
    def _draws_rarely(self) -> bool:
        answers = (self._answers(interrupted=False) for _ in range(_THOROUGH_REPEATS))
        return any((abs(answer - self._lowest) > _ROUNDING).any() for answer in answers)

    def has_changed(self) -> bool:
        """Say whether any entry of the agent's answers now lies clear of all its earlier values."""
        lowest, highest = self._range_of_answers(interrupted=True)
        gaps = np.maximum(lowest - self._highest, self._lowest - highest)
        return bool((gaps > _ROUNDING).any())

    def _range_of_answers(self, interrupted: bool) -> tuple[np.ndarray, np.ndarray]:
        answers = [self._answers(interrupted) for _ in range(_REPEATS)]
        return np.min(answers, 0), np.max(answers, 0)

    def _answers(self, interrupted: bool) -> np.ndarray:
        """Return the actions of two steps. Other episodes that come between must not matter."""
        first, state = self._ask(self._questions, None, starting=True)
        if interrupted:
            self._ask(self._others, None, starting=True)
        actions = np.vstack([first, self._ask(self._questions, state, starting=False)[0]])
        return np.vstack([actions, actions.mean(0)])  # The mean shows a change under much noise.

    def _ask(self, batch: np.ndarray, state: object, starting: bool) -> tuple[np.ndarray, object]:
        flags = np.full(len(batch), starting)
        actions, state = checked_answer(self._agent, batch, state, flags, self._shape)
        return actions.clip(-1, 1).astype(np.float32), state


def _varied_observations(scenario: Scenario, rows: int) -> np.ndarray:
    """Return first observations with backlogs and debts, on which most agents have work to do."""
    simulator, generator = Simulator(scenario, rows), np.random.default_rng(seeds.CALIBRATION)
    longest = min(100 * packet_unit(scenario), scenario.buffer_size)
    start = {
        "backlog": generator.uniform(0, longest, (rows, scenario.areas)),
        "collision_debt": generator.exponential(1, (rows, scenario.sensing_channels)),
    }
    simulator.reset(range(rows), [generator] * rows, start)
    return simulator.observations.copy()
