"""Short runs on the tuning seeds, for learning curves and for choosing the best checkpoint."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from cvno_baselines.agent import Agent
from cvno_baselines.controllers.registry import field_of
from cvno_baselines.controllers.tuning.objective import Merit, charge_for_drops
from cvno_baselines.monitoring.meter import Reading
from cvno_baselines.simulation import effort
from cvno_baselines.simulation.limits import JUDGED, Limits, joined, ratios_of
from cvno_baselines.simulation.measurement import Measurement, score_of
from cvno_baselines.simulation.verdict import decided_ratios
from cvno_baselines.solver.limit_targets import (
    MOST_CHECKPOINT_DROPS,
    TOLERANCE,
    VALIDATION_TOLERANCE,
)
from cvno_gym import Scenario

_MOST_GROWTH = 8


class Validation(TypedDict):
    """An agent's mean results in one validation run, after `steps` steps of training."""

    steps: int
    score: float
    profit: float
    backlog: float
    ratios: list[float]
    """The agent's use of each limit, divided by what the limit allows."""
    allowed: list[float]
    """The events per slot that each limit allowed."""


def validate(
    agent: Agent,
    scenario: Scenario,
    backlog_penalty: float,
    steps: int = 0,
    self_play: bool = False,
    control_variates: bool = True,
    until_decided: bool = False,
    rivals: Sequence[Agent] = (),
) -> Validation:
    """Score a checkpoint, against any `rivals` that the user has chosen, or else the field.

    `until_decided` plays on while it is unclear if the limits are kept.
    """
    rivals = () if self_play else rivals or field_of(scenario, backlog_penalty)
    length = effort.validation(scenario, control_variates)
    run = Measurement.of_length(agent, scenario, length, rivals)
    samples = run.samples(backlog_penalty)
    if until_decided:
        samples |= decided_ratios(run, _MOST_GROWTH * length.slots)
    means = {name: rows.mean(0).tolist() for name, rows in samples.items()}
    return Validation(
        steps=steps,
        score=means["score"],
        profit=means["profit"],
        backlog=means["backlog"],
        ratios=joined(means, JUDGED).tolist(),
        allowed=run.allowed().tolist(),
    )


def as_played(before: Reading, after: Reading, backlog_penalty: float, steps: int) -> Validation:
    """Return the results of the training slots between two readings, at no cost in slots."""
    slots = max(after.slots - before.slots, np.ones(()))
    profit, backlog = (
        (after.profit - before.profit) / slots,
        (after.backlog - before.backlog) / slots,
    )
    allowed = after.allowed - before.allowed
    return Validation(
        steps=steps,
        score=float(score_of(profit, backlog, backlog_penalty)),
        profit=float(profit),
        backlog=float(backlog),
        ratios=ratios_of(after.used - before.used, allowed).tolist(),
        allowed=(allowed / slots).tolist(),
    )


def lagrangian_score(point: Validation, multipliers: np.ndarray, scenario: Scenario) -> float:
    """Return the score, less each limit's multiplier times its excess. Slack adds to the score.

    Removing a large excess of drops by calibration costs more score than their multiplier says, so
    an excess of drops is charged at least what tuning charges for it.
    """
    ratios, drops = np.array(point["ratios"]), Limits(scenario).drops
    costs = multipliers * (ratios - 1) * point["allowed"]
    charge = costs.sum()
    if (ratios[drops] > 1).any():
        charge += max(charge_for_drops(point["score"], ratios[drops]) - costs[drops].sum(), 0)
    return float(point["score"] - charge)


def merit(
    point: Validation, multipliers: np.ndarray, scenario: Scenario, can_be_calibrated: bool = True
) -> Merit:
    """Return a sort key for checkpoints, in which higher is better.

    Keeping the drop limits and the extra limits, which calibration could not fix, comes first. So
    do the collision limits, unless the policy `can_be_calibrated`. The Lagrangian score is next.
    """
    worst = worst_ratios(point, scenario)
    excess = max(
        worst.get("extra", 0) - VALIDATION_TOLERANCE,
        worst.get("drop", 0) - MOST_CHECKPOINT_DROPS,
        0 if can_be_calibrated else worst["collision"] - TOLERANCE,
        0,
    )
    if not can_be_calibrated:  # No calibration will use up any room under the limits.
        return Merit(-excess, point["score"])
    return Merit(-excess, lagrangian_score(point, multipliers, scenario))


def worst_ratios(point: Validation, scenario: Scenario) -> dict[str, float]:
    """Return the highest ratio of each kind of limit that the scenario has."""
    parts = Limits(scenario).parts(np.array(point["ratios"]), ("collision", "drop", "extra"))
    return {kind: float(ratios.max(initial=0)) for kind, ratios in parts.items()}
