"""`read_trace`: a file of measurements becomes a `Trace`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvno_gym.files.tables import long_table, rtl_power
from cvno_gym.files.tables.channels import table_readings
from cvno_gym.files.tables.column_choice import Columns, positions
from cvno_gym.files.tables.readings import Readings
from cvno_gym.files.tables.table import pointing_to_pandas, read_table
from cvno_gym.files.text_file import FilePath, LineError, naming
from cvno_gym.guards.checks import Range, one_of
from cvno_gym.guards.scenario_fields import MAX_CHANNELS
from cvno_gym.trace import Trace

_STATES = ("busy", "idle")


@dataclass(frozen=True, kw_only=True)
class TraceOptions:
    """The options of `read_trace`, which are also the flags of `cvno trace`."""

    one_means: str | None = None
    """For a table of 0 and 1, what 1 stands for: busy or idle."""
    threshold: float | None = None
    """For readings, the level above which a channel is busy, in the file's own unit."""
    format: str | None = None
    """The file's layout: table, long or rtl_power. By default it is inferred from the columns."""
    columns: Columns | None = None
    frequencies: Sequence[float] | None = None
    channels: int | None = None
    """Merge a scan's bins into this many channels."""
    missing: str | None = None
    """What an empty cell, NaN or a lost line counts as: busy or idle."""
    check_time: bool = True
    """Put the slots in order of time, or refuse them. Without this, they keep the file's order."""
    first_line: int | None = None
    """The line on which the data starts, counting from 1."""
    decimal: str | None = None
    """The decimal mark: a comma if a row like -90,5 is one number, or a point if it is two."""
    train_share: float = 0.5
    """The leading share of the slots that is the training part."""


def read_trace(
    path: FilePath,
    *,
    one_means: str | None = None,
    threshold: float | None = None,
    format: str | None = None,
    columns: Columns | None = None,
    frequencies: Sequence[float] | None = None,
    channels: int | None = None,
    missing: str | None = None,
    check_time: bool = True,
    first_line: int | None = None,
    decimal: str | None = None,
    train_share: float = 0.5,
    part: str = "train",
) -> Trace:
    """Read primary-user activity from a table of slots by channels, or from `rtl_power` output.

    The separator, the decimal mark, titles, headers and times are found in the file. Where it could
    be read in two ways, a `ValueError` names the cause and the option that settles it. For any
    other layout, read the file with pandas, and give `Trace` a DataFrame that is true where idle.

    The oldest slot comes first. A file whose times strictly fall is read from its end. Times may
    repeat, and times of day may pass midnight. Any other disorder is refused.

    ## Forms of file

    A file is UTF-8 text of up to 250 MB. Commas, semicolons, tabs, bars or spaces separate its
    cells. Lines of words above the first row of numbers are titles and headers. Empty rows, `#`
    comments and a closing `*` are skipped, so mark a gap in a single column as `nan`.

    A table is long if a column is named like `frequency` or `channel`, holds labels like `ch6`, or
    steps through frequencies in Hz. Within each time, its rows go by rising channel. In long tables
    and scans, a partial sweep at either end is left out, as is one whose last line was cut short.

    ## Which columns are channels

    In a plain table, a row is a slot. Without `columns`, every column of numbers is a channel, but
    for times and counters. Those are known by their names, as Unix times, or as 0, 1, 2, … A column
    that is unlike the readings beside it, such as a constant, is refused.

    In `columns`, a range such as `"ch1-ch8"` includes both ends. Text that is a column's name means
    that column, even if it looks like a range. A lone number is a position, so quote a name such as
    `"2412"`.

    Args:
        path: A text file, which may be packed with gzip.
        one_means: For a table of 0 and 1, what 1 stands for: "busy" or "idle".
        threshold: For readings, the level above which a channel is busy, in the file's own unit.
            Some readings must lie on each side of it.
        format: "table" if a row is a slot, "long" if a row is one channel's reading, or
            "rtl_power". By default the layout is inferred from the file's columns.
        columns: The channels of a table, by name or by position from 0, or ranges such as
            "2-5,7". For a long table, the column of readings.
        frequencies: The lowest and highest Hz to use of an `rtl_power` scan. By default all.
        channels: Merges a scan's bins, by mean power, into this many channels of equal width.
        missing: What an empty cell, NaN or a lost line counts as: "busy" or "idle". By default a
            gap is an error. A merged channel takes the bins that are there, if there are any.
        check_time: Whether the times, if there are any, decide the order of the slots. False
            keeps the file's order, as for a clock that was set back.
        first_line: The line on which the data starts, counting from 1.
        decimal: "," if a row like `-90,5` is one number, or "." if it is two.
        train_share: The leading share of the slots that is the training part.
        part: What is replayed: "train", "evaluation" or "all".
    """
    options = TraceOptions(
        one_means=one_means,
        threshold=threshold,
        format=format,
        columns=columns,
        frequencies=frequencies,
        channels=channels,
        missing=missing,
        check_time=check_time,
        first_line=first_line,
        decimal=decimal,
        train_share=train_share,
    )
    return read_recording(path, options, part)[0]


def read_recording(
    path: FilePath, options: TraceOptions, part: str = "train"
) -> tuple[Trace, Readings]:
    """Read a trace as `read_trace` does, and also return the readings that it was made from."""
    with naming(path):
        _check_choice("one_means", options.one_means, _STATES)
        _check_choice("missing", options.missing, _STATES)
        _check_choice("format", options.format, ("table", "long", "rtl_power"))
        threshold = options.threshold
        if threshold is not None:
            threshold = Range(-math.inf, above=True).number("threshold", threshold)
        if (options.one_means is None) == (threshold is None):
            raise ValueError(
                'give either one_means ("busy" or "idle") for a table of 0 and 1, '
                "or threshold for readings, which are busy above it"
            )
        if not isinstance(options.check_time, bool):
            raise ValueError("check_time must be true or false")
        with pointing_to_pandas("Trace, true where idle"):
            readings = _readings(path, options)
        if len(readings.used) > MAX_CHANNELS:
            raise ValueError(
                f"the table has {len(readings.used):,} channels, and the limit is "
                f"{MAX_CHANNELS:,}: transpose it if a column is a slot, or give columns"
            )
        if threshold is None:
            idle = _idle_flags(readings.values, readings.lines, options.one_means)
        else:
            idle = _idle_readings(readings.values, threshold)
        _fill_gaps(idle, readings, options.missing)
        return Trace(idle, options.train_share, part), readings


def _readings(path: FilePath, options: TraceOptions) -> Readings:
    table = read_table(path, options.first_line, options.decimal)
    if len(table.lines) < 2:
        table.refuse_cut_row()
        raise ValueError("a trace needs at least 2 slots, one per row, and the file has 1")
    format, check_time = options.format, options.check_time
    if format == "rtl_power" or (format is None and rtl_power.looks_like_rtl_power(table)):
        _refuse_options(options, "rtl_power output", one_means="threshold", columns="frequencies")
        return rtl_power.scan_readings(table, options.frequencies, options.channels, check_time)

    chosen = [] if options.columns is None else positions(table, options.columns)
    key = None if format == "table" else long_table.channel_column(table, chosen, format == "long")
    if key is not None:
        _refuse_options(options, "a long table", frequencies="", channels="")
        return long_table.long_readings(table, key, chosen, check_time)

    _refuse_options(options, "a plain table", frequencies="columns", channels="columns")
    return table_readings(table, chosen, options.threshold is None, check_time)


def _check_choice(name: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None:
        one_of(name, value, choices)


def _refuse_options(options: TraceOptions, contents: str, **instead: str) -> None:
    for name, other in instead.items():
        if getattr(options, name) is not None:
            advice = f"use {other}" if other else "leave it out"
            raise ValueError(
                f"the file is read as {contents}, to which {name} does not apply: {advice}"
            )


def _idle_flags(values: np.ndarray, lines: np.ndarray, one_means: str | None) -> np.ndarray:
    other = (values != 0) & (values != 1) & ~np.isnan(values)
    if other.any():
        first = other.argmax()
        raise LineError(
            lines.flat[first],
            f"{values.flat[first]:.12g} is neither 0 nor 1: give threshold for readings, "
            "first_line to skip a header, or, if every row is a new slot of the same channels, "
            "columns to leave a column out",
        )
    return values == (1 if one_means == "idle" else 0)


def _idle_readings(values: np.ndarray, threshold: float) -> np.ndarray:
    lowest, highest = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if np.isnan(lowest):
        raise ValueError("every reading is empty or NaN")
    if lowest >= 0 and highest <= 1 and not ((values > 0) & (values < 1)).any():
        raise ValueError('the table holds no readings but 0 and 1: give one_means="busy" or "idle"')
    if not lowest <= threshold < highest:
        state = "idle" if threshold >= highest else "busy"
        raise ValueError(
            f"threshold={threshold:g} makes every slot {state}: give one within the readings, "
            f"which run from {lowest:g} to {highest:g}"
        )
    return values <= threshold


def _fill_gaps(idle: np.ndarray, readings: Readings, missing: str | None) -> None:
    unknown = np.isnan(readings.values)
    gaps = unknown | readings.incomplete
    if missing is None and gaps.any():
        raise LineError(
            readings.lines.flat[gaps.argmax()],
            f"a value is empty or NaN, or its line is lost ({gaps.sum():,} in all): "
            'give missing="busy" or missing="idle" to say what it counts as',
        )
    idle[unknown] = missing == "idle"
