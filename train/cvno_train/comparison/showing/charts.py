"""The figures of a comparison. They are for two columns, or if `narrow` for one, or a phone."""

from typing import TYPE_CHECKING

import numpy as np

from cvno_gym.files.scenario_file import scenario_from_dict
from cvno_gym.scenario import series_of
from cvno_gym.system.progress import show_progress
from cvno_train.comparison.rows import (
    estimates,
    limit_ratios,
    matches_of,
    money_digits,
    reference_of,
)
from cvno_train.comparison.schema import Group, Match, Results
from cvno_train.comparison.showing.legend import (
    entries_of,
    is_the_users,
    legend_label,
    looks_of,
    runs_of,
)
from cvno_train.comparison.showing.study_chart import BOUND, study_figure
from cvno_train.reports import plotting
from cvno_train.reports.occupancy import occupancy_figure, series_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMES = ("profit_delay", "collisions", "occupancy", "series", "matrix", "study")
FILES = [file for name in _NAMES for file in plotting.file_names(name)]
_KINDS_OF_LIMIT = {
    "expected_collision_ratio": ("a channel's collisions", "o"),
    "drop_ratio": ("an area's drops", "s"),
    "extra_ratio": ("another limit", "^"),
}
_SMALLEST_TYPE = 7.5
_DIGIT = 0.66 / 72  # The width of a digit in inches, per point of type.


@show_progress("drawing")
def figures_of(results: Results, narrow: bool = False) -> dict[str, "Figure"]:
    """Return by name the pictures that have something to show."""
    if "points" in results:
        return {"study": study_figure(results["points"], narrow)}
    if results["rivals"]:
        figures = {"matrix": _matrix(results, narrow)}
    else:
        figures = {"profit_delay": _profit_against_delay(results, narrow)}
    if len(limit_ratios(results["agents"][0]).mean):
        figures["collisions"] = _use_of_the_limits(results, narrow)
    scenario = scenario_from_dict(results["scenario"])
    width = plotting.COLUMN if narrow else plotting.PAGE
    if scenario.trace:
        figures["occupancy"] = occupancy_figure(scenario.trace, width)
    if series := series_of(scenario):
        figures["series"] = series_figure(series, width)
    return figures


def _profit_against_delay(point: Results, narrow: bool) -> "Figure":
    """Plot profit against delay for all agents, and against the scored backlog near the best."""
    served = any(row["delay"]["mean"] for row in point["agents"])
    axes = ("delay", "backlog") if served else ("backlog",)
    figure, panels = plotting.figure(len(axes), narrow, 3.3)
    curve, bounds, penalty = point["pmc_curve"], point["bounds"], point["backlog_penalty"]
    other_worlds = "" if point["pmc_curve_paired"] else " (other seeds)"
    for panel, axis in zip(panels, axes, strict=True):
        _mark_agents(panel, entries_of(point["agents"]), axis)
        points = np.array([(at[axis], at["profit"]) for at in curve], float)
        colour = plotting.colour_of("PMC", "controller")
        panel.plot(*points.T, ".-", color=colour, lw=1, ms=4, label="PMC over V" + other_worlds)
        if bounds["profit"]["value"] is not None:
            panel.axhline(bounds["profit"]["value"], ls="--", **BOUND, label="bound on profit")
        panel.set_ylabel("profit per slot")
    if served:
        panels[0].set(xscale="log", xlabel="mean delay (slots)")
        panels[0].set_title("(a) All agents", size="medium")
        panels[1].set_title("(b) Near the best", size="medium")
        panels[0].xaxis.set_major_formatter("{x:g}")
        shortest, longest = panels[0].get_xlim()
        shown = "25" if longest < 300 * shortest else ""
        panels[0].xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in shown else "")
    detail = panels[-1]
    detail.set_xlabel("mean backlog (packets)")
    if served:
        _zoom(detail, point)
    if penalty > 0 and bounds["score"]["value"] is not None:
        backlogs = np.array(detail.get_xlim())
        limit = bounds["score"]["value"] + penalty * backlogs
        detail.plot(backlogs, limit, ":", **BOUND, label=f"bound on score, c = {penalty:g}")
    return plotting.with_legend(figure, detail, point["quick"])


def _mark_agents(panel: "Axes", entries: list[Group], axis: str) -> None:
    """Give each agent one marker, which is hollow if the agent is not ranked."""
    for entry, look in zip(entries, looks_of(entries), strict=True):
        figures, notes = estimates(entry), []
        if not entry["ranked"]:
            look["markerfacecolor"] = "none"
            notes.append("not ranked")
        if np.isnan(figures["delay"].mean):
            notes.append("serves nothing")
        label = legend_label(entry["name"], entry["kind"], *notes)
        panel.plot(figures[axis].mean, figures["profit"].mean, ls="", label=label, **look)


def _zoom(panel: "Axes", point: Results) -> None:
    """Zoom a panel to the ranked agents whose profit is at least 90% of PMC's."""
    pmc, ranked = reference_of(point["agents"]), (row for row in point["agents"] if row["rank"])
    near = [pmc, *(row for row in ranked if row["profit"]["mean"] >= 0.9 * pmc["profit"]["mean"])]
    backlogs, profits = ([row[name]["mean"] for row in near] for name in ("backlog", "profit"))
    top = max(*profits, point["bounds"]["profit"]["value"] or max(profits))
    margin = 0.012 * abs(top) or 1
    panel.set_xlim(0.8 * min(backlogs), 1.25 * max(backlogs) or 1)
    panel.set_ylim(min(profits) - margin, top + margin / 2)


def _matrix(point: Results, narrow: bool) -> "Figure":
    """Show each agent's score against each other one. A column has the number of its row."""
    entries, digits = entries_of(point["agents"]), money_digits(point)
    numbers = [str(number) for number in range(1, len(entries) + 1)]
    names = [
        f"{n}. {plotting.label(entry['name'])}" for n, entry in zip(numbers, entries, strict=True)
    ]
    is_tight = narrow or len(entries) > 11
    figure, panel, edges = _row_per_agent(entries, numbers if is_tight else names, narrow)
    if is_tight:  # The names go below, and leave the width to the scores.
        key = "\n".join(name.replace("\n", "\n    ") for name in names)
        figure.supxlabel(key, x=0.02, ha="left", multialignment="left", size="medium")
        figure.set_figheight(figure.get_figheight() + plotting.LINE * len(key.splitlines()))
    cells = [[_matches(entry, rival, point) for rival in entries] for entry in entries]
    scores = np.array(
        [[np.mean([m["score"]["mean"] for m in cell] or np.nan) for cell in row] for row in cells]
    )
    middles: list[float] = panel.get_yticks().tolist()
    texts = {
        (column, middles[row]): f"{score:.{digits}f}".replace("-", "−")
        + ("" if all(match["earned"] for match in cells[row][column]) else "*")
        for (row, column), score in np.ndenumerate(scores)
        if cells[row][column]
    }
    margin = max(tick.get_window_extent().width for tick in panel.get_yticklabels()) / figure.dpi
    room = (figure.get_figwidth() - margin - 0.45) / len(entries)
    size = min(room / (_DIGIT * max(map(len, texts.values()))), 10)
    shades = panel.pcolormesh(np.arange(len(entries) + 1) - 0.5, edges, scores, cmap="Blues")
    if size >= _SMALLEST_TYPE:
        shades.set_clim(vmax=np.nanmax(scores) + 0.9 * (np.nanmax(scores) - np.nanmin(scores)))
        for (x, y), text in texts.items():
            panel.text(x, y, text, ha="center", va="center", size=size)
    else:  # Shades take the place of numbers that nobody could read.
        figure.colorbar(shades, location="top", aspect=30, pad=0.01)
        figure.set_figheight(figure.get_figheight() + 0.4)
        for place in (place for place, text in texts.items() if text.endswith("*")):
            panel.plot(*place, "*", color="black", markeredgecolor="white", markeredgewidth=0.4)
    step = 1 + int(22 * _DIGIT / room)
    panel.set_xticks(range(0, len(entries), step), numbers[::step])
    panel.set(xlabel="against" + (" (rough results)" if point["quick"] else ""), ylabel="score of")
    panel.grid(False)
    return figure


def _matches(entry: Group, rival: Group, point: Results) -> list[Match]:
    """Return the matches between the runs of two agents. Against itself, each run plays alone."""
    runs = runs_of(entry, point["agents"])
    if entry is rival:
        return [run["itself"] for run in runs]
    names = [run["name"] for run in runs_of(rival, point["agents"])]
    return [match for run in runs for match in matches_of(run, names) if match]


def _use_of_the_limits(point: Results, narrow: bool) -> "Figure":
    """Give each agent a row, with a mark for each limit in each of its runs."""
    entries = entries_of(point["agents"])
    names = [plotting.label(entry["name"], 24 if narrow else 44) for entry in entries]
    figure, panel, _ = _row_per_agent(entries, names, narrow)
    is_timed = scenario_from_dict(point["scenario"]).area_deadlines > 0
    for name, (label, marker) in _KINDS_OF_LIMIT.items():
        marks = []
        for place, entry in zip(panel.get_yticks(), entries, strict=True):
            for run in runs_of(entry, point["agents"]):
                ratios = np.array(estimates(run)[name].mean if name in run else [])
                if name == "drop_ratio" and name in run:
                    ratios = ratios[is_timed]
                marks += [(ratio, place) for ratio in ratios]
        if marks:
            colour = plotting.colour_of("PMC", "controller") if marker == "o" else "black"
            panel.plot(*np.transpose(marks), marker, color=colour, ms=6, mfc="none", label=label)
    panel.axvline(1, ls="--", **BOUND, label="the limit")
    panel.set_xlabel("long-run use ÷ limit")
    plotting.ratio_axis(panel, "x")
    return plotting.with_legend(figure, panel, point["quick"])


def _row_per_agent(
    entries: list[Group], labels: list[str], narrow: bool
) -> tuple["Figure", "Axes", np.ndarray]:
    """Make a panel with a row as high as each label, and return the rows' edges too."""
    edges = np.cumsum([0, *(plotting.LINE * (label.count("\n") + 1.3) for label in labels)])
    figure, (panel,) = plotting.figure(1, narrow)
    figure.set_figheight(0.6 + edges[-1])
    panel.set_yticks((edges[1:] + edges[:-1]) / 2, labels)
    panel.set_ylim(edges[-1], 0)
    for tick, entry in zip(panel.get_yticklabels(), entries, strict=True):
        tick.set_fontweight("bold" if is_the_users(entry) else "normal")
    return figure, panel, edges
