"""`cvno sweep`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from cvno_baselines.learned.storage import DESCRIPTION
from cvno_gym import Scenario
from cvno_gym.guards.checks import Range
from cvno_gym.scenario import functions_of
from cvno_gym.system.folders import expanded
from cvno_train.commands.grid import combinations
from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.commands.train import train_command
from cvno_train.system import console
from cvno_train.system.parallel import usable_cores
from cvno_train.system.steps import Steps
from cvno_train.training.rivals import rival_flags
from cvno_train.training.run_folder import RunFolder
from cvno_train.training.settings import Settings
from cvno_train.training.workers import run_locally, run_on_cluster


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Train seeds × settings. Run it again to finish what is left: finished runs are skipped."""

    out: Path = Path("runs/sweep")
    """The folder that gets one run folder per combination."""
    seeds: tuple[int, ...] = (0, 1, 2)
    """The training seeds."""
    vary: Annotated[list[str], tyro.conf.UseAppendAction, tyro.conf.arg(metavar="NAME=A,B")] = (
        field(default_factory=list)
    )
    """A training setting, a scenario field, scenario or env, and its values:
    --vary policy=guided,direct."""
    workers: int | None = None
    """Local processes. By default one per core."""
    scheduler: Annotated[str | None, tyro.conf.arg(metavar="ADDRESS")] = None
    """A Dask scheduler to train on. Its workers need cvno-gym[train], but no shared disk. They
    also need this version, and any module that --scenario names. Each worker thread trains one run,
    and a run on a worker that dies starts again from what the client holds."""
    settings: Settings = field(default_factory=Settings)
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        if self.settings.seed != Settings.seed:
            raise ValueError("a sweep takes --seeds, not --seed")
        workers = Range(1).integer(
            "--workers", usable_cores() if self.workers is None else self.workers
        )
        folders = self._folders()
        waiting = {folder.path: flags for folder, flags in folders.items() if not folder.finished}
        console.err.print(
            f"{len(waiting)} runs to train, {len(folders) - len(waiting)} finished already"
        )
        endings = (
            run_on_cluster(waiting, self.scheduler)
            if self.scheduler and waiting
            else run_locally(waiting, workers)
        )
        errors = {}
        with Steps(len(waiting) or 1) as steps:
            steps.show(0, "training")
            for done, (path, error) in enumerate(endings, 1):
                errors[path] = error
                steps.show(done, f"training; {path.name} has {'failed' if error else 'finished'}")
        for folder in folders:
            error = errors.get(folder.path)
            console.out.print(f"{folder.path}: {f'failed: {error}' if error else folder.summary()}")
        failed = sum(1 for error in errors.values() if error)
        if failed:
            raise ValueError(f"{failed} of {len(folders)} runs failed; the others are saved")

    def _folders(self) -> dict[RunFolder, list[str]]:
        """Check every combination, and only then make the folders that are missing."""
        planned: dict[Path, tuple[Scenario, Settings, str]] = {}
        flags: dict[Path, list[str]] = {}
        for name, settings, changes in combinations(self.settings, self.vary, self.seeds):
            network = self.network.changed(changes)
            plan = network.resolved(), settings.resolved(), train_command(network, settings)
            path = expanded(self.out) / name
            if path in planned:
                raise ValueError(f"--vary gives two runs the same folder, {path}")
            if (path / DESCRIPTION).exists():
                folder = RunFolder(path)
                if (folder.scenario, folder.settings) != plan[:2]:
                    raise ValueError(
                        f"{path} holds a run with other settings: choose another --out"
                    )
            planned[path] = plan
            flags[path] = network.words() if functions_of(plan[0]) else []
            flags[path] += rival_flags(settings.rivals)
        for path, run in planned.items():
            if not (path / DESCRIPTION).exists():
                RunFolder.create(path, *run)
        return {RunFolder(path, run[0]): flags[path] for path, run in planned.items()}
