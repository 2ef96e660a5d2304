"""What a comparison will play: at which points, and which guests at each."""

import contextlib
import dataclasses
import itertools
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cvno_baselines import shipped_agents
from cvno_baselines.agent import Agent
from cvno_baselines.learned.frozen import require_playable
from cvno_baselines.learned.storage import DESCRIPTION, SHIPPED, read_description
from cvno_baselines.stack.left_out import left_out, only_the_scenario
from cvno_baselines.stack.made_for import MadeFor
from cvno_gym import Scenario, Series, Trace
from cvno_gym.inner import (
    CODE_FIELDS,
    FIELDS,
    NON_NEGATIVE,
    ScenarioSource,
    functions_of,
    scenario_from_dict,
)
from cvno_train.agents import Guest, StoredAgent, guest_of
from cvno_train.comparison.contest import Home
from cvno_train.comparison.joining import frozen_at
from cvno_train.comparison.results import points_of, read_results
from cvno_train.comparison.schema import Results, Value
from cvno_train.provenance import unchecked, what_differs

Axis = Sequence[object] | Mapping[Any, ScenarioSource]
"""The values that a study gives to a name, or a whole scenario for each value of a new name."""


@dataclass
class Point:
    """One scenario and penalty to compare at. A study has several."""

    scenario: Scenario
    penalty: float
    values: dict[str, Value] = field(default_factory=dict)
    """What tells it from the other points of a study."""
    guests: list[Guest] = field(default_factory=list)
    frozen: Home | None = None

    @property
    def home(self) -> Home:
        return self.frozen or Home(self.scenario, self.penalty)


@dataclass
class Entries:
    """All that a user has named."""

    guests: list[Guest] = field(default_factory=list)
    swept: list[Guest] = field(default_factory=list)
    """The runs of sweep folders, each of which plays its own scenario."""
    earlier: dict[str, Results] = field(default_factory=dict)
    """Stored results, by their path."""
    env: ScenarioSource | None = None
    """Of which only the scenario is played."""
    left_out: list[str] = field(default_factory=list)
    """A sentence for each thing among all this that the comparison does without."""

    @classmethod
    def read(
        cls,
        sources: Iterable[tuple[str, object]],
        trust_pickles: bool,
        env: ScenarioSource | None = None,
    ) -> "Entries":
        """Find the agents, or name all those that cannot be found."""
        entries, errors = cls(env=env, left_out=only_the_scenario(env)), []
        for name, source in sources:
            path = Path(os.path.expanduser(source)) if isinstance(source, str | Path) else None
            runs = sorted(path.glob(f"*/{DESCRIPTION}")) if path and path.is_dir() else []
            try:
                if path and path.suffix == ".json" and path.name != DESCRIPTION:
                    entries.earlier[str(source)] = read_results(path)
                elif path and runs and not (path / DESCRIPTION).exists():
                    for run in (description.parent for description in runs):
                        entries._add(entries.swept, guest_of(f"{name.rstrip('/')}/{run.name}", run))
                else:
                    entries._add(entries.guests, guest_of(name, source, trust_pickles))
            except ValueError as error:
                errors.append(str(error))
        if errors:
            raise ValueError("; ".join(errors))
        return entries

    def _add(self, guests: list[Guest], guest: Guest) -> None:
        if same := _same_run(guest, guests):
            self.left_out.append(f"{guest.name} is the same run as {same.name}, and counts once")
        else:
            guests.append(guest)

    def points(
        self,
        axes: Mapping[str, Axis],
        penalty: float | None,
        network: Callable[[Scenario | None, dict[str, object]], Scenario],
        network_chosen: bool,
        frozen: bool = False,
    ) -> list[Point]:
        """Return a point for each combination of the `axes`, unless the entries bring their own.

        `network` makes its scenario, from the entries' own if they have one, and the changes.
        """
        lends = network_chosen and any(functions_of(r.scenario) for r in self.swept if r.scenario)
        others_chosen = bool(axes) or penalty is not None or (network_chosen and not lends)
        own = self._own_points(others_chosen)
        if frozen and not axes and not (own and own[0].frozen):
            raise ValueError("--frozen is for a study: say with --vary what changes")
        if own:
            return [_with_functions(point, network(None, {})) for point in own] if lends else own
        scenario, usual = self._usual_task()
        penalty = next(c for c in (penalty, usual, 0.1) if c is not None)
        points = []
        for chosen in itertools.product(*axes.values()):
            changes = dict(zip(axes, chosen, strict=True))
            values = {name: _as_value(value) for name, value in changes.items()}
            changes.pop("backlog_penalty", None)
            for name, axis in axes.items():
                if isinstance(axis, Mapping):
                    changes["scenario"] = axis[changes.pop(name)]
            here = NON_NEGATIVE.number("--backlog-penalty", values.get("backlog_penalty", penalty))
            points.append(Point(network(scenario, changes), here, values))
        if frozen:
            home = Home(network(scenario, {}), NON_NEGATIVE.number("--backlog-penalty", penalty))
            for point in points:
                require_playable(home.scenario, point.scenario)
                point.frozen = home
        return points

    def _usual_task(self) -> tuple[Scenario | None, float | None]:
        """Return the scenario and penalty of the first trained agent, or else of stored results."""
        for guest in self.guests:
            if guest.scenario:
                return guest.made_for
        for results in self.earlier.values():
            first = points_of(results)[0]
            return frozen_at(first) or _task_of(first)
        return None, None

    def _own_points(self, others_chosen: bool) -> list[Point]:
        """Return the points that a sweep brings with it, or else by default a stored study."""
        if self.swept and others_chosen:
            raise ValueError(
                "the runs of a sweep play their own scenario and penalty: to choose those, or to "
                "vary them, name the run folders instead"
            )
        tasks = [run.made_for for run in self.swept]
        if not tasks and not others_chosen and not any(guest.scenario for guest in self.guests):
            stored = next((r["points"] for r in self.earlier.values() if "points" in r), [])
            return [Point(*_task_of(p), p["values"], frozen=frozen_at(p)) for p in stored]
        points = [
            Point(s, penalty) for s, penalty in dict.fromkeys(tasks) if s and penalty is not None
        ]
        described = [
            {name: getattr(p.scenario, name) for name in FIELDS} | {"backlog_penalty": p.penalty}
            for p in points
        ]
        for point, values in zip(points, _differences(described), strict=True):
            point.values = {name: _as_value(value) for name, value in values.items()}
        return sorted(points, key=lambda point: [*map(_numbers_in, point.values.values())])

    def fill(self, points: Sequence[Point], with_shipped: bool) -> list[str]:
        """Give each point its guests, or name all those that cannot play there.

        Return a sentence for each thing that is left out, for all guests or for one.
        """
        labels, errors, dropped = _labels(self.guests, self.swept), [], [*self.left_out]
        for point in points:
            swept = [run for run in self.swept if run.made_for == (point.scenario, point.penalty)]
            for guest in (*self.guests, *swept):
                try:
                    agent = guest.check(point.home.scenario)
                except ValueError as error:
                    errors.append(str(error))
                    continue
                lost = [s for s in left_out(self.env, agent) if s not in self.left_out]
                dropped += [f"for {guest.name}, {sentence}" for sentence in lost]
                notes = [*guest.notes, *(f"For {guest.name}, {sentence}." for sentence in lost)]
                notes += _away_from_home(guest, agent, point)
                if guest.scenario:
                    doubts = unchecked(point.home.scenario, guest.scenario, guest.name)
                    notes += [f"Note: {doubt}." for doubt in doubts]
                label = labels.get(id(guest))
                point.guests.append(dataclasses.replace(guest, label=label, notes=tuple(notes)))
            if with_shipped:
                point.guests += _shipped(point)
        if errors:
            raise ValueError("; ".join(dict.fromkeys(errors)))
        return [*dict.fromkeys(dropped)]


def _task_of(stored: Results) -> tuple[Scenario, float]:
    return scenario_from_dict(stored["scenario"]), stored["backlog_penalty"]


def _with_functions(point: Point, lender: Scenario) -> Point:
    """Give a sweep's point the functions that its run folders only name."""
    scenario = point.scenario.replace(**{name: getattr(lender, name) for name in CODE_FIELDS})
    if scenario != point.scenario:
        raise ValueError(f"{what_differs(scenario, point.scenario)} differs from the sweep's")
    for note in unchecked(scenario, point.scenario, "the sweep"):
        warnings.warn(note, stacklevel=1)
    return dataclasses.replace(point, scenario=scenario)


def _differences(tables: Sequence[Mapping[str, object]]) -> list[dict[str, object]]:
    """Keep of each table the entries in which they are not all alike."""
    every = dict.fromkeys(itertools.chain(*tables))
    names = [n for n in every if any(table.get(n) != tables[0].get(n) for table in tables)]
    return [{name: table.get(name) for name in names} for table in tables]


def _as_value(value: object) -> Value:
    """Return a number, even a typed one, as a number, and anything else as text."""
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


def _numbers_in(value: Value) -> list[float]:
    return [float(text) for text in re.findall(r"\d+(?:\.\d+)?(?:e[-+]?\d+)?", str(value))]


def _same_run(guest: Guest, others: list[Guest]) -> Guest | None:
    """Find a stored run among others by the content of its files, however its path is spelt."""
    stored = isinstance(guest.make, StoredAgent)
    return next((other for other in others if stored and other.make == guest.make), None)


def _away_from_home(guest: Guest, agent: Agent | None, point: Point) -> list[str]:
    """Return a note if a guest was made for another scenario or penalty than this point's."""
    own = guest.made_for if agent is None else MadeFor.of(agent)
    own = MadeFor(guest.scenario or own.scenario, own.penalty)
    unlike = own.unlike(*point.home)
    verb = "trained with" if guest.scenario else "made for"
    return [f"{guest.name} was {verb} another {unlike}."] if unlike else []


def _labels(named: list[Guest], swept: list[Guest]) -> dict[int, str]:
    """Give one label to runs that differ only in their seed, or in a sweep in their point too.

    A named run that is the only one of its kind keeps its name.
    """
    families: dict[tuple[str, str, bool], list[Guest]] = {}
    for run in (*(guest for guest in named if guest.settings), *swept):
        kind = run.settings["policy"], run.settings["algo"].upper()
        families.setdefault((*kind, any(run is other for other in swept)), []).append(run)
    labels = {}
    for (policy, algo, in_sweep), family in families.items():
        recipes = [
            run.settings | {name: getattr(run.scenario, name) for name in FIELDS} for run in family
        ]
        unlabelled = {"seed", *(("backlog_penalty", *FIELDS) if in_sweep else ())}
        changes = [
            [f"{name}={_as_value(value)}" for name, value in own.items() if name not in unlabelled]
            for own in _differences(recipes)
        ]
        texts = [" ".join([policy, algo, *words]) for words in changes]
        for run, text in zip(family, texts, strict=True):
            alike = [other for other, same in zip(family, texts, strict=True) if same == text]
            starts = {(r.settings["seed"], r.made_for) for r in alike}
            if len(starts) == len(alike) and (in_sweep or len(alike) > 1):
                labels[id(run)] = f"{text} (named)" if swept and not in_sweep else text
    return labels


def _shipped(point: Point) -> list[Guest]:
    guests, task = [], (point.home.scenario.replace(two_stage=False), point.home.penalty)
    for name in shipped_agents():
        own = read_description(SHIPPED / name)
        named = any(guest.name == name for guest in point.guests)
        if (own.scenario, own.backlog_penalty) == task and not named:
            try:
                guest = guest_of(name, SHIPPED / name)
            except ModuleNotFoundError as error:
                warnings.warn(f"comparing the controllers only. {error}", stacklevel=1)
                break
            label = f"shipped {name.rpartition('-')[0]}"
            if not _same_run(guest, point.guests):
                guests.append(dataclasses.replace(guest, label=label, shipped=True))
    return guests
