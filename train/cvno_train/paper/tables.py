"""The data behind each figure, as named columns."""

import numpy as np

from cvno_baselines import Estimate
from cvno_train.paper.cold_start import ColdStart
from cvno_train.paper.experiments import IdleSweep, VSweep

NamedColumns = dict[str, np.ndarray]


def collisions(cold: ColdStart, limits: np.ndarray) -> NamedColumns:
    """Return the data of Figure 5, with one row per checkpoint and channel."""
    slots, channels = np.meshgrid(cold.slots, np.arange(len(limits)), indexing="ij")
    return {
        "slots": slots.ravel(),
        "channel": channels.ravel(),
        "limit": limits[channels.ravel()],
        "collision_rate": cold.collision_rate.ravel(),
        "collision_debt": cold.debt.ravel(),
        "warm_start_debt": cold.warm_debt[channels.ravel()],
    }


def backlog_and_profit(sweep: VSweep) -> NamedColumns:
    columns = {
        "V": sweep.V,
        **_estimates(backlog=sweep.pmc.backlog),
        "peak_backlog": sweep.pmc.peak_backlog.max(0),
        "backlog_bound": sweep.backlog_bound,
        **_estimates(profit=sweep.pmc.profit, pmc_plus_profit=sweep.plus.profit),
    }
    if sweep.bound is not None:
        columns["upper_bound"] = np.full(len(sweep.V), sweep.bound.value)
    return columns


def technologies(sweep: IdleSweep) -> NamedColumns:
    samples = {"profit": sweep.adaptive.profit}
    for index, runs in enumerate(sweep.fixed):
        samples[f"technology_{index}_profit"] = runs.profit
        samples[f"technology_{index}_use"] = sweep.adaptive.technology_use[..., index]
    return {"idle_probability": sweep.idle_probability, **_estimates(**samples)}


def areas(sweep: VSweep) -> NamedColumns:
    samples = {}
    for area in range(sweep.scenario.areas):
        samples[f"area_{area + 1}_rate"] = sweep.pmc.rate[..., area]
        samples[f"area_{area + 1}_revenue"] = sweep.pmc.revenue[..., area]
    return {"V": sweep.V, **_estimates(**samples)}


def _estimates(**samples: np.ndarray) -> NamedColumns:
    """Give each quantity two columns: its mean, and the half width of its 95% interval."""
    columns = {}
    for name, values in samples.items():
        estimate = Estimate.of(values)
        columns[name], columns[f"{name}_half_width"] = estimate.mean, estimate.half_width
    return columns
