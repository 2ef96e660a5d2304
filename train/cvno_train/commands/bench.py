"""`cvno bench`."""

import os
import platform
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from cvno_baselines import DriftWarning
from cvno_gym.guards.checks import POSITIVE, Range
from cvno_train.bench import waits
from cvno_train.bench.files import files
from cvno_train.bench.growth import growth
from cvno_train.bench.paths import speed
from cvno_train.bench.timing import Timer
from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.system import console
from cvno_train.system.steps import Steps

Part = Literal["speed", "growth", "files", "evaluation", "training", "start", "memory", "compare"]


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
        timer = Timer(self.repeats, self.seconds)
        training_steps = int(300_000 * self.repeats * self.seconds) + 1
        parts: dict[Part, tuple[tuple[str, ...], Iterator[tuple]]] = {
            "speed": (("Path", "CartPole steps", "µs"), speed(scenario, timer)),
            "growth": (("Ten times the size", "Times the cost"), growth(scenario, timer)),
            "files": (("A million rows", "Times the cost"), files(timer)),
            "evaluation": (("Evaluating", "Seconds"), waits.evaluation()),
            "training": (("Training", "Share of time"), waits.training(scenario, training_steps)),
            "start": (("Starting", "Seconds"), waits.start(self.repeats)),
            "memory": (("Peak memory", "MB"), waits.memory()),
            "compare": (("Comparing", "Seconds"), waits.comparison()),
        }
        tables = []
        with Steps(len(self.only) or 1) as steps, warnings.catch_warnings():
            warnings.simplefilter("ignore", DriftWarning)
            for part in dict.fromkeys(self.only):
                steps.begin(f"timing {part}")
                headings, rows = parts[part]
                tables.append([headings, *(tuple(map(_cell, row)) for row in rows)])
        machine = f"{platform.machine()}, {os.cpu_count()} cores"
        console.out.print(f"{machine}, Python {platform.python_version()}")
        for table in tables:
            lines = _as_markdown(table) if self.markdown else _as_text(table)
            console.out.print("", *lines, sep="\n")


def _cell(value: float | str) -> str:
    """Return a positive number with two significant digits, or with more if it is 100 or above."""
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def _as_markdown(table: list[tuple[str, ...]]) -> list[str]:
    head, *body = (f"| {' | '.join(row)} |" for row in table)
    return [head, "|---|" + "--:|" * (len(table[0]) - 1), *body]


def _as_text(table: list[tuple[str, ...]]) -> list[str]:
    plain = [(name.replace("`", ""), figures) for name, *figures in table]
    return [f"{name:56}" + " ".join(f"{each:>14}" for each in figures) for name, figures in plain]
