"""Train with the defaults on ordinary scenarios, and compare with the best controller.

It prints one table, and saves it as survey.csv. It fails if a controller or an agent would not be
ranked, or if an agent scores under its share of the controller's score, or under deadlines too far
above it. The model-free agent is only reported.
"""

import csv
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tyro

from cvno_baselines import DriftWarning, Evaluation, evaluate, load_agent
from cvno_baselines.controllers.registry import best_controller
from cvno_gym import Scenario, scenario_of
from cvno_train import compare, train

HEADINGS = ["Scenario", "c", "Controller", "With --quick", "Guided PPO", "Direct PPO", "Model-free"]
SHARES = {"guided": 0.99, "direct": 0.95}
MOST_LEAD = 0.03
"""A direct agent that leads by more, under deadlines, shows a weakness of the controller."""


class Case(NamedTuple):
    preset: str
    changes: dict[str, object]
    penalty: float = 0.1

    @property
    def scenario(self) -> Scenario:
        return scenario_of(self.preset).replace(**self.changes)

    def __str__(self) -> str:
        return ", ".join([self.preset, *(f"{name}={v}" for name, v in self.changes.items())])


FIXED = [
    Case("deadline", {"deadlines": (0, 3), "drop_limits": 0.001}),
    Case("small", {"deadlines": 3}),
    Case(
        "hidden",
        {"sensing_channels": 6, "leasing_channels": 2, "max_power": 2, "demand_scale": 0.3},
    ),
    Case("small", {"areas": 4}, 0.05),
    Case("paper", {"max_power": 0.5}),
    Case("paper", {"demand_scale": 10}),
    Case("paper", {"file_sizes": (20, 200), "demand_scale": 0.05}),
    Case("paper", {"demand_scale": 0.05}),
    Case("paper", {"leasing_channels": 0, "collision_limits": 0.01}),
    Case("paper", {}, 1.5),
]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")


def drawn_with_a_deadline(rng: np.random.Generator, deadline: int) -> Case:
    """Draw a small network with that deadline. An odd one is beside an area that differs."""
    between = partial(log_uniform, rng)
    changes: dict[str, object] = {
        "sensing_channels": round(between(3, 8)),
        "leasing_channels": round(between(2, 5)),
        "demand_scale": between(0.1, 0.4),
        "max_power": between(1.5, 6),
        "collision_limits": between(0.002, 0.02),
        "deadlines": deadline,
        "drop_limits": between(0.01, 0.05),
    }
    if deadline % 2:
        other = int(rng.choice([0, deadline + 1]))
        gains = between(2, 4), between(4, 8)
        changes |= {"areas": 2, "deadlines": (other, deadline), "gain_scale": gains}
    return Case("small", changes, between(0.03, 0.2))


def drawn(rng: np.random.Generator) -> Case:
    """Draw a preset, which brings a feature, and its size, load, power, limits and c."""
    between = partial(log_uniform, rng)
    presets = ["paper", "multi", "markov", "daily", "correlated", "frames", "hidden", "deadline"]
    preset, sensing, leasing = str(rng.choice(presets)), between(3, 30), between(2, 16)
    size = (sensing + leasing) / 32
    changes: dict[str, object] = {
        "sensing_channels": round(sensing),
        "leasing_channels": round(leasing),
        "demand_scale": between(0.2 * size, 4 * size),
        "max_power": between(2 * size, 32 * size),
        "collision_limits": between(0.0005, 0.02),
    }
    if preset == "deadline":
        changes |= {"deadlines": (0, int(rng.integers(2, 6))), "drop_limits": between(0.003, 0.05)}
    return Case(preset, changes, between(0.02, 0.6))


@dataclass(frozen=True)
class Survey:
    """Train and compare on ten fixed scenarios, and on seeded draws of more."""

    seed: int = 0
    """Of the draw."""
    draws: int = 4
    fixed: tuple[int, ...] = tuple(range(len(FIXED)))
    """Which of the fixed scenarios to run."""
    deadlines: tuple[int, ...] = (1, 2, 3, 4)
    """A further scenario is drawn for each. These and the fixed ones train a direct agent too."""
    steps: int | None = None
    """For each run, in place of the default."""
    workers: int = 2
    out: Path = Path("runs/survey")

    def cases(self) -> dict[str, Case]:
        """Return the scenarios to survey, by the names of their run folders."""
        rng = np.random.default_rng(self.seed)
        cases = {f"fixed-{number}": FIXED[number] for number in self.fixed}
        cases |= {f"draw-{self.seed}-{number}": drawn(rng) for number in range(self.draws)}
        for deadline in self.deadlines:
            rng = np.random.default_rng([self.seed, deadline])
            cases[f"deadline-{self.seed}-{deadline}"] = drawn_with_a_deadline(rng, deadline)
        return cases

    def run(self) -> bool:
        """Print and save the table, and say whether all is well."""
        cases, rows, verdicts = self.cases(), [], []
        print(" | ".join(HEADINGS), flush=True)
        with ProcessPoolExecutor(self.workers) as pool:
            for cells, passed in pool.map(self.row, cases, cases.values()):
                print(" | ".join(cells), flush=True)
                rows.append(cells)
                verdicts.append(passed)
        self.save(rows)
        return all(verdicts)

    def save(self, rows: list[list[str]]) -> None:
        self.out.mkdir(parents=True, exist_ok=True)
        with (self.out / "survey.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([HEADINGS, *rows])

    def row(self, name: str, case: Case) -> tuple[list[str], bool]:
        warnings.simplefilter("ignore", DriftWarning)  # The cells tell of it.
        scenario, penalty = case.scenario, case.penalty
        measure = partial(evaluate, env=scenario, backlog_penalty=penalty, seeds=32)
        kind = best_controller(scenario)
        controller = measure(kind(scenario, penalty))
        quick = compare(None, scenario, penalty, quick=True, shipped=False, workers=1, cache=False)
        rank = next(row["rank"] for row in quick.records() if row["name"] == kind.__name__)
        cells = [str(case), f"{penalty:g}", f"{controller.score.mean:.2f}{fault(controller)}"]
        cells.append(f"rank {rank}" if rank else "not ranked")
        passed = bool(rank) and not fault(controller)
        for policy, share in SHARES.items():
            if policy == "direct" and name.startswith("draw-"):
                cells.append("")
                continue
            learn = partial(train, steps=self.steps, policy=policy, backlog_penalty=penalty)
            folder = learn(scenario, out=self.out / f"{name}-{policy}", overwrite=True)
            agent = measure(load_agent(folder, scenario))
            lead, unit = agent.minus(controller).score, abs(controller.score.mean)
            percent = f"{lead.mean / unit:+.1%} ± {lead.half_width / unit:.1%}"
            cells.append(f"{agent.score.mean:.2f} ({percent}){fault(agent)}")
            passed &= not fault(agent) and lead.mean >= (share - 1) * unit
            if policy == "direct" and scenario.has_deadlines:
                passed &= lead.mean <= MOST_LEAD * unit
        cells.append(self.model_free_cell(name, case, controller.score.mean))
        return cells, passed

    def model_free_cell(self, name: str, case: Case, controller: float) -> str:
        learn = partial(train, model_free=True, steps=self.steps, backlog_penalty=case.penalty)
        folder = learn(case.scenario, out=self.out / f"{name}-model-free", overwrite=True)
        agent = load_agent(folder, case.scenario)
        result = evaluate(agent, case.scenario, case.penalty, seeds=32)
        score = result.score.mean
        return f"{score:.2f} ({(score - controller) / abs(controller):+.1%}){fault(result)}"


def fault(result: Evaluation) -> str:
    """Say why a comparison would not rank it, if it would not."""
    if not result.keeps_limits:
        return f", {result.verdict} at {result.worst_ratio.mean:.2f}"
    return ", drifting" if result.drifting else ""


if __name__ == "__main__":
    sys.exit(not tyro.cli(Survey).run())
