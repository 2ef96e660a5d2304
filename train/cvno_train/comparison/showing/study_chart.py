"""The figure of a study: each agent's score against what the study varies."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cvno_baselines.simulation.verdict import KEEPS
from cvno_train.comparison.groups import groups_of
from cvno_train.comparison.rows import estimates
from cvno_train.comparison.schema import Group, Results, Row
from cvno_train.comparison.showing.legend import is_the_users, legend_label, looks_of
from cvno_train.comparison.showing.quantities import in_words
from cvno_train.reports import plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BOUND: dict[str, Any] = {"color": "black", "linewidth": 1}
_Line = list[tuple[float, Group]]


def study_figure(points: list[Results], narrow: bool) -> "Figure":
    values = [list(point["values"].values()) for point in points]
    numeric = all(len(own) == 1 and not isinstance(own[0], str) for own in values)
    xs = np.ravel(values).astype(float) if numeric else np.arange(len(points))
    lines, beside = _lines(points, xs), _second_figure(points[0])
    figure, panels = plotting.figure(2 if beside else 1, narrow, 3.6)
    panel, first_groups = panels[0], [line[0][1] for line in lines.values()]
    for line, look in zip(lines.values(), looks_of(first_groups), strict=True):
        first = line[0][1]
        style = look | {"lw": 1.8 if is_the_users(first) else 1}
        style["ls"] = "-." if first["role"] == "retuned" else "-"
        label = legend_label(first["agent"], first["kind"])
        _draw(panel, line, "score", style | {"label": label})
        if beside:
            _draw(panels[1], line, beside, style)
    if unranked := [
        (x, row["score"]["mean"])
        for x, point in zip(xs, points, strict=True)
        for row in point["agents"]
        if row["agent"] in lines and not row["rank"] and not _is_a_sound_reference(row)
    ]:
        panel.plot(*np.array(unranked).T, "kx", markersize=11, zorder=5, label="not ranked")
    for name in ("score", "profit"):
        bounds = np.array([point["bounds"][name]["value"] for point in points], float)
        if not np.isnan(bounds).all():
            order = xs.argsort()
            panel.plot(xs[order], bounds[order], "_--", **BOUND, label=f"bound on {name}")
            break
    for each in panels:
        _label_values(each, points, xs, numeric, is_small=narrow or beside is not None)
    is_profit = all(point["backlog_penalty"] == 0 for point in points)
    panel.set_ylabel("profit per slot" if is_profit else "score per slot")
    if beside == "power_spent":
        panels[1].set(ylabel="mean power (÷ noise power)", ylim=0)
    elif beside:
        panels[1].axhline(1, **BOUND)
        panels[1].set_ylabel("worst use ÷ limit")
        plotting.ratio_axis(panels[1])
    return plotting.with_legend(figure, panel, points[0]["quick"])


def _lines(points: list[Results], xs: np.ndarray) -> dict[str, _Line]:
    """Return each agent's groups from left to right.

    A baseline is left out if all its scores lie below the lowest ranked score, not counting the
    random baseline's.
    """
    lines: dict[str, _Line] = {}
    for index in xs.argsort():
        for group in groups_of(points[index]["agents"]):
            lines.setdefault(group["agent"], []).append((xs[index], group))
    rows = [row for point in points for row in point["agents"]]
    scores = [row["score"]["mean"] for row in rows if row["rank"] and row["role"] != "for scale"]
    lowest = min(scores, default=-np.inf)
    drawn = {row["agent"] for row in rows if is_the_users(row) or row["score"]["mean"] >= lowest}
    return {agent: line for agent, line in lines.items() if agent in drawn}


def _label_values(
    panel: "Axes", points: list[Results], xs: np.ndarray, numeric: bool, is_small: bool
) -> None:
    room = 36 if is_small else 85  # The characters that fit along the axis.
    panel.set_xlabel(plotting.label(", ".join(map(in_words, points[0]["values"])), room + 8))
    if not numeric:
        names = [", ".join(map(str, point["values"].values())) for point in points]
        if room // len(xs) >= min(9, max(map(len, names))):
            panel.set_xticks(xs, [plotting.label(name, room // len(xs)) for name in names])
        else:
            panel.set_xticks(xs, [plotting.label(name, 24) for name in names], rotation=90)
        return
    places = xs
    if xs.min() > 0 and xs.max() >= 12 * xs.min():
        panel.set_xscale("log")
        panel.xaxis.set_major_formatter("{x:g}")
        places = np.log(xs)
    ticks = [f"{x:g}".replace("-", "−") for x in xs]
    closest = np.diff(np.sort(places)).min(initial=np.inf)
    if closest * room >= np.ptp(places) * max(map(len, ticks)):  # No two ticks would touch.
        panel.set_xticks(xs, ticks)
        panel.minorticks_off()


def _second_figure(point: Results) -> str | None:
    """Return the name of the figure that a study plots beside the score, if any."""
    if "frozen" in point:
        return "worst_ratio"
    return "power_spent" if "power_spent" in point["agents"][0] else None


def _draw(panel: "Axes", line: _Line, figure: str, style: dict[str, Any]) -> None:
    """Draw a figure's means along a line, with their intervals."""
    found = [(x, estimates(group).get(figure)) for x, group in line]
    spots = np.array([(x, e.mean, e.half_width) for x, e in found if e], float).reshape(-1, 3)
    xs, means, half_widths = spots.T
    panel.plot(xs, means, **style)
    panel.errorbar(xs, means, half_widths, fmt="none", color=style["color"], lw=1, capsize=2)


def _is_a_sound_reference(row: Row) -> bool:
    return row["role"] == "retuned" and row["limits"] == KEEPS
