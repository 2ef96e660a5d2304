"""Figures 5 to 8. Error bars are 95% intervals over seeds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cvno_baselines import Estimate
from cvno_baselines.simulation.display import COLOURS, figure
from cvno_train.paper.cold_start import ColdStart
from cvno_train.paper.experiments import IdleSweep, VSweep
from cvno_train.paper.plan import LARGEST_PAPER_V, V
from cvno_train.reports.plotting import PAGE, SHAPES

_WIDE = (PAGE, 3.3)
_LINE_STYLES = ("-", ":", "-.")
_REFERENCE = {"color": "black", "linestyle": "--", "linewidth": 1}


def collisions(cold: ColdStart, limits: np.ndarray) -> Figure:
    """Draw Figure 5, the collision rates, and beside it the debts that bring them down."""
    picture, (rates, debts) = figure(1, 2, _WIDE, sharex=True)
    distinct = np.unique(limits)
    for index, limit in enumerate(distinct):
        group = limits == limit
        style = {"color": COLOURS[index % len(COLOURS)], "ls": _LINE_STYLES[index % 3], "lw": 0.8}
        seen = np.where(cold.collision_rate > 0, cold.collision_rate, np.nan)
        lines = rates.plot(cold.slots, seen[:, group], **style)
        if len(distinct) <= len(COLOURS):
            lines[0].set_label(f"channels with η = {limit:g}")
        debts.plot(cold.slots, cold.debt[:, group] / V, **style)
    for index, limit in enumerate(distinct):
        rates.axhline(limit, **_REFERENCE, label=None if index else "limits")
    for index, debt in enumerate(np.unique(cold.warm_debt)):
        debts.axhline(debt / V, **_REFERENCE, label=None if index else "warm start")
    rates.set(xscale="log", yscale="log", xlabel="slots", ylabel="collisions per slot so far")
    rates.set_title(f"(a) Collisions from a cold start, V = {V:g}")
    debts.set(xlabel="slots", ylabel="Z / V", title="(b) Price of a collision")
    rates.legend(loc="upper right", fontsize="small")
    debts.legend(loc="lower right", fontsize="small")
    return picture


def backlog_and_profit(sweep: VSweep) -> Figure:
    """Draw Figure 6, backlog and profit over V, and enlarge the profit at large V."""
    picture, (queue, profit, top) = figure(1, 3, _WIDE)
    shown = sweep.V <= LARGEST_PAPER_V
    values, pmc = sweep.V[shown], sweep.pmc
    queue.plot(values, sweep.backlog_bound[shown], **_REFERENCE, label="bound (34)")
    queue.plot(values, pmc.peak_backlog.max(0)[shown], ":", color=COLOURS[0], label="PMC, peak")
    _curve(queue, values, pmc.backlog[:, shown], "PMC, mean", 0)
    queue.set(xlabel="V", ylabel="packets", title="(a) Backlog")
    for panel, where in ((profit, shown), (top, sweep.V >= V / 2)):
        _curve(panel, sweep.V[where], pmc.profit[:, where], "PMC", 0)
        _curve(panel, sweep.V[where], sweep.plus.profit[:, where], "PMCPlus", 1)
        if sweep.bound is not None:
            level = np.full(where.sum(), sweep.bound.value)
            panel.plot(sweep.V[where], level, **_REFERENCE, label="upper bound")
    profit.set(xlabel="V", ylabel="profit per slot", title="(b) Profit")
    top.set(ylabel="profit per slot", title="(c) Profit at large V")
    _logarithmic_V(top, sweep.V[sweep.V >= V / 2])
    for panel in (queue, profit, top):
        panel.legend(fontsize="small")
    return picture


def technologies(sweep: IdleSweep) -> Figure:
    """Draw Figure 7, profit over p₀, and beside it the sensing technologies that PMC chooses."""
    picture, (profit, use) = figure(1, 2, _WIDE, sharex=True)
    idle = sweep.idle_probability
    for index, (cost, runs) in enumerate(zip(sweep.costs, sweep.fixed, strict=True)):
        _curve(profit, idle, runs.profit, f"always cost {cost:g}", index)
        _curve(use, idle, sweep.adaptive.technology_use[..., index], f"cost {cost:g}", index)
    _curve(profit, idle, sweep.adaptive.profit, "PMC chooses", None)
    profit.set(ylabel="profit per slot", title=f"(a) Profit by sensing technology, V = {V:g}")
    use.set(ylabel="share of slots", title="(b) What PMC senses with")
    for panel in (profit, use):
        panel.set_xlabel("idle probability p₀")
        panel.legend(loc="upper left", fontsize="small")
    return picture


def areas(sweep: VSweep) -> Figure:
    """Draw Figure 8, each area's rate and revenue over V."""
    picture, (rate, revenue) = figure(1, 2, _WIDE)
    for area, scale in enumerate(sweep.scenario.gain_scales.mean(1)):
        label = f"area {area + 1}, σ = {scale:.3g}"
        _curve(rate, sweep.V, sweep.pmc.rate[..., area], label, area)
        _curve(revenue, sweep.V, sweep.pmc.revenue[..., area], label, area)
    rate.set(ylabel="packets per slot", title="(a) Transmission rate under M-PMC")
    revenue.set(ylabel="revenue per slot", title="(b) Revenue under M-PMC")
    for panel in (rate, revenue):
        _logarithmic_V(panel, sweep.V)
        panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
        panel.legend(loc="lower right", fontsize="small")
    return picture


def _curve(panel: Axes, x: np.ndarray, samples: np.ndarray, label: str, index: int | None) -> None:
    """Draw a curve with the colour and the shape of this index, or else black and dashed."""
    y, colour, line = Estimate.of(samples), "black", "x--"
    if index is not None:
        colour, line = COLOURS[index % len(COLOURS)], SHAPES[index % len(SHAPES)] + "-"
    panel.errorbar(
        x, y.mean, y.half_width, fmt=line, color=colour, label=label, lw=1.2, ms=4.5, capsize=2
    )


def _logarithmic_V(panel: Axes, values: np.ndarray) -> None:
    panel.set(xscale="log", xlabel="V")
    panel.set_xticks(values, [f"{value:g}" for value in values])
    panel.minorticks_off()
