"""The pictures of recordings: which channels were busy and when, and the course of a series."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from cvno_baselines.simulation import display
from cvno_gym import Series, Trace
from cvno_train.reports.plotting import PAGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS, _MOST_ROWS = 400, 250
"""Roughly the picture's size in pixels. Any more slots or channels are averaged into bins."""


def occupancy_figure(trace: Trace, width: float = PAGE) -> "Figure":
    """Show each channel over time, and below that the share of the band that is idle."""
    display.ignore_missing_backend()
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    slot_edges, by_channel = _averaged(trace.idle, _MOST_COLUMNS)
    channel_edges, idle = _averaged(by_channel.T, _MOST_ROWS)
    heights = (3, 2) if trace.channels > 1 else (1, 4)
    picture, (band, share) = display.figure(2, 1, (width, 4), sharex=True, height_ratios=heights)

    shades = {"cmap": "Blues", "vmin": 0, "vmax": 1, "rasterized": True}
    mesh = band.pcolormesh(slot_edges, channel_edges - 0.5, 1 - idle, **shades)
    picture.colorbar(mesh, ax=[band, share], label="Busy", format=PercentFormatter(1), pad=0.02)
    band.set_ylabel("Channel")
    for axis in band.yaxis, share.xaxis:
        axis.set_major_locator(MaxNLocator(3, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))

    share.stairs(by_channel.mean(1), slot_edges, baseline=None)
    share.set(xlabel="Slot", ylabel="Idle", ylim=(-0.03, 1.03))
    share.xaxis.set_major_formatter("{x:,.0f}")
    share.yaxis.set_major_formatter(PercentFormatter(1))

    _mark_parts(trace, [band, share], "{:.1%} idle" if width >= PAGE else "\n{:.1%} idle")
    return picture


def series_figure(series: Mapping[str, Series], width: float = PAGE) -> "Figure":
    """Show each series in a panel: the mean of its columns, within the range of all its values."""
    picture, panels = display.figure(len(series), 1, (width, 0.3 + 1.9 * len(series)))
    for panel, (name, each) in zip(np.ravel(panels), series.items(), strict=True):
        edges, means = _averaged(each.values, _MOST_COLUMNS)
        low, high = (
            f.reduce(f.reduceat(each.values, edges[:-1]), 1) for f in (np.minimum, np.maximum)
        )
        panel.stairs(high, edges, baseline=low, fill=True, color=display.COLOURS[0], alpha=0.25)
        panel.stairs(means.mean(1), edges, baseline=None, color=display.COLOURS[0])
        panel.set(
            xlabel=f"row (slots per row: {each.slots_per_row:,})",
            ylabel=name[:-7].replace("_", " "),
        )
        panel.set(xlim=(0, len(each.values)), ylim=(0, 1.05 * high.max() or 1))
        _mark_parts(each, [panel], "mean {:.3g}")
    return picture


def _mark_parts(recording: Trace | Series, panels: list["Axes"], mean: str) -> None:
    training, evaluation = (recording.using(part).replayed for part in ("train", "evaluation"))
    if len(training) == len(recording.using("all").replayed):
        panels[0].set_title("Training and evaluation: " + mean.format(training.mean()), size=10)
        return
    panels[0].set_title("Training: " + mean.format(training.mean()), loc="left", size=10)
    panels[0].set_title("Evaluation: " + mean.format(evaluation.mean()), loc="right", size=10)
    for panel in panels:
        panel.axvline(len(training), color=display.COLOURS[1], linestyle="--")


def _averaged(rows: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut `rows` into at most `most` consecutive bins. Return the bins' edges and their means."""
    edges = np.linspace(0, len(rows), min(len(rows), most) + 1).round().astype(int)
    return edges, np.array([run.mean(0) for run in np.split(rows, edges[1:-1])])
