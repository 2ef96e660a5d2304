"""What `cvno train` and `train` share: making or opening a run folder, and training it."""

import dataclasses
import importlib
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from cvno_baselines.agent import Agent
from cvno_baselines.simulation.units import price_scale
from cvno_gym import Scenario
from cvno_gym.scenario import functions_of
from cvno_gym.system.folders import expanded
from cvno_gym.system.optional_dependency import needs_extra
from cvno_gym.system.progress import show_progress
from cvno_train.system import console
from cvno_train.system.parallel import with_progress
from cvno_train.system.provenance import as_typed, what_differs
from cvno_train.system.steps import Steps
from cvno_train.training.rivals import are_the_same, named_rivals, rival_flags
from cvno_train.training.run_folder import RunFolder
from cvno_train.training.settings import Settings


def open_folder(
    out: str | os.PathLike[str] | None,
    scenario: Scenario | None,
    given: Settings,
    command: str,
    resume: bool,
    overwrite: bool,
    rivals: Sequence[Agent] = (),
) -> RunFolder:
    """Make a new run folder, or with `resume` open one and check that its settings agree.

    A `scenario` of `None` means the paper's, or the run's own when the run is resumed. `rivals`
    are those of an environment from `versus`.
    """
    with show_progress("loading PyTorch"), needs_extra("train", "Training"):
        with_progress(importlib.import_module, "stable_baselines3")  # Before any folder is made.
    method = Settings(policy=given.policy, model_free=given.model_free).resolved().style
    name = f"{method.replace(' ', '-')}-{given.algo}-{given.backlog_penalty:g}-seed{given.seed}"
    path = expanded(out or Path("runs", name))
    if not resume:
        return RunFolder.create(path, scenario or Scenario(), given, command, overwrite, rivals)
    if overwrite:
        raise ValueError("--resume and --overwrite contradict each other")
    folder = RunFolder(path, scenario)
    if folder.rival_records and not rivals:
        rivals = named_rivals(given.rivals, folder.scenario, folder.settings.backlog_penalty)
    if rivals:  # They may have another name by now.
        given = dataclasses.replace(given, rivals=None)
    changed = [n for n, value in chosen(given).items() if value != getattr(folder.settings, n)]
    if scenario is not None and scenario != folder.scenario:
        changed.append(what_differs(scenario, folder.scenario))
    elif rivals and not are_the_same(folder.rival_records, rivals, folder.scenario):
        changed.append("a rival")
    if changed:
        raise ValueError(
            f"--resume keeps the run's own settings, but {changed[0]} differs from {path}'s"
        )
    if rivals:
        folder.rivals = rivals
    for note in folder.unchecked:
        warnings.warn(note, stacklevel=3)
    console.err.print(f"Resuming: {folder.command}")
    return folder


def train_to_the_end(folder: RunFolder) -> None:
    from cvno_train.training.loop import train

    scenario = folder.scenario
    if scenario.two_stage and folder.settings.policy != "plain":
        message = "only --policy plain learns the second stage: this one water-fills it"
        warnings.warn(message, stacklevel=1)
    if scenario.max_price > 4 * price_scale(scenario):
        message = (
            "a network's prices are shares of max_price, which lies far above demand: lower it"
        )
        warnings.warn(message, stacklevel=1)
    if folder.finished:
        return
    folder.prepare_to_train()
    try:
        with Steps(folder.settings.steps or 1) as steps:
            train(folder, steps.show)
    except KeyboardInterrupt:
        words = ["cvno", "train", "--resume", "--out", str(folder.path)]
        if functions_of(scenario):
            words += ["--scenario", "MODULE:OBJECT"]
        words += rival_flags(folder.settings.rivals)
        console.err.print(f"Resume: {as_typed(words)}")
        raise


def chosen(settings: Settings) -> dict[str, object]:
    """Return the settings that are not at their default."""
    defaults = dataclasses.asdict(Settings())
    return {n: value for n, value in dataclasses.asdict(settings).items() if value != defaults[n]}
