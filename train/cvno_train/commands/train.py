"""`cvno train`."""

from dataclasses import dataclass, field
from pathlib import Path

from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.system import console
from cvno_train.system.provenance import as_typed
from cvno_train.training.run_folder import CURVE_PICTURES
from cvno_train.training.session import chosen, open_folder, train_to_the_end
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
        scenario = self.network.resolved() if self.network.words() else None
        command = train_command(self.network, self.settings)
        folder = open_folder(
            self.out, scenario, self.settings, command, self.resume, self.overwrite
        )
        train_to_the_end(folder)
        console.out.print(f"{folder.path}: {folder.summary()}.")
        picture = folder.path / CURVE_PICTURES[0]
        console.out.print(f"See {picture}, and measure it with cvno compare.")


def train_command(network: ScenarioFlags, settings: Settings) -> str:
    """Return the `cvno train` command line for these scenario flags and settings."""
    words = ["cvno", "train", *network.words()]
    for name, value in chosen(settings).items():
        words += [
            f"--{name.replace('_', '-')}",
            *map(str, value if isinstance(value, tuple) else [value]),
        ]
    return as_typed(words)
