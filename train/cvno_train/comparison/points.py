"""The points of a comparison: each is one scenario and penalty, with the agents that play there."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cvno_baselines.learned.training_task import TrainingTask
from cvno_gym import Scenario, Series, Trace
from cvno_gym.inner import gain_distribution_of
from cvno_train.comparison.agents import AgentSpec
from cvno_train.comparison.schema import Value


@dataclass
class StudyPoint:
    """One scenario and penalty to compare at. A study has several, and a plain comparison one."""

    scenario: Scenario
    penalty: float
    values: dict[str, Value] = field(default_factory=dict)
    """The varied names with their values here, which tell this point from the study's others."""
    agents: list[AgentSpec] = field(default_factory=list)
    """The agents that play here besides the baselines."""
    frozen: TrainingTask | None = None
    """In a frozen study, the one task that all agents are made for."""

    @property
    def training_task(self) -> TrainingTask:
        """The task that this point's agents are made for."""
        return self.frozen or TrainingTask(self.scenario, self.penalty)


def as_value(name: str, value: object) -> Value:
    """Return a varied value as results store it: as a number if it is or spells one, else text."""
    if name == "gain_distribution" and not isinstance(value, str | None):
        return str(gain_distribution_of(value))
    if isinstance(value, str):
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return kind(value)
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    if isinstance(value, Trace):
        return f"trace, {value.idle.mean():.1%} idle"
    if isinstance(value, Series):
        return f"series, mean {value.values.mean():.4g}, {value.slots_per_row} slots per row"
    return str(value)


def differences(tables: Sequence[Mapping[str, object]]) -> list[dict[str, object]]:
    """Return each table with only the keys whose values differ between the tables."""
    every = dict.fromkeys(itertools.chain(*tables))
    names = [n for n in every if any(table.get(n) != tables[0].get(n) for table in tables)]
    return [{name: table.get(name) for name in names} for table in tables]
