"""`read_trace`: a file of measurements becomes a `Trace`."""

import contextlib
import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvno_gym.files.tables import long_table, rtl_power
from cvno_gym.files.tables import rows as table_rows
from cvno_gym.files.tables.channels import table_readings
from cvno_gym.files.tables.column_choice import Columns, positions
from cvno_gym.files.tables.readings import Readings
from cvno_gym.files.tables.table import Table, read_table
from cvno_gym.files.tables.time_columns import TimeColumns
from cvno_gym.files.tables.time_order import where_times_fall
from cvno_gym.files.text_file import FilePath, LineError, naming
from cvno_gym.guards.checks import Range, one_of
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
    first_line: int | None = None,
    decimal: str | None = None,
    train_share: float = 0.5,
    part: str = "train",
) -> Trace:
    """Read primary-user activity from a table of slots by channels, or from `rtl_power` output.

    The encoding, the separator, titles, a header, and time or index columns are found in the file.
    Where the file could be read in two ways, a `ValueError` names the option that settles it. That
    is so for a constant column, a first row that may be a header, or a sweep with repeated lines.
    A trace is played in the order of its rows, so times that fall get a warning.

    ## Forms of file

    A file may be in UTF-8, UTF-16, UTF-32 or Windows-1252. Cells are separated by commas,
    semicolons, tabs, bars or spaces, and have decimal points or commas. Titles, `#` comments, blank
    lines and NUL bytes at the end are skipped, so mark a gap in a single column as `nan`. Unpacked,
    a file may have 250 MB and ten million lines, and a trace 200 million entries.

    A table is taken as long if a column is named like `frequency` or `channel`, holds labels like
    `ch6`, or steps through frequencies in Hz. Its rows must be sorted by time, and then by channel.
    In long tables and scans, a partial sweep at either end is left out, as is one whose last line
    was cut short. Empty columns at the end of a scan are missing bins as far as the hop's width
    needs them, and padding beyond that.

    ## Which columns are channels

    Without `columns`, all columns but dates, times and counters are. A column of numbers counts as
    one of those if it is named so, rises from the start (0, 1, 2, …), or holds Unix times.

    In `columns`, a range such as `"ch1-ch8"` includes both ends. Text that is a column's name means
    that column, even if it looks like a range. A lone number is a position, so quote a name such as
    `"2412"`.

    ## What can be misread

    Some files cannot be told from a table of slots, so look at `cvno trace` first:

    - A transposed table or a single sweep whose rows have no labels, or only an unnamed 0, 1, 2, …
    - A header that is just `0` or `0,1` above a table of 0 and 1. Give `first_line=2`.
    - A first row with nothing in it like the rows below, such as `error` or `about 50` in a single
      column. It is taken for a title.
    - An unnamed column that is empty throughout, which is skipped.
    - An unnamed column that varies as the readings do, such as a temperature among positive levels.
      Give `columns`.

    Args:
        path: A text file, which may be packed with gzip.
        one_means: For a table of 0 and 1, what 1 stands for: "busy" or "idle".
        threshold: For readings, the level above which a channel is busy, in the file's own unit.
        format: "table" if a row is a slot, "long" if a row is one channel's reading, or
            "rtl_power". By default the layout is inferred from the file's columns.
        columns: The channels of a table, by name or by position from 0, or ranges such as
            "2-5,7". For a long table, the column of readings.
        frequencies: The lowest and highest Hz to use of an `rtl_power` scan. By default all.
        channels: Merges a scan's bins, by mean power, into this many channels of equal width.
        missing: What an empty cell, NaN or a lost line counts as: "busy" or "idle". By default a
            gap is an error. A merged channel takes the bins that are there, if there are any.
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
        table = read_table(path, options.first_line, options.decimal)
        if len(table.rows) < 2:
            raise ValueError("a trace needs at least 2 slots, one per row, and the file has 1")

        readings = _readings(table, options)
        if threshold is None:
            idle = _idle_flags(readings.values, readings.lines, options.one_means)
        else:
            idle = _idle_readings(readings.values, threshold)
        _fill_gaps(idle, readings, options.missing)
        trace = Trace(idle, _train_share(options.train_share, len(idle)), part)
    if doubt := _doubt_on_the_order(table, readings):
        warnings.warn(f"{os.fspath(path)}, {doubt}", stacklevel=3)
    return trace, readings


def _doubt_on_the_order(table: Table, readings: Readings) -> str | None:
    """Return a warning if the times fall from the first line of one slot to that of the next."""
    slots = table.with_rows(np.flatnonzero(np.isin(table.lines, readings.lines[:, 0])))
    channels = [n for n in range(len(table.kinds)) if table.listed(n) in readings.used]
    with contextlib.suppress(LineError):  # The rows of a scan may differ in length.
        return where_times_fall(slots, TimeColumns(slots, channels))
    return None


def _readings(table: Table, options: TraceOptions) -> Readings:
    format, binary = options.format, options.threshold is None
    if format == "rtl_power" or (format is None and rtl_power.looks_like_rtl_power(table)):
        _refuse_options(options, "rtl_power output", one_means="threshold", columns="frequencies")
        return rtl_power.scan_readings(table, options.frequencies, options.channels)

    table_rows.refuse_labelled_rows(table)
    if options.decimal is None:
        table_rows.refuse_decimal_commas(table, binary)
    chosen = [] if options.columns is None else positions(table, options.columns)
    key = None if format == "table" else long_table.channel_column(table, chosen, format == "long")
    if key is not None:
        _refuse_options(options, "a long table", frequencies="", channels="")
        return long_table.long_readings(table, key, chosen)

    _refuse_options(options, "a plain table", frequencies="columns", channels="columns")
    table_rows.refuse_cut_row(table)
    readings = table_readings(table, chosen, binary)
    if options.first_line is None:
        table_rows.refuse_numbered_header(table, readings.values)
    return readings


def _train_share(share: float, slots: int) -> float:
    if share == TraceOptions.train_share and slots < 4:
        warnings.warn(f"{slots} slots cannot be halved, so both parts are the whole", stacklevel=4)
        return 1
    return share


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
    known = values[~np.isnan(values)]
    if not len(known):
        raise ValueError("every reading is empty or NaN")
    if ((known == 0) | (known == 1)).all():
        raise ValueError('the table holds no readings but 0 and 1: give one_means="busy" or "idle"')
    if not known.min() <= threshold < known.max():
        state = "idle" if threshold >= known.max() else "busy"
        warnings.warn(
            f"threshold={threshold:g} makes every slot {state}: "
            f"the readings run from {known.min():g} to {known.max():g}",
            stacklevel=4,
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
