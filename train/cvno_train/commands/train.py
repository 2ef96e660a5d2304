"""`cvno train`."""

import dataclasses
import shlex
import warnings
from dataclasses import dataclass, field
from pathlib import Path

from cvno_train import console, outputs
from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.training.run_folder import CURVE_PICTURE, RunFolder
from cvno_train.training.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Train:
    """Train an agent with PPO or SAC, under the collision limits, and save a run folder."""

    out: Path | None = None
    """The run folder. By default runs/POLICY-ALGO-PENALTY-seedSEED."""
    resume: bool = False
    """Continue the run in the folder, with its own settings."""
    overwrite: bool = False
    """Replace the run in the folder."""
    settings: Settings = field(default_factory=Settings)
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        from cvno_train.training.loop import train

        folder = self._folder()
        if folder.scenario.two_stage and folder.settings.policy != "plain":
            message = "only --policy plain learns the second stage: this one water-fills it"
            warnings.warn(message, stacklevel=1)
        if not folder.finished:
            folder.prepare_to_train()
            try:
                with console.Steps(folder.settings.steps or 1) as steps:
                    train(folder, steps.show)
            except KeyboardInterrupt:
                console.err.print(
                    f"Resume: cvno train --resume --out {shlex.quote(str(folder.path))}"
                )
                raise
            except OSError as error:  # TensorBoard does not say where a write failed.
                error.filename = error.filename or str(folder.path)
                raise
        console.out.print(f"{folder.path}: {folder.summary()}.")
        console.out.print(f"See {folder.path / CURVE_PICTURE}, and measure it with cvno compare.")

    def _folder(self) -> RunFolder:
        given = self.settings
        name = f"{given.policy}-{given.algo}-{given.backlog_penalty:g}-seed{given.seed}"
        path = outputs.expanded(self.out or Path("runs", name))
        if not self.resume:
            command = train_command(self.network, given)
            return RunFolder.create(path, self.network.resolved(), given, command, self.overwrite)
        if self.overwrite:
            raise ValueError("--resume and --overwrite contradict each other")
        folder = RunFolder(path)
        changed = [
            name
            for name, value in _chosen(given).items()
            if value != getattr(folder.settings, name)
        ]
        if self.network.words() and self.network.resolved() != folder.scenario:
            changed.append("the scenario")
        if changed:
            raise ValueError(
                f"--resume keeps the run's own settings, but {changed[0]} differs from {path}'s"
            )
        console.err.print(f"Resuming: {folder.command}")
        return folder


def train_command(network: ScenarioFlags, settings: Settings) -> str:
    """Return the command that trains such a run."""
    words = ["cvno", "train", *network.words()]
    for name, value in _chosen(settings).items():
        words += [
            f"--{name.replace('_', '-')}",
            *map(str, value if isinstance(value, tuple) else [value]),
        ]
    return shlex.join(words)


def _chosen(settings: Settings) -> dict[str, object]:
    defaults = dataclasses.asdict(Settings())
    return {
        name: value
        for name, value in dataclasses.asdict(settings).items()
        if value != defaults[name]
    }
