"""From samples to a verdict. Every claim is put as margins that must be positive."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, ParamSpec

import numpy as np

from cvno_baselines import Estimate
from cvno_baselines.solver.limit_targets import TOLERANCE
from cvno_train.paper.experiments import IdleSweep, VSweep

HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"


@dataclass(frozen=True)
class Claim:
    """One claim of the paper, with the verdict on it and the evidence."""

    name: str
    source: str
    """The figure, theorem or section in which the paper makes the claim."""
    statement: str
    """The claim, with the criterion that it is judged by."""
    verdict: str
    evidence: str


Finding = tuple[str, str]
"""A verdict and its evidence."""

Data = ParamSpec("Data")


@dataclass(frozen=True)
class Check(Generic[Data]):
    """A claim's statement, and the function that judges the claim and gives it its name."""

    statement: str
    judge: Callable[Data, Finding]

    def __call__(self, *data: Data.args, **named: Data.kwargs) -> Finding:
        return self.judge(*data, **named)


def claims(statement: str) -> Callable[[Callable[Data, Finding]], Check[Data]]:
    return lambda judge: Check(statement, judge)


def positive(margins: np.ndarray) -> str:
    """Judge whether all margins are positive, from independent samples along the first axis.

    The claim holds if every margin's 95% interval is above 0. It fails if one interval is below 0
    after all are widened to hold together with 99% confidence, since one among many may stray by
    chance.
    """
    if margins.size == 0:
        return UNDECIDED
    margins = margins.reshape(len(margins), -1)
    if (Estimate.of(margins).low > 0).all():
        return HOLDS
    widened = Estimate.of(margins, confidence=1 - 0.01 / margins.shape[1])
    return FAILS if (widened.high < 0).any() else UNDECIDED


def close(values: np.ndarray, reference: np.ndarray, share: float) -> str:
    """Judge whether `values` are within a share of `reference`, on either side."""
    room, difference = share * abs(reference.mean(0)), values - reference
    return positive(np.stack([room - difference, room + difference], 1))


def both(first: str, second: str) -> str:
    return next(verdict for verdict in (FAILS, UNDECIDED, HOLDS) if verdict in (first, second))


def keeps_limits(collision_ratio: np.ndarray) -> str:
    return positive(TOLERANCE - collision_ratio)


def if_steady(finding: Finding, sweep: VSweep | IdleSweep, where: np.ndarray) -> Finding:
    """Withdraw a verdict that rests on points which may break their limits, or have not settled."""
    if sweep.scenario.has_deadlines:
        return UNDECIDED, f"{finding[1]}; but the paper has no deadlines, and PMC ignores them"
    for runs in [sweep.pmc] if isinstance(sweep, VSweep) else [sweep.adaptive, *sweep.fixed]:
        if keeps_limits(runs.collision_ratio[:, where]) == FAILS:
            return UNDECIDED, f"{finding[1]}; but a run breaks its collision limits"
        backlog = runs.backlog[:, where]
        if close(backlog + runs.backlog_drift[:, where], backlog, 0.05) == FAILS:
            return UNDECIDED, f"{finding[1]}; but a backlog is still drifting"
    return finding


def highest(samples: np.ndarray) -> Estimate:
    """Estimate the quantity whose mean is highest, of those along the later axes."""
    columns = samples.reshape(len(samples), -1)
    return Estimate.of(columns[:, columns.mean(0).argmax()])


def lowest(samples: np.ndarray) -> Estimate:
    negated = highest(-samples)
    return Estimate(-negated.mean, negated.half_width)
