"""Runs that differ only in their training seed, as one line of a table or a study."""

import math

import numpy as np

from cvno_baselines import Estimate
from cvno_baselines.simulation.verdict import KEEPS
from cvno_train.comparison.rows import as_json
from cvno_train.comparison.schema import Group, Interval, Row


def groups_of(rows: list[Row]) -> list[Group]:
    """Merge the rows of each `agent`: runs that differ only in their training seed."""
    agents = dict.fromkeys(row["agent"] for row in rows)
    groups = [_group([row for row in rows if row["agent"] == agent]) for agent in agents]
    return sorted(groups, key=lambda g: (not g["ranked"], -(g["score"]["mean"] or 0)))


def _group(runs: list[Row]) -> Group:
    """Average the runs that are ranked and finished. A lone run keeps its own figures."""
    first, alone = runs[0], len(runs) == 1
    counted = [run for run in runs if alone or (run["rank"] and run["finished"])]

    def over(figures: list[Interval]) -> Interval:
        return figures[0] if alone else as_json(_over_runs(figures))

    group: Group = {
        "agent": first["agent"],
        "setting": first["setting"],
        "kind": first["kind"],
        "role": first["role"],
        "runs": len(runs),
        "ranked": sum(run["rank"] is not None for run in runs),
        "kept_limits": sum(run["limits"] == KEEPS for run in runs),
        "averaged": len(counted),
    }
    for figure in (
        "score",
        "profit",
        "backlog",
        "delay",
        "power_spent",
        "place",
        "collusion",
        "strangers",
        "strangers_vs_best",
    ):
        if all(figure in run for run in runs):
            group[figure] = over([run[figure] for run in counted])
    group["worst_ratio"] = max((run["worst_ratio"] for run in runs), key=lambda r: r["mean"])
    for rival in ("versus_pmc", "versus_best"):
        group[rival] = {"score": over([run[rival]["score"] for run in counted])}
    return group


def _over_runs(runs: list[Interval]) -> Estimate:
    """Return the mean of runs, with an interval for both their training and their evaluation.

    They all meet the same evaluation seeds, so more runs do not average that noise away. One run
    says nothing on how training varies, and so has no interval.
    """
    means, noises = (
        np.array([run[part] for run in runs], float) for part in ("mean", "half_width")
    )
    if len(runs) < 2:
        return Estimate(means[0] if runs else math.nan, math.nan)
    training = Estimate.of(means)
    return Estimate(training.mean, math.hypot(training.half_width, noises.mean()))
