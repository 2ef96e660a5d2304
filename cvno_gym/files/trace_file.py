"""`read_trace`: a file of measurements becomes a `Trace`."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from cvno_gym.files import rtl_power, table_channels
from cvno_gym.files.table_file import MAX_LINES, find_table
from cvno_gym.files.text_file import FilePath, LineError, naming, read_text
from cvno_gym.guards.checks import Range, one_of
from cvno_gym.trace import Trace

MAX_TRACE_BYTES = 250_000_000

_STATES = ("busy", "idle")


def read_trace(
    path: FilePath,
    *,
    one_means: str | None = None,
    threshold: float | None = None,
    format: str | None = None,
    columns: table_channels.Columns | None = None,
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
    Where it could be read in two ways, a `ValueError` names the option that settles it.

    Args:
        path: A text file.
        one_means: For a table of 0 and 1, what 1 stands for: "busy" or "idle".
        threshold: For readings, the level above which a channel is busy, in the file's own unit.
        format: "table" or "rtl_power". By default the file's columns tell.
        columns: The channels of a table, by name or by position from 0.
        frequencies: The lowest and highest Hz to use of an `rtl_power` scan. By default all.
        channels: Merges a scan's bins, by mean power, into this many channels of equal width.
        missing: What an empty cell or NaN counts as: "busy" or "idle". By default it is an error.
        first_line: The line on which the data starts, counting from 1.
        decimal: "," if a row like `-90,5` is one number, or "." if it is two.
        train_share: The leading share of the slots that is the training part.
        part: What is replayed: "train", "evaluation" or "all".
    """
    with naming(path):
        _check_choice("one_means", one_means, _STATES)
        _check_choice("missing", missing, _STATES)
        _check_choice("format", format, ("table", "rtl_power"))
        _check_choice("decimal", decimal, (".", ","))
        if first_line is not None:
            first_line = Range(1, MAX_LINES).integer("first_line", first_line)
        if threshold is not None:
            threshold = Range(-math.inf, above=True).number("threshold", threshold)
        if (one_means is None) == (threshold is None):
            raise ValueError(
                'give either one_means ("busy" or "idle") for a table of 0 and 1, '
                "or threshold for readings, which are busy above it"
            )
        table = find_table(read_text(path, MAX_TRACE_BYTES), first_line, decimal)
        if len(table.rows) < 2:
            raise ValueError("a trace needs at least 2 slots, one per row, and the file has 1")

        if format == "rtl_power" or (format is None and rtl_power.looks_like_rtl_power(table)):
            _refuse_options("rtl_power output", one_means=one_means, columns=columns)
            values, lines = rtl_power.channel_levels(table, frequencies, channels)
        else:
            _refuse_options("a plain table", frequencies=frequencies, channels=channels)
            binary = threshold is None
            table_channels.refuse_footer(table)
            if decimal is None:
                table_channels.refuse_decimal_commas(table, binary)
            if columns is None:
                values = table_channels.found_channels(table, binary)
            else:
                values = table_channels.chosen_channels(table, columns)
            if first_line is None:
                table_channels.refuse_numbered_header(table, values)
            lines = np.broadcast_to(np.array(table.lines)[:, None], values.shape)

        if threshold is None:
            idle = _idle_flags(values, lines, one_means)
        else:
            idle = _idle_readings(values, threshold)
        _fill_gaps(idle, np.isnan(values), lines, missing)
        return Trace(idle, train_share, part)


def _check_choice(name: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None:
        one_of(name, value, choices)


def _refuse_options(contents: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(
                f"the file is read as {contents}, to which {name} does not apply: "
                "leave it out, or give another format"
            )


def _idle_flags(values: np.ndarray, lines: np.ndarray, one_means: str | None) -> np.ndarray:
    other = (values != 0) & (values != 1) & ~np.isnan(values)
    if other.any():
        first = other.argmax()
        raise LineError(
            lines.flat[first],
            f"{values.flat[first]:.12g} is neither 0 nor 1: give threshold for readings, "
            "columns to leave a column out, or first_line to skip a header",
        )
    return values == (1 if one_means == "idle" else 0)


def _idle_readings(values: np.ndarray, threshold: float) -> np.ndarray:
    known = values[~np.isnan(values)]
    if ((known == 0) | (known == 1)).all():
        raise ValueError('the table holds no readings but 0 and 1: give one_means="busy" or "idle"')
    if not known.min() <= threshold < known.max():
        warnings.warn(
            f"threshold={threshold:g} makes every slot {_STATES[bool(threshold >= known.max())]}: "
            f"the readings run from {known.min():g} to {known.max():g}",
            stacklevel=3,
        )
    return values <= threshold


def _fill_gaps(idle: np.ndarray, gaps: np.ndarray, lines: np.ndarray, missing: str | None) -> None:
    if missing is None and gaps.any():
        raise LineError(
            lines.flat[gaps.argmax()],
            f"a value is empty or NaN ({gaps.sum():,} in all): "
            'give missing="busy" or missing="idle" to say what it counts as',
        )
    idle[gaps] = missing == "idle"
