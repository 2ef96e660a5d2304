"""Running a comparison or a study, from its plan to its results."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from cvno_baselines.evaluation import checked_lengths
from cvno_baselines.measuring.effort import ROUGH, series_caveats
from cvno_baselines.measuring.seeds import part_of
from cvno_gym.inner import Range, recordings_of, require_functions, scenario_to_dict
from cvno_train.agents import Guest, StoredAgent
from cvno_train.comparison import joining
from cvno_train.comparison.baselines import Contest, Played, Task, baseline_tasks, play_guest
from cvno_train.comparison.plan import Entries, Point
from cvno_train.comparison.results import points_of
from cvno_train.comparison.schema import FORMAT_VERSION, Results, Row
from cvno_train.comparison.standings import with_standings
from cvno_train.comparison.tasks import run_tasks
from cvno_train.comparison.tournament import Tournament
from cvno_train.provenance import versions
from cvno_train.training.workers import usable_cores


class Options(NamedTuple):
    """The flags of `cvno compare` that say how to play."""

    seeds: int | Sequence[int] | None = None
    burn_in: int | None = None
    slots: int | None = None
    max_slots: int | None = None
    quick: bool = False
    shield: float | None = None
    shipped: bool = True
    workers: int | None = None
    scheduler: str | None = None
    cache: bool = True


class Run:
    """One comparison or study. Making it checks everything, so `finish` is only the long work."""

    def __init__(self, points: list[Point], entries: Entries, options: Options) -> None:
        self._points, self._options, self._entries = points, options, entries
        if options.shield is not None:
            Range(1, 1e8).number("the shield's allowance", options.shield)
        workers = usable_cores() if options.workers is None else options.workers
        self._workers = Range(1).integer("workers", workers)
        if any(point.scenario.process for point in points):
            self._workers = 1  # A user's function need not be safe in threads.
        for point in points:
            require_functions(point.scenario)
        self._contests = [self._contest(point) for point in points]
        for caveat in dict.fromkeys(c for contest in self._contests for c in _caveats(contest)):
            warnings.warn(caveat, stacklevel=4)
        for path, results in entries.earlier.items():
            joining.require_paired(results, path, [*map(_conditions, self._contests)])
        self._baselines = [baseline_tasks(self._contest(point, cheap=True)) for point in points]
        self._tournaments = {
            index: Tournament(self._contest(point, cheap=True), point.guests, options.shield)
            for index, point in enumerate(points)
            if point.scenario.operators > 1
        }
        self._guests = [
            [
                (g, self._guest_task(g, contest))
                for g in point.guests
                if point.scenario.operators == 1
            ]
            for point, contest in zip(points, self._contests, strict=True)
        ]
        self.steps = sum(map(len, self._baselines)) + sum(map(len, self._guests))
        self.steps += sum(tournament.steps for tournament in self._tournaments.values())

    def finish(self, command: str, announce: Callable[[str], object]) -> Results:
        outcomes: dict[Task, Played] = {}
        shared, own = self._first_tasks()
        while shared or own:
            for task, name, outcome in self._play(shared, own):
                outcomes[task] = outcome
                announce(f"finished {name}")
            rounds = [tournament.waiting(outcomes) for tournament in self._tournaments.values()]
            shared, own = ({t: n for r in rounds for t, n in r[part].items()} for part in (0, 1))

        head: Results = {"format_version": FORMAT_VERSION, "command": command}
        points = [head | self._results(index, outcomes) for index in range(len(self._points))]
        for path, results in self._entries.earlier.items():
            joining.join(results, path, points)
        points = [_with_notes_of_rows(with_standings(point)) for point in points]
        return head | {"points": points} if self._points[0].values else points[0]

    def _first_tasks(self) -> tuple[dict[Task, str], dict[Task, str]]:
        """Return by name the tasks to share out, and those that run a user's code."""
        shared: dict[Task, str] = {}
        own: dict[Task, str] = {}
        for index, point in enumerate(self._points):
            baselines, guests = self._baselines[index], self._guests[index]
            where = "".join(f", {name}={value}" for name, value in point.values.items())
            named = [(task, name + where) for name, task in baselines.items()]
            stored = [(t, g.name + where) for g, t in guests if isinstance(g.make, StoredAgent)]
            # Networks hold the GIL much of the time, so they are spread among the compiled tasks.
            pairs = itertools.zip_longest(stored, named[:2], named[2:4])
            shared |= dict([*filter(None, itertools.chain(*pairs)), *named[4:]])
            own |= {task: guest.name + where for guest, task in guests if task not in shared}
        return shared, own

    def _play(
        self, shared: dict[Task, str], own: dict[Task, str]
    ) -> Iterator[tuple[Task, str, Played]]:
        """Yield each task as it ends. A user's code may share state, so it plays last and alone."""
        scheduler, cached = self._options.scheduler, self._options.cache
        for task, outcome in run_tasks([*shared], self._workers, scheduler, cached):
            yield task, shared[task], outcome
        for task, name in own.items():
            yield task, name, task()

    def _contest(self, point: Point, cheap: bool = False) -> Contest:
        """Return how to play. Agents that are `cheap` get as long for a verdict as ever."""
        options, scenario = self._options, point.scenario
        seeds = 64 if scenario.operators == 1 else 32  # A tournament has many matches to play.
        usual: dict[str, Any] = {"seeds": seeds, "burn_in": 3000, "slots": None, "max_slots": None}
        if options.quick:
            slots = checked_lengths(scenario, **usual).slots // 5
            usual = {"seeds": 32, "burn_in": 1500, "slots": slots}
            usual["max_slots"] = None if cheap else 4 * (options.slots or slots)
        for results in list(self._entries.earlier.values())[: not options.quick]:
            points = [p for p in points_of(results) if p["values"] == point.values]
            stored = (points or points_of(results))[0]
            usual |= {name: stored[name] for name in ("seeds", "burn_in", "slots")}
        given = {name: value for name in usual if (value := getattr(options, name)) is not None}
        effort = ROUGH if options.quick else 1.0
        return Contest(scenario, point.penalty, checked_lengths(scenario, **usual | given), effort)

    def _guest_task(self, guest: Guest, contest: Contest) -> Task:
        allowance = None if guest.shipped else self._options.shield
        return partial(play_guest, contest, guest.make, allowance, not guest.shipped)

    def _results(self, index: int, outcomes: dict[Task, Played]) -> Results:
        """Gather what was played at one point. Its rows have no standings yet."""
        contest = self._contests[index]
        baselines = {name: outcomes[task] for name, task in self._baselines[index].items()}
        guests = [(guest, outcomes[task]) for guest, task in self._guests[index]]
        if tournament := self._tournaments.get(index):
            baselines["PMC"] = tournament.baselines(outcomes) | {"pmc_curve": []}
            guests = [(g, tournament.outcome(g.name, outcomes)) for g in self._points[index].guests]
        rows = [row for outcome in baselines.values() for row in outcome["rows"]]
        notes = [_printable(f"Note: {sentence}.") for sentence in self._entries.left_out]
        notes += [note for outcome in baselines.values() for note in outcome.get("notes", ())]
        failures = []
        for guest, outcome in guests:
            if "error" in outcome:
                failures.append({"name": _printable(guest.name), "error": outcome["error"]})
            rows += [_named(row, guest) for row in outcome.get("rows", ())]
        return {
            "values": self._points[index].values,
            "quick": self._options.quick,
            "agents": rows,
            "failures": failures,
            "notes": [*notes, *_scenario_notes(contest)],
            "bounds": baselines["the bounds"]["bounds"],
            "pmc_curve": baselines["PMC"]["pmc_curve"],
            "pmc_curve_paired": contest.worlds_differ,
            **_conditions(contest),
            "versions": versions(),
        }


def _conditions(contest: Contest) -> Results:
    """Return the part of the results that says what was played, and is known beforehand."""
    scenario, lengths = part_of(contest.scenario, "evaluation"), contest.lengths
    return {
        "backlog_penalty": contest.penalty,
        "seeds": list(lengths.seeds),
        "burn_in": lengths.burn_in,
        "slots": lengths.slots,
        "collision_limits": scenario.limits.tolist(),
        "scenario": scenario_to_dict(scenario),
        "has_process": scenario.process is not None,
    }


def _named(row: Row, guest: Guest) -> Row:
    name, ending = _printable(guest.name), row["name"]
    return row | {
        "name": name + ending,
        "agent": (guest.label or name) + ending,
        "weights_sha256": guest.weights_sha256,
        "finished": guest.finished,
        "recipe": guest.recipe,
        "training_seed": guest.settings.get("seed"),
        "notes": [*map(_printable, guest.notes)],
    }


def _with_notes_of_rows(point: Results) -> Results:
    of_rows = (note for row in point["agents"] for note in row["notes"])
    return point | {"notes": [*dict.fromkeys([*point["notes"], *of_rows])]}


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _caveats(contest: Contest) -> list[str]:
    return series_caveats(part_of(contest.scenario, "evaluation"), contest.lengths.slots)


def _scenario_notes(contest: Contest) -> Iterator[str]:
    for name, recording in recordings_of(contest.scenario).items():
        if recording.part == "all" or recording.train_share == 1:
            yield f"Tuning and evaluation replay the same slots of this {name}."
    yield from (f"Note: {caveat}." for caveat in _caveats(contest))
    if contest.scenario.process:
        yield "The scenario has a process of its own, which these results name only by its hash."
    if names := [*(contest.scenario.extra_costs or ()), *(contest.scenario.extra_limits or ())]:
        yield (
            f"The baselines do not see the scenario's own functions ({', '.join(names)}), and are "
            "only tuned under them. The bound leaves them out."
        )
