"""An agent in steady state, watched slot by slot for what a rollout's totals leave out."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from cvno_baselines import PMC, PMCPlus
from cvno_baselines.simulation.rollout import Rollout
from cvno_baselines.simulation.tally import empty_totals
from cvno_gym import Scenario


@dataclass(frozen=True)
class Runs:
    """An agent's means per slot, and its peaks. Axis 0 is the seed, and `stack` adds an axis 1."""

    profit: np.ndarray
    backlog: np.ndarray
    """The backlog, summed over areas."""
    backlog_drift: np.ndarray
    """The mean backlog of the run's second half, less that of its first."""
    collision_ratio: np.ndarray
    """Expected collisions ÷ η, per sensing channel."""
    rate: np.ndarray
    """The transmission rate of each area."""
    revenue: np.ndarray
    """The revenue of each area."""
    sensed: np.ndarray
    leased: np.ndarray
    technology_use: np.ndarray
    """For each technology, the share of all slots in which it senses a channel."""
    peak_backlog: np.ndarray
    """The largest Q of any area in any slot, the burn-in included."""
    peak_debt: np.ndarray
    """The largest Z of any channel in any slot, including the burn-in and any warm-start offset."""


def stack(points: Sequence[Runs]) -> Runs:
    """Join the points of a curve, along the axis after the seed's."""
    names = [field.name for field in fields(Runs)]
    return Runs(**{name: np.stack([getattr(run, name) for run in points], 1) for name in names})


def measure(
    agent: PMC | PMCPlus, scenario: Scenario, seeds: Sequence[int], burn_in: int, slots: int
) -> Runs:
    """Play `burn_in` slots on each seed, and average over the next `slots`."""
    rollout, half = Rollout(agent, scenario, seeds), slots // 2
    _, early, late = parts = [_watch(rollout, count) for count in (burn_in, half, half)]
    peaks = {name: np.max([part.pop(name) for part in parts], 0) for name in ("Q", "Z")}
    offset = agent.debt_offset if isinstance(agent, PMC) else 0
    return Runs(
        **{name: (early[name] + late[name]) / (2 * half) for name in early},
        backlog_drift=(late["backlog"] - early["backlog"]) / half,
        peak_backlog=peaks["Q"].max(1),
        peak_debt=(peaks["Z"] + offset).max(1, initial=0),
    )


def _watch(rollout: Rollout, slots: int) -> dict[str, np.ndarray]:
    """Return sums over the next slots, under the names of `Runs`, and the peaks of Q and Z."""
    scenario, state = rollout.simulator.scenario, rollout.simulator.state
    totals = empty_totals(scenario, rollout.simulator.count)
    live = {  # Views, which each slot overwrites.
        "Q": state.queues.backlog,
        "Z": state.queues.collision_debt,
        "rate": state.outcome.rate,
        "arrivals": state.outcome.arrivals,
        "price": state.decision.price,
        "technology": state.decision.technology,
        "sense": state.decision.sense,
        "lease": state.decision.lease,
    }
    path = {name: np.empty((slots, *view.shape), view.dtype) for name, view in live.items()}
    for slot in range(slots):
        rollout.run(1, totals)
        for name, view in live.items():
            path[name][slot] = view
    chosen = path["technology"][..., None] == np.arange(scenario.technologies)
    return {
        "profit": totals.profit,
        "backlog": totals.backlog.sum(1),
        "collision_ratio": totals.expected_collisions / scenario.limits,
        "rate": path["rate"].sum(0),
        "revenue": (path["price"] * path["arrivals"]).sum(0),
        "sensed": path["sense"].sum((0, 2)),
        "leased": path["lease"].sum((0, 2)),
        "technology_use": (chosen & path["sense"].any(2, keepdims=True)).sum(0),
        "Q": path["Q"].max(0),
        "Z": path["Z"].max(0),
    }
