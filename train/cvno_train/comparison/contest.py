"""What all agents at one point of a comparison share, and what a task of theirs returns."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, TypedDict

from cvno_baselines.agent import Agent
from cvno_baselines.evaluation import Evaluation, Lengths, measure
from cvno_baselines.measuring.seeds import part_of, practice_scenario
from cvno_baselines.roster import Baseline, Tuned, baselines_of, frozen_baselines
from cvno_gym import Scenario
from cvno_gym.inner import recordings_of
from cvno_train.comparison.schema import Bound, Row

_SEEDS_WITH_STRANGERS = 16


class Played(TypedDict, total=False):
    """What a task returns. It has one of these."""

    tuned: Tuned
    row: Row
    point: dict[str, float]
    """Of PMC's curve."""
    bounds: dict[str, Bound]
    idle_score: float
    """It goes with the bounds."""
    error: str


Work = partial[Played]
"""A call that returns plain data, and depends on its arguments alone."""


class Home(NamedTuple):
    """What an agent is made, tuned and calibrated for."""

    scenario: Scenario
    penalty: float


class Contest(NamedTuple):
    scenario: Scenario
    penalty: float
    lengths: Lengths
    effort: float
    """The share of the usual work that goes into tuning and bounds."""
    frozen: Home | None = None
    """In a frozen study, that of all agents, at each of its points."""

    @property
    def home(self) -> Home:
        return self.frozen or Home(self.scenario, self.penalty)

    @property
    def baselines(self) -> dict[str, Baseline]:
        if self.frozen:
            return frozen_baselines(self.frozen.scenario, self.scenario)
        return baselines_of(self.scenario)

    def home_of(self, baseline: Baseline) -> Home:
        scenario, penalty = (
            (self.scenario, self.penalty) if baseline.role == "retuned" else self.home
        )
        return Home(scenario.replace(**baseline.changes), penalty)

    @property
    def practice(self) -> Scenario:
        return practice_scenario(self.scenario)

    @property
    def worlds_differ(self) -> bool:
        """Whether the tuning seeds can show another profit than these, by more than a little."""
        return bool(self.scenario.hidden or recordings_of(self.scenario))

    def for_strangers(self) -> "Contest":
        """Return shorter runs, because only the mean over all the strangers needs to be precise."""
        seeds, slots = self.lengths.seeds[:_SEEDS_WITH_STRANGERS], max(self.lengths.slots // 4, 2)
        return self._replace(
            lengths=self.lengths._replace(seeds=seeds, slots=slots, max_slots=slots)
        )

    def play(self, agent: Agent, rivals: Sequence[Agent] = ()) -> Evaluation:
        scenario = part_of(self.scenario, "evaluation")
        return measure(agent, scenario, self.penalty, self.lengths, None, rivals)
