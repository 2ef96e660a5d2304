"""Short runs on the tuning seeds, for learning curves and for choosing the best checkpoint."""

import functools
from typing import Any

import numpy as np

from cvno_baselines.agent import Agent
from cvno_baselines.measuring import seeds
from cvno_baselines.measuring.effort import relative_cost
from cvno_baselines.measuring.limits import JUDGED, Limits, joined
from cvno_baselines.measuring.measurement import Measurement
from cvno_baselines.tuning import best_V, warm_pmc
from cvno_gym import Scenario

Point = dict[str, Any]
"""One validation: its "score", "profit", "backlog" and "steps".

For each limit it has the "ratios", and the events per slot that were "allowed".
"""

_SEEDS = range(seeds.TUNING, seeds.TUNING + 64)


def validate(agent: Agent, scenario: Scenario, backlog_penalty: float) -> Point:
    slots = int(np.clip(1500 / relative_cost(scenario), 200, 1500))
    run = Measurement(agent, scenario, _SEEDS, burn_in=slots // 3).extend(slots)
    means = {name: rows.mean(0) for name, rows in run.samples(backlog_penalty).items()}
    figures = {name: float(means[name]) for name in ("score", "profit", "backlog")}
    return figures | {"ratios": joined(means, JUDGED).tolist(), "allowed": run.allowed().tolist()}


def lagrangian_score(point: Point, prices: np.ndarray, scenario: Scenario) -> float:
    """Return the score less the price of the events over the limits, or plus that of slack."""
    allowed = point.get("allowed", scenario.limits)  # Older checkpoints have collisions only.
    return float(point["score"] - prices @ ((np.array(point["ratios"]) - 1) * allowed))


def worst_ratios(point: Point, scenario: Scenario) -> dict[str, float]:
    """Return the highest "collision" ratio, and with deadlines the highest "drop" ratio."""
    parts = Limits(scenario).parts(np.array(point["ratios"]), ("collision", "drop"))
    return {kind: float(ratios.max(initial=0)) for kind, ratios in parts.items()}


@functools.lru_cache(maxsize=16)
def pmc_line(scenario: Scenario, backlog_penalty: float) -> dict[str, float]:
    """Return the best V of warm-started PMC, and its score in the same validation."""
    V = best_V(scenario, backlog_penalty)
    return {"V": V, "score": validate(warm_pmc(scenario, V), scenario, backlog_penalty)["score"]}
