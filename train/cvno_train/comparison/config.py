"""The settings that all agents share at one point of a comparison."""

from collections.abc import Sequence
from typing import NamedTuple

from cvno_baselines.agent import Agent
from cvno_baselines.controllers.registry import Baseline, baselines_of, frozen_baselines
from cvno_baselines.evaluation.steady_state import Evaluation, measure
from cvno_baselines.learned.training_task import TrainingTask
from cvno_baselines.simulation.lengths import Lengths
from cvno_baselines.simulation.seeds import part_of, training_scenario
from cvno_gym import Scenario
from cvno_gym.scenario import recordings_of

_HELD_OUT_SEEDS = 16


class EvaluationConfig(NamedTuple):
    """The scenario, backlog penalty and run lengths with which agents are tuned and evaluated."""

    scenario: Scenario
    penalty: float
    lengths: Lengths
    effort: float
    """The share of the usual work that goes into tuning and bounds."""
    frozen: TrainingTask | None = None
    """In a frozen study, the one training task that all agents are made for, at every point."""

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
        """Whether profit may differ noticeably between the tuning and the evaluation seeds."""
        return bool(self.scenario.hidden or recordings_of(self.scenario))

    def for_held_out(self) -> "EvaluationConfig":
        """Return a config with shorter runs, for the matches against the held-out rivals.

        Only the mean over all the held-out rivals needs to be precise.
        """
        seeds, slots = self.lengths.seeds[:_HELD_OUT_SEEDS], max(self.lengths.slots // 4, 2)
        if self.lengths.control_variates:  # Such runs are short already.
            slots = max(slots, min(self.lengths.slots, 750))
        return self._replace(
            lengths=self.lengths._replace(seeds=seeds, slots=slots, max_slots=slots)
        )

    def play(self, agent: Agent, rivals: Sequence[Agent] = ()) -> Evaluation:
        scenario = part_of(self.scenario, "evaluation")
        return measure(agent, scenario, self.penalty, self.lengths, rivals)
