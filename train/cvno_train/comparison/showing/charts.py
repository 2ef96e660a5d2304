"""The pictures of a comparison and of a study. `narrow` lays them out for a phone."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from cvno_baselines.simulation import display
from cvno_baselines.simulation.limits import label_limits
from cvno_baselines.simulation.verdict import KEEPS
from cvno_gym.inner import scenario_from_dict, series_of, show_progress
from cvno_train import plotting
from cvno_train.comparison.groups import groups_of
from cvno_train.comparison.rows import (
    estimates,
    limit_ratios,
    matches_of,
    money_digits,
    reference_of,
)
from cvno_train.comparison.schema import Group, Results, Row
from cvno_train.occupancy import occupancy_figure, series_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "oDs^vP<X>h"
_MOST_NAMED = 4
_BOUND: dict[str, Any] = {"color": "black", "linewidth": 1}


@show_progress("drawing")
def figures_of(results: Results, narrow: bool = False) -> dict[str, "Figure"]:
    """Return by name the pictures that have something to show."""
    if "points" in results:
        return {"study": _study(results["points"], narrow)}
    if results["rivals"]:
        figures = {"matrix": _matrix(results)}
    else:
        figures = {"profit_delay": _profit_against_delay(results, narrow)}
    if len(limit_ratios(results["agents"][0]).mean):
        figures["collisions"] = _ratios_by_limit(results, narrow)
    scenario = scenario_from_dict(results["scenario"])
    if scenario.trace:
        figures["occupancy"] = occupancy_figure(scenario.trace)
    if series := series_of(scenario):
        figures["series"] = series_figure(series)
    return figures


def _profit_against_delay(point: Results, narrow: bool) -> "Figure":
    """Plot profit against delay for all agents, and against the scored backlog near the best."""
    served = any(row["delay"]["mean"] for row in point["agents"])
    axes = ("delay", "backlog") if served else ("backlog",)
    figure, panels = _figure(len(axes), len(point["agents"]) + 3, narrow)
    curve, bounds, penalty = point["pmc_curve"], point["bounds"], point["backlog_penalty"]
    other_worlds = "" if point["pmc_curve_paired"] else " (other seeds)"
    for panel, axis in zip(panels, axes, strict=True):
        points = np.array([(at[axis], at["profit"]) for at in curve], float)
        colour = plotting.colour_of("PMC", "controller")
        panel.plot(*points.T, ".-", color=colour, linewidth=1, label="PMC over V" + other_worlds)
        if bounds["profit"]["value"] is not None:
            panel.axhline(bounds["profit"]["value"], ls="--", **_BOUND, label="bound on profit")
        for place, (row, look) in enumerate(_looks(point["agents"])):
            x, size = estimates(row)[axis].mean, max(11 - 1.5 * place, 6)
            size = 15 if _is_the_users(row) else size
            panel.plot(x, row["profit"]["mean"], ls="", markersize=size, **look)  # Later on top.
        panel.set_ylabel("profit per slot")
    if served:
        panels[0].set(xscale="log", xlabel="mean delay (slots)", title="All agents")
        panels[0].xaxis.set_major_formatter("{x:g}")
        panels[0].xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
    detail = panels[-1]
    detail.set(xlabel="mean backlog (packets)", title="Near the best")
    _zoom(detail, point)
    for panel, axis in zip(panels, axes, strict=True):
        _name_the_users(panel, point, axis)
    if penalty > 0 and bounds["score"]["value"] is not None:
        backlogs = np.array(detail.get_xlim())
        limit = bounds["score"]["value"] + penalty * backlogs
        detail.plot(backlogs, limit, ":", **_BOUND, label=f"bound on score, c = {penalty:g}")
    return _with_legend(figure, detail, narrow, point["quick"])


def _is_the_users(row: Row) -> bool:
    return row["role"] == "guest" and not row["agent"].startswith("shipped ")


def _name_the_users(panel: "Axes", point: Results, axis: str) -> None:
    """Name the user's agents in a panel, and show at its edge any that lie outside it.

    Runs that differ only in their training seed are named once, at the best of them.
    """
    (left, right), (bottom, top) = panel.get_xlim(), panel.get_ylim()
    panel.set(xlim=(left, right), ylim=(bottom, top))
    runs_by_agent = defaultdict(list)
    for row, look in _looks(point["agents"]):
        if _is_the_users(row):
            runs_by_agent[row["agent"]].append((row, look))
    for place, runs in enumerate([*runs_by_agent.values()][:_MOST_NAMED]):
        row, look = runs[0]
        x, profit = estimates(row)[axis].mean, row["profit"]["mean"]
        spot = np.clip(np.nan_to_num(x, nan=right), left, right), np.clip(profit, bottom, top)
        text = plotting.label(row["agent"] if len(runs) > 1 else row["name"])
        if spot != (x, profit):
            text += ": serves nothing" if np.isnan(x) else f": {axis} {x:.4g}, profit {profit:.3g}"
            panel.plot(*spot, ms=15, clip_on=False, **look | {"label": None})
        across, up = panel.transLimits.transform(panel.transScale.transform(spot))
        offset = -10 if across > 0.5 else 10, (-1 if up > 0.5 else 1) * (12 + 11 * place)
        side = "right" if across > 0.5 else "left"
        style = {"color": look["color"], "weight": "bold", "size": 8, "va": "center", "ha": side}
        panel.annotate(text, spot, offset, textcoords="offset points", in_layout=False, **style)


def _matrix(point: Results) -> "Figure":
    names, digits = [row["name"] for row in point["agents"]], money_digits(point)
    matches = [matches_of(row, names) for row in point["agents"]]
    scores = np.array([[m["score"]["mean"] if m else np.nan for m in row] for row in matches])
    figure, panel = display.figure(size=(3 + 0.75 * len(names), 2 + 0.55 * len(names)))
    low, high = np.nanmin(scores), np.nanmax(scores)
    panel.imshow(scores, cmap="Blues", aspect="auto", vmin=low, vmax=high + 0.7 * (high - low))
    for (row, column), score in np.ndenumerate(scores):
        if match := matches[row][column]:
            text = f"{score:.{digits}f}" + ("" if match["earned"] else "*")
            panel.text(column, row, text, ha="center", va="center")
    labels = [*map(plotting.label, names)]
    panel.set_yticks(range(len(names)), labels)
    panel.set_xticks(range(len(names)), labels, rotation=30, ha="right")
    for ticks in (panel.get_xticklabels(), panel.get_yticklabels()):
        for tick, agent in zip(ticks, point["agents"], strict=True):
            tick.set_fontweight("bold" if _is_the_users(agent) else "normal")
    panel.set(xlabel="against", ylabel="the score of")
    if point["quick"]:
        panel.set_title("Rough results")
    panel.grid(False)
    return figure


def _ratios_by_limit(point: Results, narrow: bool) -> "Figure":
    figure, (panel,) = _figure(1, len(point["agents"]) + 1, narrow)
    limits = np.arange(len(limit_ratios(point["agents"][0]).mean))
    offsets = np.linspace(-0.3, 0.3, len(point["agents"]))
    size = 4 if len(limits) <= 40 else 1.5
    for offset, (row, look) in zip(offsets, _looks(point["agents"]), strict=True):
        ratio = limit_ratios(row)
        own = 2.5 * size if _is_the_users(row) else size
        panel.errorbar(limits + offset, ratio.mean, ratio.half_width, ls="", ms=own, **look)
    panel.axhline(1, **_BOUND, label="the limit")
    ratio_axis(panel)
    label_limits(panel, scenario_from_dict(point["scenario"]))
    return _with_legend(figure, panel, narrow, point["quick"])


def _study(points: list[Results], narrow: bool) -> "Figure":
    """Plot each agent's score over a study's points.

    A baseline is left out if all its scores lie below the lowest ranked score, not counting the
    random baseline's.
    """
    names, values = list(points[0]["values"]), [list(p["values"].values()) for p in points]
    numeric = len(names) == 1 and not any(isinstance(value, str) for (value,) in values)
    xs = np.ravel(values) if numeric else np.arange(len(points))
    lines: dict[str, list[tuple[float, Group]]] = {}
    for index in xs.argsort():
        for group in groups_of(points[index]["agents"]):
            lines.setdefault(group["agent"], []).append((xs[index], group))
    rows = [(x, row) for x, point in zip(xs, points, strict=True) for row in point["agents"]]
    scores = [row["score"]["mean"] for _, row in rows if row["rank"] and row["role"] != "for scale"]
    drawn = {
        row["agent"]
        for _, row in rows
        if _is_the_users(row) or row["score"]["mean"] >= min(scores, default=-np.inf)
    }
    lines = {agent: line for agent, line in lines.items() if agent in drawn}

    beside = _second_figure(points[0])
    figure, panels = _figure(2 if beside else 1, len(lines) + 2, narrow, 11.5 if beside else 8)
    panel, first_groups = panels[0], [line[0][1] for line in lines.values()]
    for line, look in zip(lines.values(), _colours_and_markers(first_groups), strict=True):
        first = line[0][1]
        style = look | {"ms": 5, "lw": 1.2, "capsize": 2}
        if _is_the_users(first):
            style |= {"ms": 11, "lw": 2.2}
        style["ls"] = "--" if first["role"] == "retuned" else "-"
        panel.errorbar(*_spots(line, "score"), label=_label(first["agent"], first["kind"]), **style)
        if beside:
            panels[1].errorbar(*_spots(line, beside), **style)
    if unranked := [
        (x, row["score"]["mean"])
        for x, row in rows
        if row["agent"] in drawn and not row["rank"] and not _is_a_sound_reference(row)
    ]:
        panel.plot(*np.transpose(unranked), "kx", markersize=9, zorder=5, label="not ranked")
    for name in ("score", "profit"):
        bounds = np.array([point["bounds"][name]["value"] for point in points], float)
        if not np.isnan(bounds).all():
            order = xs.argsort()
            panel.plot(xs[order], bounds[order], "_--", **_BOUND, label=f"bound on {name}")
            break
    ticks = [", ".join(f"{v:g}" if numeric else plotting.label(str(v)) for v in x) for x in values]
    for each in panels:
        if numeric and xs.min() > 0 and xs.max() >= 20 * xs.min():
            each.set_xscale("log")
            each.minorticks_off()
        if sum(map(len, ticks)) > 40:
            each.set_xticks(xs, ticks, rotation=30, ha="right")
        else:
            each.set_xticks(xs, ticks)
        each.set_xlabel(", ".join(map(plotting.label, names)))
    is_profit = all(point["backlog_penalty"] == 0 for point in points)
    panel.set_ylabel("profit per slot" if is_profit else "score: profit − c × backlog per slot")
    if beside == "power_spent":
        panels[1].set(ylabel="mean power", ylim=0)
    elif beside:
        panels[1].axhline(1, **_BOUND)
        panels[1].set_ylabel("highest use of a limit ÷ that limit")
        ratio_axis(panels[1])
    return _with_legend(figure, panel, narrow, points[0]["quick"])


def _second_figure(point: Results) -> str | None:
    """Return the name of the figure that a study plots beside the score, if any."""
    if "frozen" in point:
        return "worst_ratio"
    return "power_spent" if "power_spent" in point["agents"][0] else None


def _spots(line: list[tuple[float, Group]], figure: str) -> np.ndarray:
    """Return a line's x values, and the means and half widths of a figure at those values."""
    found = [(x, estimates(group).get(figure)) for x, group in line]
    return np.array([(x, e.mean, e.half_width) for x, e in found if e], float).reshape(-1, 3).T


def _is_a_sound_reference(row: Row) -> bool:
    return row["role"] == "retuned" and row["limits"] == KEEPS


def ratio_axis(panel: "Axes") -> None:
    panel.set_yscale("symlog", linthresh=2, linscale=1.5, subs=[2, 5])
    panel.yaxis.set_major_formatter("{x:g}")
    top = max(panel.get_ylim()[1], 1)
    panel.set_yticks([tick for tick in (0, 0.5, 1, 2, 10, 100, 1000) if tick <= top])
    panel.set_ylim(-0.1)


def _figure(
    panels: int, entries: int, narrow: bool, width: float = 10.5
) -> tuple["Figure", list["Axes"]]:
    """Make the panels, with room for every entry of the legend."""
    if narrow:
        figure, grid = display.figure(panels, 1, (4.4, 3.2 * panels + 0.22 * entries))
    else:
        figure, grid = display.figure(1, panels, (width, max(4.2, 0.5 + 0.22 * entries)))
    return figure, list(np.ravel(grid))


def _with_legend(figure: "Figure", panel: "Axes", narrow: bool, rough: bool) -> "Figure":
    where: Final = "outside lower center" if narrow else "outside right upper"
    title = "Rough results" if rough else None
    figure.legend(*panel.get_legend_handles_labels(), loc=where, frameon=False, title=title)
    return figure


def _label(name: str, kind: str, ranked: bool = True) -> str:
    notes = []
    if kind == "guided" and "guided" not in name:
        notes.append("guided")
    if not ranked:
        notes.append("not ranked")
    return plotting.label(name) + (f" ({', '.join(notes)})" if notes else "")


def _looks(rows: list[Row]) -> list[tuple[Row, dict[str, Any]]]:
    """Pair each row with its plot style. An unranked agent's marker is hollow."""
    looks = []
    for row, look in zip(rows, _colours_and_markers(rows), strict=True):
        look["label"] = _label(row["name"], row["kind"], ranked=bool(row["rank"]))
        looks.append((row, look | {"markerfacecolor": look["color"] if row["rank"] else "none"}))
    return looks


def _colours_and_markers(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Return a colour and a marker for each row.

    Agents of one colour differ in their markers, and borrow another colour once the markers run
    out.
    """
    taken: list[tuple[str, str]] = []
    for row in rows:
        own = plotting.colour_of(row["agent"], row["kind"])
        first = (*display.COLOURS, own).index(own)
        choices = list(product((own, *display.COLOURS), _MARKERS[first:] + _MARKERS[:first]))
        if _is_the_users(row):
            choices = [(colour, "*") for colour in (own, *plotting.OF_OTHERS)] + choices
        taken.append(min(choices, key=taken.count))
    return [
        {"color": colour, "marker": marker, "zorder": 4 if _is_the_users(row) else 2}
        for row, (colour, marker) in zip(rows, taken, strict=True)
    ]


def _zoom(panel: "Axes", point: Results) -> None:
    """Zoom a panel to the ranked agents whose profit is at least 90% of PMC's."""
    pmc, ranked = reference_of(point["agents"]), (row for row in point["agents"] if row["rank"])
    near = [pmc, *(row for row in ranked if row["profit"]["mean"] >= 0.9 * pmc["profit"]["mean"])]
    backlogs, profits = ([row[name]["mean"] for row in near] for name in ("backlog", "profit"))
    top = max(*profits, point["bounds"]["profit"]["value"] or max(profits))
    margin = 0.04 * abs(top) or 1
    panel.set_xlim(0.5 * min(backlogs), 1.8 * max(backlogs) or 1)
    panel.set_ylim(min(profits) - margin, top + margin / 3)
