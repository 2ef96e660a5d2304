"""`cvno compare`."""

import dataclasses
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from cvno_baselines import CollisionShield, shipped_agents
from cvno_baselines.evaluation import checked_lengths
from cvno_baselines.learned.storage import SHIPPED, read_description
from cvno_gym import Scenario
from cvno_gym.inner import NON_NEGATIVE
from cvno_train import console, outputs
from cvno_train.agents import Entrant, named_agent, stored_description
from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.comparison import results, tables


@dataclass(frozen=True, kw_only=True)
class Compare:
    """Rank the baselines and your agents in steady state, on the same seeds, and write a report."""

    runs: Annotated[tyro.conf.Positional[tuple[str, ...]], tyro.conf.arg(metavar="RUN")] = ()
    """Run folders, or names of shipped agents. The first gives the default scenario and penalty."""
    agent: Annotated[
        list[str], tyro.conf.UseAppendAction, tyro.conf.arg(metavar="[NAME=]MODULE:OBJECT")
    ] = field(default_factory=list)
    """Your own agent: an object with predict, a function of the observation, or a class or
    function that takes env and makes one."""
    backlog_penalty: float | None = None
    """c in the score, profit − c × backlog. By default 0.1."""
    shield: Annotated[float | None, tyro.conf.arg(metavar="ALLOWANCE")] = None
    """Put the agents that you name behind a CollisionShield with this allowance."""
    no_shipped: bool = False
    """Leave out the shipped agents that were trained for this scenario and penalty."""
    seeds: int = 64
    """How many of the evaluation seeds to use."""
    burn_in: int = 3000
    """Slots per seed before measuring."""
    slots: int | None = None
    """Slots per seed to measure. By default 20,000, or fewer in a slow scenario."""
    max_slots: int | None = None
    """The most slots per seed to spend on an open collision verdict. By default 16 × slots."""
    out: Path = Path("results/compare")
    """The folder for report.html, results.json and the rest. An earlier report is replaced."""
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        from cvno_train.comparison.report import FILES, REPORT, write_report

        scenario, penalty = self._task()
        lengths = {name: getattr(self, name) for name in ("seeds", "burn_in", "slots", "max_slots")}
        checked_lengths(scenario, **lengths)
        guests = _named([*self.runs, *self.agent], scenario)
        if self.shield is not None:
            guests = [_shielded(guest, scenario, self.shield) for guest in guests]
        guests += [] if self.no_shipped else _shipped(scenario, penalty, guests)
        folder = outputs.prepare(self.out, FILES)
        with console.Steps(results.OTHER_STEPS + len(guests)) as steps:
            outcome = results.compare(scenario, penalty, guests, steps.begin, **lengths)
        write_report(outcome, folder)
        console.print_table(tables.terminal_table(outcome))
        console.out.print(f"\n{tables.caption(outcome)}\n{tables.bound_sentence(outcome)}")
        console.out.print(f"Report: {folder / REPORT}")
        if outcome["failures"]:
            sentence = "{name} failed, and is left out: {error}"
            raise ValueError("; ".join(map(sentence.format_map, outcome["failures"])))

    def _task(self) -> tuple[Scenario, float]:
        first = stored_description(self.runs[0]) if self.runs else None
        scenario = self.network.resolved(first.scenario if first else None)
        penalty = first.backlog_penalty if first else 0.1
        if scenario.trace and (scenario.trace.part == "all" or scenario.trace.train_share == 1):
            warnings.warn("tuning and evaluation replay the same slots of this trace", stacklevel=1)
        given = self.backlog_penalty
        return scenario, NON_NEGATIVE.number(
            "--backlog-penalty", penalty if given is None else given
        )


def _named(texts: list[str], scenario: Scenario) -> list[Entrant]:
    """Load the agents, or name all those that cannot be loaded."""
    guests, errors = [], []
    for text in texts:
        try:
            guests.append(named_agent(text, scenario))
        except ValueError as error:
            errors.append(str(error))
    if errors:
        raise ValueError("; ".join(errors))
    return guests


def _shielded(guest: Entrant, scenario: Scenario, allowance: float) -> Entrant:
    shield = CollisionShield(guest.agent, scenario, allowance)
    return dataclasses.replace(guest, name=f"{guest.name} shielded", agent=shield)


def _shipped(scenario: Scenario, penalty: float, guests: list[Entrant]) -> list[Entrant]:
    entrants = []
    for name in shipped_agents():
        own = read_description(SHIPPED / name)
        suits = own.scenario == scenario.replace(two_stage=False) and own.backlog_penalty == penalty
        if suits and all(guest.name != name for guest in guests):
            try:
                entrants.append(named_agent(f"{name}={SHIPPED / name}", scenario))
            except ModuleNotFoundError as error:
                console.err.print(f"Comparing the controllers only. {error}")
                break
    return entrants
