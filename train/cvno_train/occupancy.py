"""The picture of a recording: which channels were busy, and when."""

from typing import TYPE_CHECKING

import numpy as np

from cvno_baselines.measuring import display
from cvno_gym import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS, _MOST_ROWS = 400, 250
"""About what the picture has pixels for. More slots or channels are averaged."""


def occupancy_figure(trace: Trace) -> "Figure":
    """Show each channel over time, and under it the share of the band that is idle."""
    display.ignore_missing_backend()
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    slot_edges, by_channel = _averaged(trace.idle, _MOST_COLUMNS)
    channel_edges, idle = _averaged(by_channel.T, _MOST_ROWS)
    heights = (3, 2) if trace.channels > 1 else (1, 4)
    picture, (band, share) = display.figure(2, 1, (8, 4.8), sharex=True, height_ratios=heights)

    shades = {"cmap": "Blues", "vmin": 0, "vmax": 1, "rasterized": True}
    mesh = band.pcolormesh(slot_edges, channel_edges - 0.5, 1 - idle, **shades)
    picture.colorbar(mesh, ax=[band, share], label="Busy", format=PercentFormatter(1), pad=0.02)
    band.set_ylabel("Channel")
    for axis in band.yaxis, share.xaxis:
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))

    share.stairs(by_channel.mean(1), slot_edges, baseline=None)
    share.set(xlabel="Slot", ylabel="Idle", ylim=(-0.03, 1.03))
    share.xaxis.set_major_formatter("{x:,.0f}")
    share.yaxis.set_major_formatter(PercentFormatter(1))

    training, evaluation = (trace.using(part).replayed for part in ("train", "evaluation"))
    if trace.train_share == 1:
        band.set_title(f"Training and evaluation: {training.mean():.1%} idle", size=10)
    else:
        band.set_title(f"Training: {training.mean():.1%} idle", loc="left", size=10)
        band.set_title(f"Evaluation: {evaluation.mean():.1%} idle", loc="right", size=10)
        for panel in band, share:
            panel.axvline(len(training), color=display.COLOURS[1])
    return picture


def _averaged(rows: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut `rows` into at most `most` runs. Return the runs' edges and their means."""
    edges = np.linspace(0, len(rows), min(len(rows), most) + 1).round().astype(int)
    return edges, np.array([run.mean(0) for run in np.split(rows, edges[1:-1])])
