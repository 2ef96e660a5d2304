"""Figure 7: which sensing technology pays at which idle probability."""

import functools
from collections.abc import Callable

import numpy as np

from cvno_baselines import Estimate
from cvno_train.paper.claims.verdict import (
    HOLDS,
    UNDECIDED,
    Finding,
    claims,
    close,
    highest,
    if_steady,
    lowest,
    positive,
)
from cvno_train.paper.experiments import IdleSweep

LOW, MEDIUM, ALWAYS_IDLE, ANY = (0, 0.2), (0.4, 0.6), (1, 1), (0, 1)

_SweepTest = Callable[[IdleSweep, np.ndarray], Finding]


def _over(span: tuple[float, float]) -> Callable[[_SweepTest], Callable[[IdleSweep], Finding]]:
    """Return a decorator that gives a check the mask of the points whose p₀ is in `span`.

    The claim is undecided unless there are several technologies, each with a different cost, and
    the runs at those points pass `if_steady`.
    """

    def decorate(check: _SweepTest) -> Callable[[IdleSweep], Finding]:
        @functools.wraps(check)
        def judge(sweep: IdleSweep) -> Finding:
            if len(set(sweep.costs)) < max(len(sweep.costs), 2):
                return UNDECIDED, "it takes several technologies, each with a cost of its own"
            where = (span[0] <= sweep.idle_probability) & (sweep.idle_probability <= span[1])
            return if_steady(check(sweep, where), sweep, where)

        return judge

    return decorate


@claims("For p₀ up to 0.2, every fixed technology earns within 2% of PMC")
@_over(LOW)
def alike_when_busy(sweep: IdleSweep, where: np.ndarray) -> Finding:
    fixed, adaptive = _fixed(sweep, "profit")[:, where], sweep.adaptive.profit[:, where, None]
    return close(fixed, adaptive, 0.02), (
        f"a fixed technology trails by at most {highest(adaptive - fixed)}, "
        f"of about {adaptive.mean():.1f}"
    )


@claims("Profit is higher at medium p₀ than at the lowest, and keeps rising")
@_over(ANY)
def idle_channels_pay(sweep: IdleSweep, where: np.ndarray) -> Finding:
    rising = np.flatnonzero(sweep.idle_probability >= MEDIUM[0])
    profit = sweep.adaptive.profit[:, [0, *rising]]
    return positive(np.diff(profit)), (
        f"profit goes from {Estimate.of(profit[:, 0])} to {Estimate.of(profit[:, -1])}"
    )


@claims("For p₀ from 0.4 to 0.6, the most expensive technology earns most")
@_over(MEDIUM)
def dearest_wins_midway(sweep: IdleSweep, where: np.ndarray) -> Finding:
    profit = _fixed(sweep, "profit")[:, where]
    return _at_each(sweep, where, profit[..., -1:] - profit[..., :-1], profit=profit)


@claims("For p₀ from 0.4 to 0.6, the cheaper technologies sense less and lease more")
@_over(MEDIUM)
def cheap_ones_lease_more(sweep: IdleSweep, where: np.ndarray) -> Finding:
    sensed, leased = _fixed(sweep, "sensed")[:, where], _fixed(sweep, "leased")[:, where]
    margins = [sensed[..., -1:] - sensed[..., :-1], leased[..., :-1] - leased[..., -1:]]
    return _at_each(sweep, where, np.concatenate(margins, -1), sensed=sensed, leased=leased)


@claims("At p₀ = 1, the cheapest technology earns most")
@_over(ALWAYS_IDLE)
def cheapest_wins_when_idle(sweep: IdleSweep, where: np.ndarray) -> Finding:
    profit = _fixed(sweep, "profit")[:, where]
    return _at_each(sweep, where, profit[..., :1] - profit[..., 1:], profit=profit)


@claims("At p₀ = 1, the most expensive technology earns least")
@_over(ALWAYS_IDLE)
def dearest_loses_when_idle(sweep: IdleSweep, where: np.ndarray) -> Finding:
    profit = _fixed(sweep, "profit")[:, where]
    return _at_each(sweep, where, profit[..., :-1] - profit[..., -1:], profit=profit)


@claims("For p₀ from 0.4 to 0.6, PMC senses mostly with the most expensive technology")
@_over(MEDIUM)
def chooses_dearest_midway(sweep: IdleSweep, where: np.ndarray) -> Finding:
    use = _use(sweep)[:, where]
    return _at_each(sweep, where, use[..., -1] - use.sum(-1) / 2, use=use)


@claims("PMC uses the cheaper technologies more at p₀ = 1 than at 0.6")
@_over((MEDIUM[1], 1))
def turns_to_cheaper_ones(sweep: IdleSweep, where: np.ndarray) -> Finding:
    cheaper = _use(sweep)[:, where, :-1].sum(-1)
    return positive(cheaper[:, -1] - cheaper[:, 0]), (
        f"their share of slots goes from {Estimate.of(cheaper[:, 0]):.3f} "
        f"to {Estimate.of(cheaper[:, -1]):.3f}"
    )


@claims("At p₀ = 1, PMC senses mostly with the cheapest technology")
@_over(ALWAYS_IDLE)
def chooses_cheapest_when_idle(sweep: IdleSweep, where: np.ndarray) -> Finding:
    use = _use(sweep)[:, where]
    return _at_each(sweep, where, use[..., 0] - use.sum(-1) / 2, use=use)


@claims("At no p₀ does a fixed technology earn over 0.5% more than PMC")
@_over(ANY)
def choosing_is_best(sweep: IdleSweep, where: np.ndarray) -> Finding:
    adaptive = sweep.adaptive.profit[..., None]
    lead = _fixed(sweep, "profit") - adaptive
    at = lead.mean(0).max(-1).argmax()
    return positive(0.005 * abs(adaptive.mean(0)) - lead), (
        f"the best fixed technology leads by at most {highest(lead)}, "
        f"at p₀ = {sweep.idle_probability[at]:g}"
    )


def _fixed(sweep: IdleSweep, figure: str) -> np.ndarray:
    """Return a field of the fixed runs, with the axes (seed, p₀, technology), cheapest first."""
    return np.stack([getattr(sweep.fixed[index], figure) for index in sweep.costs.argsort()], -1)


def _use(sweep: IdleSweep) -> np.ndarray:
    return sweep.adaptive.technology_use[..., sweep.costs.argsort()]


def _at_each(
    sweep: IdleSweep, where: np.ndarray, margins: np.ndarray, **shown: np.ndarray
) -> Finding:
    """Judge margins with the axes (seed, p₀, ...), and describe the p₀ that has the smallest."""
    points = sweep.idle_probability[where]
    at = margins.mean(0).reshape(len(points), -1).min(1).argmin()
    figures = ", ".join(f"{name} {Estimate.of(values[:, at])}" for name, values in shown.items())
    evidence = f"at p₀ = {points[at]:g}, cheapest first: {figures}; margin {lowest(margins[:, at])}"
    others = [
        f"{p:g}" for i, p in enumerate(points) if i != at and positive(margins[:, i]) == HOLDS
    ]
    if others:
        evidence += f"; true at p₀ = {', '.join(others)}"
    return positive(margins), evidence
