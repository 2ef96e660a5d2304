"""`cvno trace`."""

from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Annotated

import tyro
from rich.table import Table

import cvno_gym
from cvno_gym.files.scenario_file import parse_value
from cvno_gym.files.trace_file import TraceOptions, read_recording
from cvno_train.reports import plotting
from cvno_train.reports.occupancy import occupancy_figure
from cvno_train.system import console, outputs

_LISTED = 12


@dataclass(frozen=True, kw_only=True)
class TraceCommand(TraceOptions):
    """Show how a trace is read, and save a picture of its occupancy."""

    file: Annotated[tyro.conf.Positional[Path], tyro.conf.arg(metavar="FILE")]
    """The file of measurements."""
    columns: str | None = None
    """The channels, by name or by position from 0, as in 2-5,7. For a long table, the readings."""
    frequencies: tuple[float, float] | None = None
    """The lowest and highest Hz to use of a scan."""
    out: Path = Path("results/occupancy.png")
    """The picture to write, as .png or .pdf."""

    def run(self) -> None:
        if self.out.suffix not in (".png", ".pdf"):
            raise ValueError(f"--out must name a .png or .pdf file, not {self.out}")
        options = replace(self, columns=parse_value(self.columns)) if self.columns else self
        trace, readings = read_recording(self.file, options)
        console.out.print(f"Read as {readings.layout}")
        console.out.print(f"Slots: {len(trace.idle):,}\nChannels: {trace.channels:,}")
        console.out.print(f"Used: {_listed(readings.used)}")
        for why, group in groupby(readings.skipped, key=lambda skipped: skipped[1]):
            console.out.print(f"Skipped: {_listed([what for what, _ in group])}: {why}")
        console.out.print(_idle_shares(trace))

        path = outputs.prepare(self.out.parent, [self.out.name]) / self.out.name
        plotting.save(occupancy_figure(trace), path)
        console.out.print(f"Saved the picture to {path}")


def _listed(names: list[str]) -> str:
    if len(names) > _LISTED:
        names = [*names[:4], f"{len(names) - 6:,} more", *names[-2:]]
    return ", ".join(names)


def _idle_shares(trace: cvno_gym.Trace) -> Table:
    table = Table("Part", box=None, pad_edge=False)
    for heading in "Slots", "Idle", "Busiest channel", "Idlest channel":
        table.add_column(heading, justify="right")
    for part in "train", "evaluation":
        idle = trace.using(part).replayed
        shares = idle.mean(), idle.mean(0).min(), idle.mean(0).max()
        table.add_row(part, f"{len(idle):,}", *(f"{share:.1%}" for share in shares))
    return table
