"""Choosing the points of a comparison, from a sweep, a stored study or a grid of values."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from cvno_baselines.environment import USUAL_PENALTY
from cvno_baselines.learned.frozen import require_playable
from cvno_baselines.learned.training_task import TrainingTask
from cvno_gym import Scenario, Series, Trace
from cvno_gym.fading import gain_distribution_of
from cvno_gym.files.scenario_file import scenario_from_dict
from cvno_gym.guards.checks import NON_NEGATIVE
from cvno_gym.guards.user_function import draws_set_by
from cvno_gym.presets import ScenarioSource
from cvno_gym.scenario import CODE_FIELDS, FIELDS, functions_of
from cvno_train.comparison.agents import AgentSpec
from cvno_train.comparison.entries import Entries
from cvno_train.comparison.joining import frozen_at
from cvno_train.comparison.results import points_of
from cvno_train.comparison.schema import Results, Value
from cvno_train.system.provenance import unchecked, what_differs

StudyAxis = Sequence[object] | Mapping[Any, ScenarioSource]
"""The values that a study gives to a name, or a whole scenario for each value of a new name."""

_DRAW_OF = {
    **dict.fromkeys(("idle_probability", "idle_to_idle", "busy_to_idle", "trace"), "idle"),
    **dict.fromkeys(("channel_kinds", "channel_change_probability"), "idle"),
    **dict.fromkeys(("leasing_prices", "leasing_price_probabilities"), "leasing_price"),
    **dict.fromkeys(("leasing_price_persistence", "leasing_price_series"), "leasing_price"),
    **dict.fromkeys(("gain_scale", "gain_correlation", "gain_series"), "gain"),
    "gain_distribution": "gain",
    "market_probabilities": "market",
    "leasing_availability": "offered",
}
"""The draw of a slot whose law each of these fields gives."""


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


class Request(NamedTuple):
    """The user's choice of the scenarios and backlog penalties to compare at."""

    axes: Mapping[str, StudyAxis]
    """The values of each name that a study varies."""
    penalty: float | None
    make_scenario: Callable[[Scenario | None, dict[str, object]], Scenario]
    """A function of a default scenario and some changes, which returns the changed scenario.

    If the user has chosen a scenario, it replaces the default.
    """
    scenario_chosen: bool
    frozen: bool = False


def plan_points(entries: Entries, request: Request) -> list[StudyPoint]:
    """Return the points to compare at, as yet without their agents."""
    if entries.swept:
        points = _points_of_a_sweep(entries, request)
    else:
        points = _points_of_a_stored_study(entries, request) or _points_of_a_grid(entries, request)
    if request.frozen and not (points[0].values and points[0].frozen):
        raise ValueError("--frozen is for a study: say with --vary what changes")
    return points


def _points_of_a_sweep(entries: Entries, request: Request) -> list[StudyPoint]:
    """Return a point for each task that the runs of a sweep were trained on.

    A run folder cannot hold a scenario's functions. So a scenario may be chosen for such runs, and
    then only lends them its functions.
    """
    tasks = dict.fromkeys(run.run_task for run in entries.swept)
    points = [StudyPoint(*task) for task in tasks if task]
    needs_functions = any(functions_of(point.scenario) for point in points)
    chosen = request.scenario_chosen
    if request.axes or request.penalty is not None or (chosen and not needs_functions):
        raise ValueError(
            "the runs of a sweep play their own scenario and penalty: to choose those, or to "
            "vary them, name the run folders instead"
        )
    described = [
        {name: getattr(point.scenario, name) for name in FIELDS}
        | {"backlog_penalty": point.penalty}
        for point in points
    ]
    for point, values in zip(points, differences(described), strict=True):
        point.values = {name: as_value(name, value) for name, value in values.items()}
    points.sort(key=lambda point: [*map(_numbers_in, point.values.values())])
    for point in points:
        _refuse_replaced_draws(point.scenario, point.values)
    if chosen:
        return [_with_functions(point, request.make_scenario(None, {})) for point in points]
    return points


def _with_functions(point: StudyPoint, lender: Scenario) -> StudyPoint:
    """Give a sweep's point the functions that its run folders only name."""
    scenario = point.scenario.replace(**{name: getattr(lender, name) for name in CODE_FIELDS})
    if scenario != point.scenario:
        raise ValueError(f"{what_differs(scenario, point.scenario)} differs from the sweep's")
    for note in unchecked(scenario, point.scenario, "the sweep"):
        warnings.warn(note, stacklevel=1)
    return replace(point, scenario=scenario)


def _numbers_in(value: Value) -> list[float]:
    return [float(text) for text in re.findall(r"\d+(?:\.\d+)?(?:e[-+]?\d+)?", str(value))]


def _points_of_a_stored_study(entries: Entries, request: Request) -> list[StudyPoint]:
    """Return a stored study's points, or none if a flag or a trained agent sets the scenario."""
    if request.axes or request.penalty is not None or request.scenario_chosen:
        return []
    if any(spec.scenario for spec in entries.agents):
        return []
    stored = next((r["points"] for r in entries.earlier.values() if "points" in r), [])
    return [StudyPoint(*_task_of(p), p["values"], frozen=frozen_at(p)) for p in stored]


def _points_of_a_grid(entries: Entries, request: Request) -> list[StudyPoint]:
    """Return a point for each combination of the axes. Without any axis, that is one point."""
    default, penalty = _default_task(entries)
    if request.penalty is not None:
        penalty = request.penalty
    points = []
    for chosen in itertools.product(*request.axes.values()):
        changes = dict(zip(request.axes, chosen, strict=True))
        values = {name: as_value(name, value) for name, value in changes.items()}
        changes.pop("backlog_penalty", None)
        for name, axis in request.axes.items():
            if isinstance(axis, Mapping):
                changes["scenario"] = axis[changes.pop(name)]
        here = NON_NEGATIVE.number("--backlog-penalty", values.get("backlog_penalty", penalty))
        points.append(StudyPoint(request.make_scenario(default, changes), here, values))
    for point in points:
        _refuse_replaced_draws(point.scenario, request.axes)
    if request.frozen:
        penalty = NON_NEGATIVE.number("--backlog-penalty", penalty)
        task = TrainingTask(request.make_scenario(default, {}), penalty)
        for point in points:
            require_playable(task.scenario, point.scenario)
            point.frozen = task
    return points


def _refuse_replaced_draws(scenario: Scenario, varied: Iterable[str]) -> None:
    """Refuse a study that varies the law of a draw which the scenario's process replaces."""
    for name in varied:
        draw = _DRAW_OF.get(name)
        if draw and scenario.process and draw in draws_set_by(scenario.process):
            raise ValueError(
                f"the scenario's process sets {draw!r}, so varying {name} would change only what "
                "the agents believe: give a scenario with its own process for each value"
            )


def _default_task(entries: Entries) -> tuple[Scenario | None, float]:
    """Return the task of the first stored agent, else of stored results, else of a live agent."""
    penalty = next((s.penalty for s in entries.agents if s.penalty is not None), USUAL_PENALTY)
    if trained := next((spec for spec in entries.agents if spec.scenario), None):
        return trained.run_task or (trained.scenario, penalty)
    if results := next(iter(entries.earlier.values()), None):
        first = points_of(results)[0]
        return frozen_at(first) or _task_of(first)
    return next((spec.made_for for spec in entries.agents if spec.made_for), None), penalty


def _task_of(stored: Results) -> TrainingTask:
    return TrainingTask(scenario_from_dict(stored["scenario"]), stored["backlog_penalty"])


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
