"""`cvno bench`."""

import os
import platform
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from cvno_gym import Scenario
from cvno_gym.inner import POSITIVE, Range
from cvno_train import console
from cvno_train.bench import paths, processes
from cvno_train.bench.timing import median_rates
from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.steps import Steps

Part = Literal["speed", "growth", "training", "start", "compare"]
Line = tuple[str, str]


@dataclass(frozen=True, kw_only=True)
class Bench:
    """Measure speed against CartPole's, growth with size, start-up time and memory."""

    only: tuple[Part, ...] = ("speed", "growth", "training", "start", "compare")
    """The parts to run. start and compare always use the default scenario."""
    repeats: int = 7
    """How many timings each median is taken over."""
    seconds: float = 0.3
    """The length of one timing."""
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        Range(1).integer("--repeats", self.repeats)
        POSITIVE.number("--seconds", self.seconds)
        scenario, lines = self.network.resolved(), []
        if scenario.operators > 1 and "growth" in self.only:
            raise ValueError("growth is timed for one operator: add --only speed")
        with Steps(len(self.only) or 1) as steps:
            for part in self.only:
                steps.begin(f"timing {part}")
                lines += getattr(self, f"_{part}")(scenario)
        machine = f"{platform.machine()}, {os.cpu_count()} cores"
        console.out.print(f"{machine}, Python {platform.python_version()}")
        for name, figure in lines:
            console.out.print(f"{name:52}{figure}")

    def _speed(self, scenario: Scenario) -> Iterator[Line]:
        lead_in = {paths.THREADED: 5 * self.seconds}  # An idle core is slow at first.
        rates = median_rates(paths.main_paths(scenario), self.repeats, self.seconds, lead_in)
        for name, rate in rates.items():
            yield name, f"{rate:11,.0f} steps/s {rate / rates[paths.CARTPOLE]:7.3f} × CartPole"
        if paths.THREADED in rates:
            yield (
                "two threads against one",
                f"{rates[paths.THREADED] / rates[paths.BATCH]:11.2f} times",
            )

    def _growth(self, scenario: Scenario) -> Iterator[Line]:
        for name, (small, large) in paths.growth_paths(scenario).items():
            rates = median_rates({"small": small, "large": large}, self.repeats, self.seconds / 2)
            yield name, f"{rates['small'] / rates['large']:11.1f} times the cost"

    def _training(self, scenario: Scenario) -> Iterator[Line]:
        name = "the env's share of PPO's time, direct agent"
        steps = int(100_000 * self.repeats * self.seconds) + 1
        try:
            share = paths.env_share_of_training(scenario, steps)
        except ModuleNotFoundError:
            yield name, "needs the extra cvno-gym[train]"
        else:
            yield name, f"{100 * share:11.1f} %"

    def _start(self, scenario: Scenario) -> Iterator[Line]:
        example = processes.seconds_of_the_first_example()
        yield "the README's example, with nothing compiled", f"{example:11.1f} s"
        cold, warm = processes.seconds_to_first_step(self.repeats)
        yield "import to first step, first ever start", f"{cold:11.1f} s"
        yield "import to first step, warm cache", f"{warm:11.2f} s"
        megabytes = processes.megabytes_for_4096_envs()
        if megabytes is not None:
            yield "peak memory of a process with 4,096 envs", f"{megabytes:11.0f} MB"

    def _compare(self, scenario: Scenario) -> Iterator[Line]:
        yield "cvno compare, once compiled", f"{processes.seconds_to_compare():11.1f} s"
