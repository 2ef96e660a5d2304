"""`cvno compare`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from cvno_gym import Scenario
from cvno_gym.scenario import FIELDS
from cvno_gym.system.folders import expanded
from cvno_train.commands.grid import read_axes
from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.comparison.agents import name_and_source, paired
from cvno_train.comparison.entries import Entries
from cvno_train.comparison.outcome import failures_of, run_comparison
from cvno_train.comparison.plan import Request, plan_points
from cvno_train.comparison.run import Options
from cvno_train.system import console
from cvno_train.system.provenance import command_line


@dataclass(frozen=True, kw_only=True)
class Compare:
    """Rank the baselines and your agents in steady state, on the same seeds, and write a report."""

    runs: Annotated[tyro.conf.Positional[tuple[str, ...]], tyro.conf.arg(metavar="[NAME=]RUN")] = ()
    """Run folders, a sweep's folder, shipped agents, an earlier results.json, RL Zoo folders, or
    Stable-Baselines3 .zip files, each followed by its VecNormalize .pkl if it has one. The first
    gives the default scenario and penalty. Those of one name count as its training seeds."""
    agent: Annotated[
        list[str], tyro.conf.UseAppendAction, tyro.conf.arg(metavar="[NAME=]MODULE:OBJECT")
    ] = field(default_factory=list)
    """Your own agent: an object with predict, a function of the observation, or a class or
    function that takes env and makes one."""
    trust_pickles: bool = False
    """Load .zip files and RL Zoo folders. They are pickles, which can run any code."""
    wrappers: Annotated[str | None, tyro.conf.arg(metavar="MODULE:FUNCTION")] = None
    """For .zip files: your function that wraps an environment as in their training, or none."""
    backlog_penalty: float | None = None
    """c in the score, profit − c × backlog. By default the first trained agent's, or else 0.1."""
    vary: Annotated[list[str], tyro.conf.UseAppendAction, tyro.conf.arg(metavar="NAME=A,B")] = (
        field(default_factory=list)
    )
    """Make a study over a field, scenario, env or backlog_penalty: --vary max_power=4,8."""
    frozen: bool = False
    """Make the study zero-shot: every agent and baseline is made, tuned and calibrated once, for
    the scenario that is given, and plays each value unchanged."""
    shield: Annotated[float | None, tyro.conf.arg(metavar="ALLOWANCE")] = None
    """Put the agents that you name behind a CollisionShield with this allowance."""
    no_shipped: bool = False
    """Leave out the shipped agents that were trained for this scenario and penalty."""
    baselines: Annotated[str | None, tyro.conf.arg(metavar="NAME,NAME")] = None
    """Play only these baselines, as in --baselines PMC. PMC always plays, or with several
    operators the field of rivals."""
    no_control_variates: bool = False
    """Give uncorrected means, from longer runs. Earlier results that have those imply this."""
    quick: bool = False
    """Give rough results, from short runs and short tuning."""
    seeds: int | None = None
    """How many of the evaluation seeds to use. By default 64, or 32 with several operators."""
    burn_in: int | None = None
    """Slots per seed before measuring. By default 3,000."""
    slots: int | None = None
    """Slots per seed to measure. By default 3,000, or 20,000 without control variates, and fewer
    in a slow scenario."""
    max_slots: int | None = None
    """The most slots per seed to play while it is unclear whether an agent keeps the limits.
    By default 16 × the slots that you give, or else up to 320,000."""
    workers: int | None = None
    """Local threads. By default one per core."""
    scheduler: Annotated[str | None, tyro.conf.arg(metavar="ADDRESS")] = None
    """A Dask scheduler to use in place of threads. Its workers need this version of cvno-gym."""
    no_cache: bool = False
    """Neither read nor write the cache of baselines and stored agents."""
    out: Path = Path("results/compare")
    """The folder for report.html, results.json and the rest. An earlier report is replaced."""
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        entries = Entries.read(self._sources().items(), self.trust_pickles, self.wrappers)
        axes = read_axes(self.vary, [*FIELDS, "scenario", "env", "backlog_penalty"])
        chosen = bool(self.network.words())
        request = Request(axes, self.backlog_penalty, self._scenario, chosen, self.frozen)
        points = plan_points(entries, request)
        options = Options(
            seeds=self.seeds,
            burn_in=self.burn_in,
            slots=self.slots,
            max_slots=self.max_slots,
            quick=self.quick,
            shield=self.shield,
            shipped=not self.no_shipped,
            workers=self.workers,
            scheduler=self.scheduler,
            cache=not self.no_cache,
            control_variates=False if self.no_control_variates else None,
            baselines=None if self.baselines is None else self.baselines.split(","),
        )
        comparison = run_comparison(points, entries, options, self.out, command_line())
        console.out.print(f"{comparison}\n\nReport: {expanded(self.out) / 'report.html'}")
        if failures := failures_of(comparison):
            raise ValueError(failures)

    def _sources(self) -> dict[str, object]:
        by_name: dict[str, list[object]] = {}
        for name, source in dict.fromkeys(paired(map(name_and_source, [*self.runs, *self.agent]))):
            by_name.setdefault(name, []).append(source)
        return {name: own if len(own) > 1 else own[0] for name, own in by_name.items()}

    def _scenario(self, usual: Scenario | None, changes: dict[str, object]) -> Scenario:
        return self.network.changed(f"{n}={text}" for n, text in changes.items()).resolved(usual)
