"""Figures 5 and 6, and Theorems 1 and 2: collision limits, queue bounds and optimality."""

import numpy as np

from cvno_baselines import Estimate
from cvno_train.paper.claims.verdict import (
    FAILS,
    HOLDS,
    UNDECIDED,
    Finding,
    both,
    claims,
    close,
    highest,
    if_steady,
    keeps_limits,
    positive,
)
from cvno_train.paper.cold_start import ColdStart
from cvno_train.paper.experiments import VSweep
from cvno_train.paper.plan import LARGEST_PAPER_V, V


@claims("From a cold start, every channel's collisions settle at no more than 1.05 η")
def collisions_settle(cold: ColdStart) -> Finding:
    """Judge the cold start's late collisions against the limits.

    No finite path refutes the claim: while a channel is over its limit, its Z is still climbing.
    """
    settled = keeps_limits(cold.late_collision_ratio) == HOLDS
    return HOLDS if settled else UNDECIDED, (
        f"worst ratio {highest(cold.late_collision_ratio):.3f} "
        f"over the second half of {cold.slots[-1]:,} slots"
    )


@claims("The warm start gives the cold start's late profit within 1%, and backlog within 2%")
def warm_start_agrees(cold: ColdStart, sweep: VSweep) -> Finding:
    if collisions_settle(cold)[0] != HOLDS:
        return UNDECIDED, "the cold start has not been shown to settle"
    at = sweep.V.tolist().index(V)
    profit, backlog = sweep.pmc.profit[:, at], sweep.pmc.backlog[:, at]
    verdict = both(close(profit, cold.late_profit, 0.01), close(backlog, cold.late_backlog, 0.02))
    return verdict, (
        f"warm against cold: profit {Estimate.of(profit)} against {Estimate.of(cold.late_profit)}, "
        f"backlog {Estimate.of(backlog)} against {Estimate.of(cold.late_backlog)}"
    )


@claims("The cold start's Z ends within 10% of the warm start's offset")
def warm_prices_agree(cold: ColdStart, sweep: VSweep) -> Finding:
    """Compare Z with the warm start's offset, on the strictest channels and on the loosest.

    Z may still be creeping when the collisions have all but settled, so the claim is never
    refuted.
    """
    limits, agrees, parts = sweep.scenario.limits, collisions_settle(cold)[0] == HOLDS, []
    for limit in sorted({limits.min(), limits.max()}):
        group = limits == limit
        final, warm = cold.debt[-1, group].mean() / V, cold.warm_debt[group].mean() / V
        agrees &= abs(final - warm) <= 0.1 * warm
        parts.append(f"{final:.2f} against {warm:.2f} at η = {limit:g}")
    return HOLDS if agrees else UNDECIDED, f"final Z/V {', and '.join(parts)}"


@claims("After a warm start, every channel's collisions are at most 1.05 η at every V")
def limits_are_kept(sweep: VSweep) -> Finding:
    ratio = sweep.pmc.collision_ratio
    return keeps_limits(ratio), f"worst ratio of any channel and V {highest(ratio):.3f}"


@claims("Q stays within Q_max in every slot")
def backlog_is_bounded(sweep: VSweep) -> Finding:
    return _never_above("Q", sweep.pmc.peak_backlog, sweep.backlog_bound, sweep.V)


@claims("Z stays within Z_max in every slot")
def debt_is_bounded(sweep: VSweep) -> Finding:
    if np.isinf(sweep.debt_bound).any():
        return UNDECIDED, "Z_max is infinite, since a channel can be found idle without risk"
    return _never_above("Z", sweep.pmc.peak_debt, sweep.debt_bound, sweep.V)


@claims("Up to V = 200, mean backlog is within 5% of its top value from a rising line")
def backlog_is_linear(sweep: VSweep) -> Finding:
    where = sweep.V <= LARGEST_PAPER_V
    values, backlog = sweep.V[where], sweep.pmc.backlog[:, where]
    slope, intercept = np.polyfit(values, backlog.T, 1)
    miss = backlog - (slope[:, None] * values + intercept[:, None])
    room = 0.05 * backlog.mean(0).max()
    verdict = positive(np.column_stack([slope, room - miss, room + miss]))
    evidence = (
        f"slope {Estimate.of(slope):.3f}; the line misses by at most "
        f"{abs(miss.mean(0)).max():.1f} packets, where {room:.1f} are allowed"
    )
    return if_steady((verdict, evidence), sweep, where)


@claims("From V = 100 on, profit is within 5% of the optimum")
def profit_is_near_best(sweep: VSweep) -> Finding:
    """Compare profit with the optimum.

    The optimum lies between the profit of PMCPlus, which can refute the claim, and the upper bound,
    which can confirm it.
    """
    where = sweep.V >= V
    profit = sweep.pmc.profit[:, where]
    verdict, evidence = UNDECIDED, f"profit {Estimate.of(profit[:, 0])} at V = {V:g}"
    if sweep.bound is not None:
        evidence += f", and the bound is {sweep.bound.value:.2f}"
        if positive(profit - 0.95 * (sweep.bound.value + sweep.bound.error)) == HOLDS:
            verdict = HOLDS
    if _plus_keeps_limits(sweep) and positive(profit - 0.95 * sweep.plus.profit[:, -1:]) == FAILS:
        verdict = FAILS
        evidence += f"; PMCPlus earns {Estimate.of(sweep.plus.profit[:, -1])}"
    return if_steady((verdict, evidence), sweep, where)


@claims("The gap to the optimum shrinks with each rise in V")
def gap_shrinks(sweep: VSweep) -> Finding:
    """Judge whether profit rises with V, which shrinks the gap, as the optimum is fixed."""
    profit = sweep.pmc.profit
    evidence = f"profit goes from {Estimate.of(profit[:, 0])} to {Estimate.of(profit[:, -1])}"
    if sweep.bound is not None:
        gaps = ", ".join(f"{gap:.2f}" for gap in sweep.bound.value - profit.mean(0))
        evidence = f"gaps to the bound {gaps} at V = {', '.join(f'{value:g}' for value in sweep.V)}"
    return if_steady((positive(np.diff(profit)), evidence), sweep, sweep.V > 0)


@claims("Extrapolated in 1/V, profit comes within 0.5% of the optimum")
def gap_vanishes(sweep: VSweep) -> Finding:
    """Fit profit = limit − b/V to the two largest V, and compare the limit with the optimum.

    A refutation needs a policy that keeps the limits and earns more than the fitted limit, and a
    curve so flat that its last rise is under a quarter of that policy's lead.
    """
    (lower, upper), (before, last) = sweep.V[-2:], sweep.pmc.profit[:, -2:].T
    limit = (upper * last - lower * before) / (upper - lower)
    lead = sweep.plus.profit[:, -1] - limit
    verdict = UNDECIDED
    evidence = f"profit tends to {Estimate.of(limit)}; PMCPlus leads that by {Estimate.of(lead)}"
    if sweep.bound is not None:
        evidence += f", and the bound by {Estimate.of(sweep.bound.value - limit)}"
        if positive(limit - 0.995 * (sweep.bound.value + sweep.bound.error)) == HOLDS:
            verdict = HOLDS
    flat = positive(lead / 4 - abs(last - before)) == HOLDS
    if flat and _plus_keeps_limits(sweep) and positive(0.005 * abs(limit) - lead) == FAILS:
        verdict = FAILS
    return if_steady((verdict, evidence), sweep, lower <= sweep.V)


def _plus_keeps_limits(sweep: VSweep) -> bool:
    return keeps_limits(sweep.plus.collision_ratio[:, -1]) == HOLDS


def _never_above(symbol: str, peaks: np.ndarray, bounds: np.ndarray, values: np.ndarray) -> Finding:
    peak = peaks.max(0)
    at = (peak / bounds).argmax()
    return HOLDS if (peak <= bounds).all() else FAILS, (
        f"closest at V = {values[at]:g}: {symbol} reached {peak[at]:,.0f} of {bounds[at]:,.0f}"
    )
