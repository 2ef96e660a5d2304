"""What all agents at one point of a comparison share, and what a task of theirs returns."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, TypedDict

from cvno_baselines.agent import Agent
from cvno_baselines.controllers.registry import Baseline, Tuned, baselines_of, frozen_baselines
from cvno_baselines.evaluation.steady_state import Evaluation, measure
from cvno_baselines.learned.training_task import TrainingTask
from cvno_baselines.simulation.lengths import Lengths
from cvno_baselines.simulation.seeds import part_of, training_scenario
from cvno_gym import Scenario
from cvno_gym.inner import recordings_of
from cvno_train.comparison.schema import Row, StoredBound

_HELD_OUT_SEEDS = 16


class TaskResult(TypedDict, total=False):
    """What a task returns. It has one of these."""

    tuned: Tuned
    row: Row
    point: dict[str, float]
    """Of PMC's curve."""
    bounds: dict[str, StoredBound]
    idle_score: float
    """It goes with the bounds."""
    error: str


TaskCall = partial[TaskResult]
"""A call that returns plain data, and depends on its arguments alone."""


class EvaluationConfig(NamedTuple):
    scenario: Scenario
    penalty: float
    lengths: Lengths
    effort: float
    """The share of the usual work that goes into tuning and bounds."""
    frozen: TrainingTask | None = None
    """In a frozen study, that of all agents, at each of its points."""

    @property
    def training_task(self) -> TrainingTask:
        return self.frozen or TrainingTask(self.scenario, self.penalty)

    @property
    def baselines(self) -> dict[str, Baseline]:
        if self.frozen:
            return frozen_baselines(self.frozen.scenario, self.scenario)
        return baselines_of(self.scenario)

    def task_of(self, baseline: Baseline) -> TrainingTask:
        scenario, penalty = (
            (self.scenario, self.penalty) if baseline.role == "retuned" else self.training_task
        )
        return TrainingTask(scenario.replace(**baseline.changes), penalty)

    @property
    def training_scenario(self) -> Scenario:
        return training_scenario(self.scenario)

    @property
    def worlds_differ(self) -> bool:
        """Whether the tuning seeds can show another profit than these, by more than a little."""
        return bool(self.scenario.hidden or recordings_of(self.scenario))

    def for_held_out(self) -> "EvaluationConfig":
        """Return shorter runs, because only the mean over all the strangers needs to be precise."""
        seeds, slots = self.lengths.seeds[:_HELD_OUT_SEEDS], max(self.lengths.slots // 4, 2)
        return self._replace(
            lengths=self.lengths._replace(seeds=seeds, slots=slots, max_slots=slots)
        )

    def play(self, agent: Agent, rivals: Sequence[Agent] = ()) -> Evaluation:
        scenario = part_of(self.scenario, "evaluation")
        return measure(agent, scenario, self.penalty, self.lengths, None, rivals)
