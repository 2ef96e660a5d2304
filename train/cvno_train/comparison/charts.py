"""The comparison's two pictures."""

from itertools import cycle
from typing import Any

import numpy as np

from cvno_baselines.measuring import display
from cvno_train import plotting
from cvno_train.comparison.results import Results

_MARKERS = {"controller": "s", "simple": "v", "guided": "o", "direct": "D"}


def profit_against_delay(results: Results) -> Any:
    """Everything by delay on the left; on the right the contenders by backlog, which is scored."""
    figure, (overview, detail) = display.figure(1, 2, size=_size(results, 4.2))
    curve, bounds, penalty = results["pmc_curve"], results["bounds"], results["backlog_penalty"]
    for panel, axis in ((overview, "delay"), (detail, "backlog")):
        points = np.array([(point[axis], point["profit"]) for point in curve], float)
        panel.plot(*points.T, ".-", color="black", linewidth=1, label="PMC over V")
        if bounds["profit"]["value"] is not None:
            panel.axhline(
                bounds["profit"]["value"],
                color="black",
                linestyle="--",
                linewidth=1,
                label="bound on profit",
            )
        for row, style in _styled(results):
            panel.plot(
                np.array(row[axis]["mean"], float),
                row["profit"]["mean"],
                linestyle="",
                markersize=12 if row["kind"] == "guided" else 6,  # Direct agents land on top.
                **style,
            )
    if any(row["delay"]["mean"] for row in results["agents"]):
        overview.set_xscale("log")
        overview.xaxis.set_major_formatter("{x:g}")
        overview.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
    overview.set(xlabel="mean delay (slots)", ylabel="profit per slot", title="All agents")
    detail.set(xlabel="mean backlog (packets)", title="Near the best")
    _zoom(detail, results)
    if penalty > 0 and bounds["score"]["value"] is not None:
        backlogs = np.array(detail.get_xlim())
        limit = bounds["score"]["value"] + penalty * backlogs
        detail.plot(backlogs, limit, ":", color="black", label=f"bound on score, c = {penalty:g}")
    figure.legend(*detail.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def collisions_by_channel(results: Results) -> Any:
    figure, panel = display.figure(size=_size(results, 3.6))
    channels = np.arange(len(results["collision_limits"]))
    offsets = np.linspace(-0.3, 0.3, len(results["agents"]))
    for offset, (row, style) in zip(offsets, _styled(results), strict=True):
        ratio = row["expected_collision_ratio"]
        size = 4 if len(channels) <= 40 else 1.5
        panel.errorbar(
            channels + offset,
            ratio["mean"],
            ratio["half_width"],
            linestyle="",
            markersize=size,
            **style,
        )
    panel.axhline(1, color="black", linewidth=1, label="the limit")
    panel.set_yscale("symlog", linthresh=2, linscale=1.5, subs=[2, 5])
    panel.yaxis.set_major_formatter("{x:g}")
    panel.set_yticks(
        [tick for tick in (0, 0.5, 1, 2, 10, 100, 1000) if tick <= max(panel.get_ylim()[1], 1)]
    )
    panel.locator_params(axis="x", integer=True)
    panel.set(xlabel="sensing channel", ylabel="expected collisions ÷ η", ylim=-0.1)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _size(results: Results, height: float) -> tuple[float, float]:
    """Leave room for every agent in the legend."""
    return 10.5, max(height, 1 + 0.22 * len(results["agents"]))


def _styled(results: Results) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """Pair each agent with its look. One that is not ranked is hollow."""
    styled = []
    for row, colour in zip(results["agents"], cycle(display.COLOURS)):
        name = plotting.label(row["name"])
        notes = [row["kind"]] * (row["kind"] == "guided" and "guided" not in name)
        notes += [] if row["rank"] else ["not ranked"]
        label = name + (f" ({', '.join(notes)})" if notes else "")
        look = {"label": label, "color": colour, "marker": _MARKERS.get(row["kind"], "P")}
        styled.append((row, look | {"markerfacecolor": colour if row["rank"] else "white"}))
    return styled


def _zoom(panel: Any, results: Results) -> None:
    """Frame the ranked agents that are about as good as PMC, or better."""
    pmc = next(row for row in results["agents"] if row["name"] == results["reference"])
    near = [
        row
        for row in results["agents"]
        if row is pmc or (row["rank"] and row["profit"]["mean"] >= 0.9 * pmc["profit"]["mean"])
    ]
    backlogs, profits = ([row[name]["mean"] for row in near] for name in ("backlog", "profit"))
    top = max(*profits, results["bounds"]["profit"]["value"] or max(profits))
    margin = 0.04 * abs(top) + 1e-3
    panel.set(
        xlim=(0.5 * min(backlogs), 1.8 * max(backlogs) + 1e-3),
        ylim=(min(profits) - margin, top + margin / 3),
    )
