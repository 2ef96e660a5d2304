"""Telling which logs make up a run, and which runs are training seeds of one learner.

What is plainly no part of the learning is left out, with a line in `notes`. What is in doubt is
refused.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from cvno_baselines.monitoring.log_file import SHORTEST_WINDOW, Log
from cvno_gym.engine.registration import EPISODE_SLOTS
from cvno_train.learning_curves.logged_run import LoggedRun

Played = TypeVar("Played", Log, LoggedRun)

_UNEVEN = 0.1  # the share of the slots that a lost last window or an uneven collector explains
_TINY = 0.05  # of the longest run. A checker's is also shorter than an episode.


def side_by_side(logs: list[Log], notes: list[str]) -> list[Log]:
    """Return those of a run's logs that are to be added up, or refuse logs that are not one run."""
    logs = _without_tiny(_without_continued([log for log in logs if log.readings]), notes)
    longest = max((log.slots for log in logs), default=0)
    remedy = (
        "give each training seed a folder of its own and a test environment no log, and move away "
        "the files that are not of this training"
    )
    if not all(_about_equal(log.slots, longest) for log in logs):
        raise ValueError(f"{_listed(logs)} differ in length, so they are not one run: {remedy}")
    starts = [log.header["began_after"] for log in logs]
    if len(logs) > 1 and any(start and _about_equal(start, longest) for start in starts):
        raise ValueError(f"{_listed(logs)} played in turn, so they are not one run: {remedy}")
    return logs


def training_seeds(runs: list[LoggedRun], notes: list[str]) -> list[LoggedRun]:
    """Return those of a name's runs that count, or refuse runs that are not its training seeds."""
    runs = _without_tiny(runs, notes)
    _require_one_learner(runs)
    distinct: list[LoggedRun] = []
    for run in sorted(runs, key=lambda run: -run.slots):
        if same := next((other for other in distinct if _repeats(run, other)), None):
            notes.append(f"{run.path} repeats {same.path}, and is left out.")
        else:
            distinct.append(run)
    runs = [run for run in runs if any(run is other for other in distinct)]
    for folder in dict.fromkeys(run.folder for run in runs):
        own = [run for run in runs if run.folder == folder and run.readings is not None]
        if len(own) < 2:
            continue
        if not _about_equal(min(run.slots for run in own), max(run.slots for run in own)):
            raise ValueError(
                f"{_listed(own)} are runs of unequal length in one folder: move away those that "
                "are not training seeds of this learner, or give each seed a folder of its own"
            )
        notes.append(f"{folder} holds {len(own)} runs, which are averaged.")
    return runs


def _require_one_learner(runs: list[LoggedRun]) -> None:
    """Refuse run folders that differ in more than their seed and length, as a sweep's may."""
    trained = [(run.folder, dataclasses.asdict(run.settings)) for run in runs if run.settings]
    for (folder, own), (other, others) in itertools.pairwise(trained):
        for name in own:
            if name not in ("seed", "steps", "checkpoints") and own[name] != others.get(name):
                raise ValueError(
                    f"{folder} and {other} differ in {name}, so they are not training seeds of one "
                    "learner: give each learner a name of its own"
                )


def _without_continued(logs: list[Log]) -> list[Log]:
    """Leave out each log that ended at a checkpoint, from which another went on."""
    lineages: dict[str, list[Log]] = {}
    for log in logs:
        name = log.path.name
        if not any(log.slots <= other.header["ancestors"].get(name, 0) for other in logs):
            lineages.setdefault(next(iter(log.header["ancestors"]), name), []).append(log)
    for branches in lineages.values():
        if len(branches) > 1:
            raise ValueError(
                f"{_listed(branches)} each went on from one pickled environment. Each holds its "
                "run from the first slot, so keep one: after a resume from a checkpoint, the last"
            )
    return [log for (log,) in lineages.values()]


def _without_tiny(played: list[Played], notes: list[str]) -> list[Played]:
    """Leave out what has played only a few slots beside the others, as a checker of envs does."""
    longest, kept = max((each.slots for each in played), default=0), []
    for each in played:
        if 0 < each.slots < min(_TINY * longest, EPISODE_SLOTS):
            notes.append(f"{each.path} has only {each.slots:,} slots, and is left out.")
        else:
            kept.append(each)
    return kept


def _repeats(run: LoggedRun, longer: LoggedRun) -> bool:
    """Say whether a run is the same as another, or as the start of it."""
    if run.readings is None or longer.readings is None:
        return run.validations.size > 0 and np.array_equal(run.validations, longer.validations)
    ends = np.intersect1d(run.readings.slots, longer.readings.slots)
    if ends[-1] == 0 or not _about_equal(ends[-1], run.slots):
        return False
    parts = zip(run.at(ends), longer.at(ends), strict=True)
    return all(np.allclose(own, other, rtol=1e-9, atol=1e-9) for own, other in parts)


def _about_equal(shorter: float, longer: float) -> bool:
    return longer - shorter <= max(_UNEVEN * longer, SHORTEST_WINDOW)


def _listed(played: Sequence[Log | LoggedRun]) -> str:
    return " and ".join(f"{each.path} ({each.slots:,} slots)" for each in played)
