"""From a learner's runs to its curves and figures, as the plain data of `curves.json`."""

import math
from typing import Any, TypedDict

import numpy as np

from cvno_baselines import Estimate
from cvno_baselines.monitoring.meter import Reading
from cvno_baselines.simulation.limits import ratios_of
from cvno_baselines.simulation.measurement import score_of
from cvno_train.comparison.rows import as_json, json_numbers
from cvno_train.comparison.schema import Interval
from cvno_train.learning_curves.logged_run import LoggedRun
from cvno_train.learning_curves.reference import Reference

FORMAT_VERSION = 1
LATE_SHARE = 0.2
"""The late score is of this last share of a run."""

_CURVE_SHARES = np.append(np.linspace(0, 0.08, 9)[:-1], np.geomspace(0.08, 1, 24))
"""The ends of a curve's windows, as shares of the run. Learning is fastest at the start."""


class Curve(TypedDict):
    """Figures at the end of each window, with a row for each run."""

    slots: list[float]
    score: list[list[float]]
    """The score per slot within the window."""
    regret: list[list[float]]
    """The regret so far, summed over slots."""
    worst_ratio: list[list[float]]
    """The highest use of a limit so far, divided by what that limit has allowed."""


class LearnerFigures(TypedDict):
    """The runs of one name. Each interval is over those runs, and is null for a single run."""

    name: str
    runs: int
    slots: int
    """The slots of the shortest run, to which the others are cut."""
    tuned_start: bool
    score: Interval
    late_score: Interval
    regret: Interval
    """The regret per slot over the whole run."""
    worst_ratio: Interval
    slots_to_pmc: float | None
    """The median over the runs of the slots until PMC is reached, or null for never."""
    validation_score: Interval
    """The score in the last validation of a run folder."""
    curve: Curve | None
    validations: list[list[list[float]]]
    """For each run folder, the slots and the scores of its validations."""


class CurveResults(TypedDict):
    format_version: int
    command: str
    scenario: dict[str, Any]
    backlog_penalty: float
    reference: Reference | None
    learners: list[LearnerFigures]
    notes: list[str]
    versions: dict[str, str]


def learner_of(name: str, runs: list[LoggedRun], reference: Reference | None) -> LearnerFigures:
    logged = [run for run in runs if run.readings is not None]
    validated = [run.validations for run in runs if run.validations.size]
    lengths = [run.slots for run in logged]
    slots = min(lengths or [each[0, -1] for each in validated] or [0])
    figures = [_figures(run, slots, reference) for run in logged]
    reached = np.median([each["slots_to_pmc"] for each in figures] or [math.inf])

    def over_runs(figure: str) -> Interval:
        return _mean([each[figure] for each in figures])

    return LearnerFigures(
        name=name,
        runs=len(logged or runs),
        slots=round(slots),
        tuned_start=any(run.tuned_start for run in runs),
        score=over_runs("score"),
        late_score=over_runs("late_score"),
        regret=over_runs("regret"),
        worst_ratio=over_runs("worst_ratio"),
        slots_to_pmc=round(reached) if math.isfinite(reached) else None,
        validation_score=_mean([each[1, -1] for each in validated]),
        curve=_curve(logged, slots, reference) if logged else None,
        validations=[each.tolist() for each in validated],
    )


def _figures(run: LoggedRun, slots: float, reference: Reference | None) -> dict[str, float]:
    totals = run.at(slots * np.array([1 - LATE_SHARE, 1]))
    scores = _scores(run, totals, reference)
    return {
        "score": scores[-1] / slots,
        "late_score": (scores[1] - scores[0]) / (LATE_SHARE * slots),
        "regret": _regrets(run, totals, reference)[-1] / slots,
        "worst_ratio": _worst_ratios(totals)[-1],
        "slots_to_pmc": _slots_to_pmc(run, slots, reference),
    }


def _curve(runs: list[LoggedRun], slots: float, reference: Reference | None) -> Curve:
    ends = slots * _CURVE_SHARES
    totals = [(run, run.at(ends)) for run in runs]
    scores = np.array([_scores(run, each, reference) for run, each in totals])
    return Curve(
        slots=ends[1:].tolist(),
        score=json_numbers(np.diff(scores) / np.diff(ends)),
        regret=json_numbers([_regrets(run, each, reference)[1:] for run, each in totals]),
        worst_ratio=json_numbers([_worst_ratios(each)[1:] for _, each in totals]),
    )


def _scores(run: LoggedRun, totals: Reading, reference: Reference | None) -> np.ndarray:
    """Return the score summed over slots, less what the run's luck would give the controller."""
    slopes = reference["slopes"] if reference else {}
    luck = totals.controls @ np.array([slopes.get(name, 0.0) for name in run.controls])
    return score_of(totals.profit, totals.backlog, run.task.penalty) - luck


def _regrets(run: LoggedRun, totals: Reading, reference: Reference | None) -> np.ndarray:
    """Return the regret summed over slots. Neither colliding nor hoarding makes it smaller."""
    if reference is None:
        return np.full(len(totals.slots), np.nan)
    excess = np.maximum(totals.used - totals.allowed, 0) @ reference["multipliers"]
    earned = _scores(run, totals, reference) - excess - totals.discarded - totals.queued
    return reference["score"] * totals.slots - earned


def _worst_ratios(totals: Reading) -> np.ndarray:
    return ratios_of(totals.used, totals.allowed).max(1, initial=0)


def _slots_to_pmc(run: LoggedRun, slots: float, reference: Reference | None) -> float:
    """Return the slot from which on a run gains on PMC, with all that regret charges taken off.

    That is where its regret against PMC is highest. A peak in the late part of a run is too recent
    to trust, so that run has not reached PMC.
    """
    if reference is None:
        return math.inf
    ends = np.linspace(0, slots, 401)
    lead = reference["score"] - reference["pmc_score"]
    peak = ends[np.argmax(_regrets(run, run.at(ends), reference) - lead * ends)]
    return peak if peak <= (1 - LATE_SHARE) * slots else math.inf


def _mean(values: list[float]) -> Interval:
    if len(values) > 1:
        return as_json(Estimate.of(np.array(values)))
    return as_json(Estimate(values[0] if values else math.nan, math.nan))
