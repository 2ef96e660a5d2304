"""Figures 5 to 8, each with the table that it is drawn from. Error bars are 95% intervals."""

import numpy as np
import pandas as pd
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


def collisions(cold: ColdStart, limits: np.ndarray) -> tuple[Figure, pd.DataFrame]:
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
    table = pd.MultiIndex.from_product([cold.slots, range(len(limits))], names=["slots", "channel"])
    return picture, table.to_frame(index=False).assign(
        limit=np.tile(limits, len(cold.slots)),
        collision_rate=cold.collision_rate.ravel(),
        collision_debt=cold.debt.ravel(),
        warm_start_debt=np.tile(cold.warm_debt, len(cold.slots)),
    )


def backlog_and_profit(sweep: VSweep) -> tuple[Figure, pd.DataFrame]:
    """Draw Figure 6, backlog and profit over V, and enlarge the profit at large V."""
    table = pd.DataFrame({"V": sweep.V})
    _add_estimates(table, backlog=sweep.pmc.backlog)
    table["peak_backlog"] = sweep.pmc.peak_backlog.max(0)
    table["backlog_bound"] = sweep.backlog_bound
    _add_estimates(table, profit=sweep.pmc.profit, pmc_plus_profit=sweep.plus.profit)
    if sweep.bound is not None:
        table["upper_bound"] = sweep.bound.value

    picture, (queue, profit, top) = figure(1, 3, _WIDE)
    shown, large = table[table.V <= LARGEST_PAPER_V], table[table.V >= V / 2]
    queue.plot(shown.V, shown.backlog_bound, **_REFERENCE, label="bound (34)")
    queue.plot(shown.V, shown.peak_backlog, ":", color=COLOURS[0], label="PMC, peak")
    _curve(queue, shown, "backlog", "PMC, mean", 0)
    queue.set(xlabel="V", ylabel="packets", title="(a) Backlog")
    for panel, rows in ((profit, shown), (top, large)):
        _curve(panel, rows, "profit", "PMC", 0)
        _curve(panel, rows, "pmc_plus_profit", "PMCPlus", 1)
        if sweep.bound is not None:
            panel.plot(rows.V, rows.upper_bound, **_REFERENCE, label="upper bound")
    profit.set(xlabel="V", ylabel="profit per slot", title="(b) Profit")
    top.set(ylabel="profit per slot", title="(c) Profit at large V")
    _logarithmic_V(top, large.V.to_numpy())
    for panel in (queue, profit, top):
        panel.legend(fontsize="small")
    return picture, table


def technologies(sweep: IdleSweep) -> tuple[Figure, pd.DataFrame]:
    """Draw Figure 7, profit over p₀, and beside it the sensing technologies that PMC chooses."""
    picture, (profit, use) = figure(1, 2, _WIDE, sharex=True)
    table = pd.DataFrame({"idle_probability": sweep.idle_probability})
    _add_estimates(table, profit=sweep.adaptive.profit)
    for index, (cost, runs) in enumerate(zip(sweep.costs, sweep.fixed, strict=True)):
        name, shares = f"technology_{index}", sweep.adaptive.technology_use[..., index]
        _add_estimates(table, **{f"{name}_profit": runs.profit, f"{name}_use": shares})
        _curve(profit, table, f"{name}_profit", f"always cost {cost:g}", index)
        _curve(use, table, f"{name}_use", f"cost {cost:g}", index)
    _curve(profit, table, "profit", "PMC chooses", None)
    profit.set(ylabel="profit per slot", title=f"(a) Profit by sensing technology, V = {V:g}")
    use.set(ylabel="share of slots", title="(b) What PMC senses with")
    for panel in (profit, use):
        panel.set_xlabel("idle probability p₀")
        panel.legend(loc="upper left", fontsize="small")
    return picture, table


def areas(sweep: VSweep) -> tuple[Figure, pd.DataFrame]:
    """Draw Figure 8, each area's rate and revenue over V."""
    picture, (rate, revenue) = figure(1, 2, _WIDE)
    table = pd.DataFrame({"V": sweep.V})
    for area, scale in enumerate(sweep.scenario.gain_scales.mean(1)):
        for panel, quantity in ((rate, "rate"), (revenue, "revenue")):
            name = f"area_{area + 1}_{quantity}"
            _add_estimates(table, **{name: getattr(sweep.pmc, quantity)[..., area]})
            _curve(panel, table, name, f"area {area + 1}, σ = {scale:.3g}", area)
    rate.set(ylabel="packets per slot", title="(a) Transmission rate under M-PMC")
    revenue.set(ylabel="revenue per slot", title="(b) Revenue under M-PMC")
    for panel in (rate, revenue):
        _logarithmic_V(panel, sweep.V)
        panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
        panel.legend(loc="lower right", fontsize="small")
    return picture, table


def _add_estimates(table: pd.DataFrame, **samples: np.ndarray) -> None:
    """Give each quantity two columns: its mean over the seeds, and half its 95% interval."""
    for name, values in samples.items():
        estimate = Estimate.of(values)
        table[name], table[f"{name}_half_width"] = estimate.mean, estimate.half_width


def _curve(panel: Axes, table: pd.DataFrame, name: str, label: str, index: int | None) -> None:
    """Draw a column against the first, with the look of this index, or else black and dashed."""
    colour, line = "black", "x--"
    if index is not None:
        colour, line = COLOURS[index % len(COLOURS)], SHAPES[index % len(SHAPES)] + "-"
    x, y, errors = table.iloc[:, 0], table[name], table[f"{name}_half_width"]
    panel.errorbar(x, y, errors, fmt=line, color=colour, label=label, lw=1.2, ms=4.5, capsize=2)


def _logarithmic_V(panel: Axes, values: np.ndarray) -> None:
    panel.set(xscale="log", xlabel="V")
    panel.set_xticks(values, [f"{value:g}" for value in values])
    panel.minorticks_off()
