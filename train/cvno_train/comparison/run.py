"""Running a comparison or a study, from its plan to its results."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from cvno_baselines.simulation.effort import ROUGH, data_caveats
from cvno_baselines.simulation.lengths import checked_lengths, usual_slots
from cvno_baselines.simulation.luck import is_all_known
from cvno_baselines.simulation.seeds import part_of
from cvno_gym.files.scenario_file import scenario_to_dict
from cvno_gym.guards.checks import Range, hint, is_list
from cvno_gym.scenario import recordings_of, require_functions
from cvno_train.comparison import joining
from cvno_train.comparison.config import EvaluationConfig
from cvno_train.comparison.entries import Entries
from cvno_train.comparison.plan import StudyPoint
from cvno_train.comparison.results import points_of
from cvno_train.comparison.rows import printable
from cvno_train.comparison.schedule import Schedule
from cvno_train.comparison.schema import FORMAT_VERSION, Results
from cvno_train.comparison.standings import with_standings
from cvno_train.comparison.tasks import run_tasks
from cvno_train.system.parallel import cluster, threads, usable_cores
from cvno_train.system.provenance import versions

OnTaskEnd = Callable[[float, str], object]
"""A progress callback, given the share of the work that is done and a line on the latest task."""

_ROUNDS = {Schedule.tuning: 0.3, Schedule.matches: 0.45, Schedule.rescues: 0.25}
"""The rounds of tasks, each with its share of the progress bar."""
_EFFORT_OF_USERS_CODE = 10  # in tasks of compiled code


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
    control_variates: bool | None = None
    baselines: Sequence[str] | None = None


class ComparisonRun:
    """One comparison or study. The constructor checks everything, and `finish` does the work."""

    def __init__(self, points: list[StudyPoint], entries: Entries, options: Options) -> None:
        self._points, self._options, self._entries = points, options, entries
        if options.shield is not None:
            Range(1, 1e8).number("the shield's allowance", options.shield)
        workers = usable_cores() if options.workers is None else options.workers
        self._workers = Range(1).integer("workers", workers)
        if any(point.scenario.process or point.training_task.scenario.process for point in points):
            self._workers = 1  # A user's function need not be safe in threads.
        for point in points:
            require_functions(point.scenario)
            require_functions(point.training_task.scenario)
        self._configs = [self._config(point) for point in points]
        for caveat in dict.fromkeys(c for config in self._configs for c in _caveats(config)):
            warnings.warn(caveat, stacklevel=4)
        for path, results in entries.earlier.items():
            joining.require_paired(results, path, [*map(self._conditions, self._configs)])
        _require_known(options.baselines, self._configs)
        self._schedules = []
        for point, config in zip(points, self._configs, strict=True):
            field = joining.stored_field(entries.earlier.values(), self._conditions(config))
            cheap = self._config(point, cheap=True)
            self._schedules.append(
                Schedule(config, cheap, options.baselines, point.agents, options.shield, field)
            )

    def finish(self, command: str, report: OnTaskEnd) -> Results:
        self._play(report)
        head: Results = {"format_version": FORMAT_VERSION, "command": command}
        points = [head | self._results(index) for index in range(len(self._points))]
        for path, results in self._entries.earlier.items():
            joining.join(results, path, points)
        points = [_with_notes_of_rows(with_standings(point)) for point in points]
        return head | {"points": points} if self._points[0].values else points[0]

    def _play(self, report: OnTaskEnd) -> None:
        address, done = self._options.scheduler, 0.0
        with cluster(address) if address else threads(self._workers) as pool:
            for tasks_of, share in _ROUNDS.items():
                tasks = [task for schedule in self._schedules for task in tasks_of(schedule)]
                efforts = {t: _EFFORT_OF_USERS_CODE if t.has_users_code else 1 for t in tasks}
                for task in run_tasks(tasks, pool, bool(address), self._options.cache):
                    done += share * efforts[task] / sum(efforts.values())
                    report(done, f"finished {task.name}")

    def _config(self, point: StudyPoint, cheap: bool = False) -> EvaluationConfig:
        """Return the evaluation config of a point.

        `cheap` is for the baselines, which keep the usual `max_slots` for a verdict even with
        `--quick`.
        """
        options, scenario = self._options, point.scenario
        seeds = 64 if scenario.operators == 1 else 32  # A tournament has many matches to play.
        usual: dict[str, Any] = {"seeds": seeds, "burn_in": 3000, "slots": None, "max_slots": None}
        usual["control_variates"] = True
        rough_slots = usual_slots(scenario, control_variates=False) // 5
        if options.quick:
            usual |= {"seeds": 32, "slots": rough_slots}
            if scenario.operators == 1:  # Among rivals, multipliers must first adapt to each.
                usual["burn_in"] = 1500
            if options.control_variates is not False and is_all_known(scenario):
                usual["slots"] = min(rough_slots, 1000)
        stored = self._stored_point(point)
        if stored and (stored["quick"] or not options.quick):
            usual |= {name: stored[name] for name in joining.PAIRED_BY}
        given = {name: value for name in usual if (value := getattr(options, name)) is not None}
        if options.quick:
            most = options.slots or max(usual["slots"], rough_slots)
            usual["max_slots"] = (16 if cheap else 4) * most
        lengths = checked_lengths(scenario, **usual | given)
        effort = ROUGH if options.quick else 1.0
        return EvaluationConfig(scenario, point.penalty, lengths, effort, point.frozen)

    def _stored_point(self, point: StudyPoint) -> Results | None:
        """Return the first of the earlier results, which gives a point its default lengths."""
        if not self._entries.earlier:
            return None
        stored = points_of(next(iter(self._entries.earlier.values())))
        return next((each for each in stored if each["values"] == point.values), stored[0])

    def _results(self, index: int) -> Results:
        """Return the results of one point, with rows that are not yet ranked."""
        config, played = self._configs[index], self._schedules[index].results()
        ignored = [printable(f"Note: {sentence}.") for sentence in self._entries.ignored]
        return {
            "values": self._points[index].values,
            **played,
            "notes": [*ignored, *played["notes"], *_scenario_notes(config)],
            "pmc_curve_paired": config.worlds_differ,
            **self._conditions(config),
            "versions": versions(),
        }

    def _conditions(self, config: EvaluationConfig) -> Results:
        """Return the part of the results that says what was played, and is known beforehand."""
        scenario, lengths = part_of(config.scenario, "evaluation"), config.lengths
        conditions: Results = {
            "quick": self._options.quick,
            "backlog_penalty": config.penalty,
            "seeds": list(lengths.seeds),
            "burn_in": lengths.burn_in,
            "slots": lengths.slots,
            "control_variates": lengths.control_variates,
            "collision_limits": scenario.limits.tolist(),
            "scenario": scenario_to_dict(scenario),
            "has_process": scenario.process is not None,
        }
        if config.frozen:
            training_task = scenario_to_dict(part_of(config.frozen.scenario, "evaluation"))
            conditions["frozen"] = {
                "scenario": training_task,
                "backlog_penalty": config.frozen.penalty,
            }
        return conditions


def _require_known(chosen: Sequence[str] | None, configs: list[EvaluationConfig]) -> None:
    """Refuse the name of a baseline that plays at none of the points."""
    if chosen is None:
        return
    if not is_list(chosen):
        raise TypeError(f'baselines must be a list of names, as in ["PMC"], not {chosen!r}')
    known = [*dict.fromkeys(name for config in configs for name in config.baselines)]
    for name in chosen:
        if name not in known and not (name == "PMC" and "M-PMC" in known):
            raise ValueError(
                f"{name!r} is no baseline of this scenario, which has {', '.join(known)}"
                + hint(name, known)
            )


def _with_notes_of_rows(point: Results) -> Results:
    of_rows = (note for row in point["agents"] for note in row["notes"])
    return point | {"notes": [*dict.fromkeys([*point["notes"], *of_rows])]}


def _caveats(config: EvaluationConfig) -> list[str]:
    return data_caveats(part_of(config.scenario, "evaluation"), config.lengths.slots)


def _scenario_notes(config: EvaluationConfig) -> Iterator[str]:
    for name, recording in recordings_of(config.scenario).items():
        if recording.part == "all" or recording.train_share == 1:
            yield f"Tuning and evaluation replay the same slots of this {name}."
    yield from (f"Note: {caveat}." for caveat in _caveats(config))
    if config.scenario.process:
        yield "The scenario has a process of its own, known here only by its first draws."
    if names := [*(config.scenario.extra_costs or ()), *(config.scenario.extra_limits or ())]:
        tuned = "" if config.frozen else ", and are only tuned under them"
        yield (
            f"The baselines do not see the scenario's own functions ({', '.join(names)}){tuned}. "
            "The bound leaves them out."
        )
