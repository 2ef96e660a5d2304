"""Reading what folders hold of a learner's runs: their logs, and any validation scores."""

import csv
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cvno_baselines.learned.storage import DESCRIPTION
from cvno_baselines.monitoring import log_file
from cvno_baselines.monitoring.log_file import Log
from cvno_baselines.monitoring.meter import Reading
from cvno_baselines.simulation.rollout import steps_per_slot
from cvno_baselines.simulation.seeds import part_of
from cvno_gym import Scenario
from cvno_gym.inner import expanded, scenario_from_dict
from cvno_train.provenance import what_differs
from cvno_train.training.run_folder import CURVE_DATA, RunFolder


class LoggedTask(NamedTuple):
    """What a run has played."""

    scenario: Scenario
    penalty: float
    rivals: list[dict[str, Any]] | None
    """The rivals as a log describes them. A run folder without a log does not tell."""

    def unlike(self, other: "LoggedTask") -> str | None:
        """Name what differs in another task, if anything does."""
        if self.scenario != other.scenario:
            return what_differs(self.scenario, other.scenario)
        if self.penalty != other.penalty:
            return f"the backlog penalty ({self.penalty:g} and {other.penalty:g})"
        if None not in (self.rivals, other.rivals) and self.rivals != other.rivals:
            return "the rivals"
        return None


class LoggedRun(NamedTuple):
    """One run of a learner."""

    folder: Path
    task: LoggedTask
    tuned_start: bool
    readings: Reading | None
    """The totals from slot 0 on, with a first axis over the windows. An old run folder has none."""
    controls: list[str]
    validations: np.ndarray
    """The slots and the score of each validation, in two rows. Only a run folder has any."""

    def at(self, slots: np.ndarray) -> Reading:
        """Return the totals after so many slots, interpolated within the windows."""
        assert self.readings is not None
        return _interpolated(self.readings, slots)


def read_runs(folder: str | os.PathLike[str]) -> list[LoggedRun]:
    """Return the runs in a folder, or if it has none of its own, those in the folders inside it."""
    path = expanded(folder)
    if not path.is_dir():
        raise ValueError(f"{path} is not a folder")
    runs = _own_runs(path)
    if not runs:
        runs = [
            run for inner in sorted(path.iterdir()) if inner.is_dir() for run in _own_runs(inner)
        ]
    if not runs:
        raise ValueError(f"{path} has no learning log with any slots, and no validated run")
    return runs


def _own_runs(folder: Path) -> list[LoggedRun]:
    logged = (
        _merged(folder, [*map(log_file.read_log, p)]) for p in log_file.runs_in(folder).values()
    )
    runs = [run for run in logged if run is not None]
    if not ((folder / DESCRIPTION).exists() and (folder / CURVE_DATA).exists()):
        return runs
    stored = RunFolder(folder)
    validations = _validations(stored)
    if runs:
        return [runs[0]._replace(validations=validations), *runs[1:]]
    scenario = part_of(stored.scenario, "train").replace(two_stage=False)
    task = LoggedTask(
        scenario, stored.settings.backlog_penalty, None if scenario.operators > 1 else []
    )
    return [LoggedRun(folder, task, stored.starts_tuned, None, [], validations)]


def _merged(folder: Path, logs: list[Log]) -> LoggedRun | None:
    """Add up the logs of environments that played side by side."""
    logs = [log for log in logs if log.readings]
    if not logs:
        return None
    task, *others = (_task_of(log) for log in logs)
    for other in others:
        if unlike := task.unlike(other):
            raise ValueError(
                f"the logs in {folder} are of different tasks: they differ in {unlike}"
            )
    each = [_stacked(log.readings) for log in logs]
    slots = np.unique(np.concatenate([readings.slots for readings in each]))
    readings = log_file.total([_interpolated(readings, slots) for readings in each])
    tuned_start = any(log.header["tuned_start"] for log in logs)
    return LoggedRun(
        folder, task, tuned_start, readings, logs[0].header["controls"], np.zeros((2, 0))
    )


def _task_of(log: Log) -> LoggedTask:
    scenario = scenario_from_dict(log.header["scenario"]).replace(two_stage=False)
    return LoggedTask(scenario, log.header["backlog_penalty"], log.header["rivals"])


def _stacked(readings: list[Reading]) -> Reading:
    return Reading._make(np.array([0 * rows[0], *rows]) for rows in zip(*readings, strict=True))


def _interpolated(readings: Reading, slots: np.ndarray) -> Reading:
    place = np.interp(slots, readings.slots, np.arange(len(readings.slots)))
    before = np.minimum(place.astype(int), len(readings.slots) - 2)
    share = place - before
    return Reading._make((p[before].T * (1 - share) + p[before + 1].T * share).T for p in readings)


def _validations(run: RunFolder) -> np.ndarray:
    per_slot = steps_per_slot(run.scenario) if run.settings.policy == "plain" else 1
    try:
        rows = list(csv.DictReader((run.path / CURVE_DATA).read_text("utf-8").splitlines()))
        pairs = [(float(row["steps"]) / per_slot, float(row["score"])) for row in rows]
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{run.path / CURVE_DATA} is damaged: {error!r}") from None
    return np.reshape(pairs, (-1, 2)).T
