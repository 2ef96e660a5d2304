"""`LoggedRun`: one run of a learner, added up from the logs of its environments."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cvno_baselines.monitoring import log_file
from cvno_baselines.monitoring.log_file import Log
from cvno_baselines.monitoring.meter import Reading
from cvno_gym import Scenario
from cvno_gym.files.scenario_file import scenario_from_dict
from cvno_train.system.provenance import what_differs
from cvno_train.training.settings import Settings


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

    path: Path
    """The run's first log, or the file of its validations if it has no log."""
    task: LoggedTask
    tuned_start: bool
    readings: Reading | None
    """The totals from slot 0 on, with a first axis over the windows. An old run folder has none."""
    controls: list[str]
    validations: np.ndarray
    """The slots and the score of each validation, in two rows. Only a run folder has any."""
    settings: Settings | None = None
    """A run folder's settings."""

    @property
    def folder(self) -> Path:
        return self.path.parent

    @property
    def slots(self) -> int:
        """The slots that the run's logs hold."""
        return 0 if self.readings is None else round(self.readings.slots[-1])

    def at(self, slots: np.ndarray) -> Reading:
        """Return the totals after so many slots, interpolated within the windows."""
        assert self.readings is not None
        return _interpolated(self.readings, slots)


def merged(logs: list[Log]) -> LoggedRun:
    """Add up the logs of environments that played side by side."""
    path = logs[0].path
    task, *others = (_task_of(log) for log in logs)
    for other in others:
        if unlike := task.unlike(other):
            raise ValueError(
                f"the logs in {path.parent} are of different tasks: they differ in {unlike}"
            )
    each = [_stacked(log.readings) for log in logs]
    slots = np.unique(np.concatenate([readings.slots for readings in each]))
    readings = log_file.total([_interpolated(readings, slots) for readings in each])
    tuned_start = any(log.header["tuned_start"] for log in logs)
    return LoggedRun(
        path, task, tuned_start, readings, logs[0].header["controls"], np.zeros((2, 0))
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
