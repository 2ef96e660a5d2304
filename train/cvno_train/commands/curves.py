"""`cvno curves`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from cvno_gym.system.folders import expanded
from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.comparison.agents import name_and_source
from cvno_train.learning_curves.outcome import make_curves
from cvno_train.system import console
from cvno_train.system.provenance import command_line


@dataclass(frozen=True, kw_only=True)
class CurvesCommand:
    """Draw the learning curves and the regret of logged runs, and write a report."""

    folders: Annotated[
        tyro.conf.Positional[tuple[str, ...]], tyro.conf.arg(metavar="[NAME=]FOLDER")
    ]
    """Folders of a LearningLog, or run folders. Those of one name count as its training seeds, and
    so do the runs in the folders inside a folder."""
    out: Path = Path("results/curves")
    """The folder for report.html, curves.json and the rest. An earlier report is replaced."""
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        if not self.folders:
            raise ValueError("name at least one folder of a LearningLog, or a run folder")
        by_name: dict[str, list[str]] = {}
        for name, folder in map(name_and_source, self.folders):
            by_name.setdefault(name, []).append(folder)
        scenario = self.network.resolved() if self.network.words() else None
        curves = make_curves(by_name, scenario, self.out, command_line())
        console.out.print(f"{curves}\n\nReport: {expanded(self.out) / 'report.html'}")
