"""`cvno bench`."""

import os
import platform
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import gymnasium as gym

from cvno_gym import Scenario
from cvno_gym.inner import POSITIVE, Range
from cvno_train.bench import growth, paths, policies, processes, workloads
from cvno_train.bench.timing import median_cost, median_rates
from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.system import console
from cvno_train.system.steps import Steps

Part = Literal["speed", "growth", "files", "evaluation", "training", "start", "memory", "compare"]
Row = tuple[str, ...]

_WAITS = "Waiting for", "Seconds"
_HEADINGS: dict[Part, Row] = {
    "speed": ("Path", "CartPole steps", "µs"),
    "growth": ("Ten times the size", "Times the cost"),
    "files": ("A million rows", "Times the cost"),
    "evaluation": _WAITS,
    "training": ("Training", "Share of the time"),
    "start": _WAITS,
    "memory": ("Peak memory", "MB"),
    "compare": _WAITS,
}


@dataclass(frozen=True, kw_only=True)
class Bench:
    """Measure costs in CartPole's steps, growth with size, start-up time and memory."""

    only: tuple[Part, ...] = ("speed", "growth", "files", "evaluation")
    """The parts to run. The default ones take about a minute together, and training, start and
    compare up to as long each. Only speed, growth and training follow the choice of scenario."""
    repeats: int = 7
    """How many timings each median is taken over."""
    seconds: float = 0.1
    """The length of one timing."""
    markdown: bool = False
    """Print the tables as Markdown."""
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        Range(1).integer("--repeats", self.repeats)
        POSITIVE.number("--seconds", self.seconds)
        scenario = self.network.resolved()
        if scenario.operators > 1 and "growth" in self.only:
            raise ValueError("growth is timed for one operator: add --only speed")
        tables: dict[Row, list[Row]] = {}
        with Steps(len(self.only) or 1) as steps:
            for part in self.only:
                steps.begin(f"timing {part}")
                tables.setdefault(_HEADINGS[part], []).extend(getattr(self, f"_{part}")(scenario))
        machine = f"{platform.machine()}, {os.cpu_count()} cores"
        console.out.print(f"{machine}, Python {platform.python_version()}")
        for heading, rows in tables.items():
            lines = _as_markdown(heading, rows) if self.markdown else _as_text(heading, rows)
            console.out.print("", *lines, sep="\n")

    def _speed(self, scenario: Scenario) -> Iterator[Row]:
        works, missing = {paths.CARTPOLE: workloads.stepping(gym.make("CartPole-v1"))}, []
        for path, task in paths.paths_for(scenario):
            try:
                works[path.name] = path.make(task)
            except ModuleNotFoundError as error:
                missing.append((path.name, f"needs {error.name or 'an extra'}", ""))
        lead_in = {paths.THREADED: 10 * self.seconds}  # An idle core is slow at first.
        rates = median_rates(works, self.repeats, self.seconds, lead_in)
        for name, rate in rates.items():
            yield name, _figure(rates[paths.CARTPOLE] / rate), _figure(1e6 / rate)
        yield from missing

    def _growth(self, scenario: Scenario) -> Iterator[Row]:
        for name, pair in growth.growth_pairs(scenario).items():
            yield name, _figure(median_cost(pair, self.repeats, self.seconds))

    def _files(self, scenario: Scenario) -> Iterator[Row]:
        from cvno_train.bench.files import file_pairs

        with tempfile.TemporaryDirectory() as folder:
            for name, pair in file_pairs(Path(folder)).items():
                yield name, _figure(median_cost(pair, self.repeats, self.seconds))

    def _evaluation(self, scenario: Scenario) -> Iterator[Row]:
        plain, batched = policies.seconds_to_evaluate()
        yield "`evaluate` of `lease_the_best`, at the default lengths", _figure(plain)
        yield "The same for its batched form", _figure(batched)

    def _training(self, scenario: Scenario) -> Iterator[Row]:
        name = "The env and its wrappers, as PPO trains a direct agent"
        steps = int(300_000 * self.repeats * self.seconds) + 1
        try:
            share = workloads.env_share_of_training(scenario, steps)
        except ModuleNotFoundError:
            yield name, "needs the extra cvno-gym[train]"
        else:
            yield name, f"{share:.1%}"

    def _start(self, scenario: Scenario) -> Iterator[Row]:
        example = processes.seconds_of_the_first_example()
        yield "The README's example, with nothing compiled", _figure(example)
        cold, warm, read_only = processes.seconds_to_first_step(self.repeats)
        yield "The first step ever, which compiles", _figure(cold)
        yield "The first step of a later process", _figure(warm)
        yield "The same with a read-only `NUMBA_CACHE_DIR`", _figure(read_only)

    def _memory(self, scenario: Scenario) -> Iterator[Row]:
        megabytes = processes.megabytes_for_4096_envs()
        yield "A process with 4,096 envs", _figure(megabytes) if megabytes else "needs Linux"

    def _compare(self, scenario: Scenario) -> Iterator[Row]:
        yield "`cvno compare`, once compiled", _figure(processes.seconds_to_compare())


def _figure(value: float) -> str:
    """Return a positive number with two significant digits, or with more if it is 100 or above."""
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def _as_markdown(heading: Row, rows: list[Row]) -> list[str]:
    head, *body = (f"| {' | '.join(row)} |" for row in (heading, *rows))
    return [head, "|---|" + "--:|" * (len(heading) - 1), *body]


def _as_text(heading: Row, rows: list[Row]) -> list[str]:
    plain = [(name.replace("`", ""), figures) for name, *figures in (heading, *rows)]
    return [f"{name:56}" + " ".join(f"{each:>14}" for each in figures) for name, figures in plain]
