"""Reading what folders hold of a learner's runs: their logs, and any validation scores."""

import csv
import os
from pathlib import Path

import numpy as np

from cvno_baselines.learned.storage import DESCRIPTION, read_json
from cvno_baselines.monitoring import log_file
from cvno_baselines.simulation.rollout import steps_per_slot
from cvno_baselines.simulation.seeds import part_of
from cvno_gym.system.folders import expanded
from cvno_train.learning_curves.logged_run import LoggedRun, LoggedTask, merged
from cvno_train.learning_curves.sorting import side_by_side
from cvno_train.training.run_folder import CURVE_DATA, RESULT, RunFolder

_WHOLE = 0.999  # of a run's slots. A run of two stages that was stopped loses half a slot.


def read_runs(folder: str | os.PathLike[str], notes: list[str]) -> list[LoggedRun]:
    """Return the runs in a folder, or if it has none of its own, those in the folders inside it.

    Each file that is left out gets a line in `notes`.
    """
    path = expanded(folder)
    if not path.is_dir():
        raise ValueError(f"{path} is not a folder")
    runs = _own_runs(path, notes)
    if not runs:
        for inner in filter(Path.is_dir, sorted(path.iterdir())):
            runs += _own_runs(inner, notes)
    if not runs:
        nothing = f"{path} has no learning log with any slots, and no validated run."
        raise ValueError(" ".join([nothing, *notes]))
    return runs


def _own_runs(folder: Path, notes: list[str]) -> list[LoggedRun]:
    runs = []
    for paths in log_file.runs_in(folder).values():
        if logs := side_by_side([*map(log_file.read_log, paths)], notes):
            runs.append(merged(logs))
    if not (folder / DESCRIPTION).exists():
        return runs
    stored = RunFolder(folder)
    trained = next((run for run in runs if run.path == stored.learning_log), None)
    others = [run for run in runs if run is not trained]
    return [*_training_of(stored, trained, notes), *others]


def _training_of(stored: RunFolder, logged: LoggedRun | None, notes: list[str]) -> list[LoggedRun]:
    """Return a run folder's own run, with those of its log and its validations that are whole."""
    per_slot = steps_per_slot(stored.scenario) if stored.settings.policy == "plain" else 1
    table = stored.path / CURVE_DATA
    validations = _validations(table, per_slot)
    played = validated = validations[0].max(initial=0)
    if stored.finished:
        played = read_json(stored.path / RESULT)["steps"] / per_slot

    def is_whole(path: Path, slots: float) -> bool:
        if slots < _WHOLE * played:
            notes.append(f"{path} ends at {slots:,.0f} of {played:,.0f} slots, and is left out.")
            return False
        return True

    # The points of a model-free run are scores of its training slots, which its log has too.
    if stored.settings.model_free or (validations.size and not is_whole(table, validated)):
        validations = np.zeros((2, 0))
    if logged is not None and is_whole(logged.path, logged.slots):
        return [logged._replace(validations=validations, settings=stored.settings)]
    if not validations.size:
        return []
    notes.append(f"{stored.path} has no whole learning log, and shows only its validation scores.")
    scenario = part_of(stored.scenario, "train").replace(two_stage=False)
    rivals: list | None = None if scenario.operators > 1 else []
    task = LoggedTask(scenario, stored.settings.backlog_penalty, rivals)
    return [LoggedRun(table, task, stored.starts_tuned, None, [], validations, stored.settings)]


def _validations(table: Path, steps_per_slot: int) -> np.ndarray:
    if not table.exists():
        return np.zeros((2, 0))
    try:
        rows = list(csv.DictReader(table.read_text("utf-8").splitlines()))
        pairs = [(float(row["steps"]) / steps_per_slot, float(row["score"])) for row in rows]
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{table} is damaged: {error!r}") from None
    return np.reshape(pairs, (-1, 2)).T
