"""Which columns of a table are channels. Whatever could be read in two ways is refused."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cvno_gym.files.table_cells import Kind, filled, kind_of
from cvno_gym.files.table_file import INDEX_NAME, Table
from cvno_gym.files.text_file import LineError
from cvno_gym.guards.checks import Range, hint, is_list
from cvno_gym.guards.scenario_fields import MAX_CHANNELS

Columns = int | str | Sequence[int | str]

_BY_CHANCE = 10
"""Readings do not keep rising or falling for this many slots."""
_CHOOSE = "give the channels as columns=[...]"


def chosen_channels(table: Table, columns: Columns) -> np.ndarray:
    """Return the columns given by name, or by position from 0."""
    wanted: Any = columns if is_list(columns) else [columns]
    Range(1, MAX_CHANNELS).integer("the number of columns", len(wanted))
    return table.numbers([_position(table, column) for column in wanted])


def found_channels(table: Table, binary: bool) -> np.ndarray:
    """Return every column except dates, times, counters and empty ones without a name."""
    columns = [
        column
        for column, kind in enumerate(table.kinds)
        if kind is Kind.NUMBER or not (kind is Kind.TIME or _is_named_as_index(table, column))
    ]
    has_text = any(table.kinds[column] is not Kind.NUMBER for column in columns)
    values = table.numbers(columns, f"; to leave a column out, {_CHOOSE}" if has_text else "")
    keep = [
        _is_channel(table, column, series, binary)
        for column, series in zip(columns, values.T, strict=True)
    ]
    if not any(keep):
        raise ValueError(f"every column looks like a time or an index: {_CHOOSE}")
    if sum(keep) > MAX_CHANNELS:
        raise ValueError(
            f"the table has {sum(keep):,} channels, and the limit is {MAX_CHANNELS:,}: "
            f"a row must be a slot, so transpose the table, or {_CHOOSE}"
        )
    values = values[:, keep]
    if not binary and sum(keep) > 1:
        _refuse_strangers(table, np.compress(keep, columns).tolist(), values)
    return values


def refuse_footer(table: Table) -> None:
    """Stop at a last row such as `Total, …`, whose word stands in a column that is not read."""
    for cell, kind in zip(filled(table.rows[-1], table.separator), table.kinds, strict=False):
        if kind_of(cell) is Kind.WORD and kind is not Kind.WORD:
            raise LineError(table.lines[-1], f"{cell[:40]!r} is not data: remove this last row")


def refuse_decimal_commas(table: Table, binary: bool) -> None:
    """Stop if each row may be either one number or two."""
    one_number = re.compile(r"\s*[01],0+\s*" if binary else r"\s*[+-]?\d+(,\d+)?\s*")
    if table.separator == "," and all(map(one_number.fullmatch, table.rows)):
        line, row = next(p for p in zip(table.lines, table.rows, strict=True) if "," in p[1])
        raise LineError(
            line,
            f'{row.strip()!r} may be one number or two: give decimal="," if it is one, '
            'or decimal="." if it is two',
        )


def refuse_numbered_header(table: Table, values: np.ndarray) -> None:
    """Stop if the first row looks like frequencies or channel numbers, rather than a slot."""
    first, rest = values[0], values[1:]
    highest = np.max(rest, initial=-np.inf, where=~np.isnan(rest))
    stands_out = (first > highest).all() and (len(first) > 1 or highest < 0)
    counts = len(first) > 2 and (first[1:] == first[:-1] + 1).all()
    labels = (np.isfinite(first) & (first >= 0)).all() and len(set(first)) == len(first)
    if labels and (stands_out or counts):
        line = table.lines[0]
        raise LineError(
            line,
            f"{table.rows[0][:40]!r} looks like a header: give first_line={line + 1} if it is, "
            f"or first_line={line} if it is data",
        )


def _position(table: Table, column: object) -> int:
    if not isinstance(column, str):
        return Range(0, len(table.kinds) - 1).integer("each entry of columns", column)
    if table.names.count(column) != 1:
        found = "no column is" if column not in table.names else "several columns are"
        advice = hint(column, set(table.names) - {column}) or "; give positions, counting from 0"
        raise ValueError(f"{found} called {column!r}{advice}")
    return table.names.index(column)


def _is_channel(table: Table, column: int, series: np.ndarray, binary: bool) -> bool:
    if np.isnan(series).all():
        if table.names and table.names[column]:
            raise ValueError(f"{table.label(column)} has no values: {_CHOOSE}")
        return False
    if _is_named_as_index(table, column):
        steps = np.diff(series[np.isfinite(series)])
        if (steps < 0).any() or not steps.any():
            raise ValueError(f"{table.label(column)} does not rise as its name suggests: {_CHOOSE}")
        return False
    return not _is_index(series, binary)


def _is_named_as_index(table: Table, column: int) -> bool:
    leading = len(table.names) > 1 and column < 2  # Further on, n or t may well name a channel.
    return leading and bool(INDEX_NAME.fullmatch(table.names[column]))


def _is_index(series: np.ndarray, binary: bool) -> bool:
    if not np.isfinite(series).all():
        return False
    steps = np.diff(series)
    if binary:
        return bool((steps >= 0).all() and len(np.unique(series)) > 2)
    counts = series[0] in (0, 1) and (steps == 1).all()
    return bool(counts or (len(series) >= _BY_CHANCE and (steps > 0).all()))


def _refuse_strangers(table: Table, columns: list[int], values: np.ndarray) -> None:
    """Stop at a column that is unlike readings, such as a frequency or a coarse clock."""
    rest = values[1:]  # The first row may yet prove to be a header.
    some_are_dbm = ((rest < 0).any(0) & ~(rest >= 0).any(0)).any()
    for column, series in zip(columns, rest.T, strict=True):
        if not (np.isfinite(series) & (series >= 0)).all():
            continue
        steps = np.diff(series)
        if some_are_dbm:
            cause = "is never negative, unlike others"
        elif len(steps) > 1 and steps.any() and ((steps >= 0).all() or (steps <= 0).all()):
            cause = "only rises or only falls"
        else:
            continue
        raise ValueError(f"{table.label(column)} {cause}, so it may not be a channel: {_CHOOSE}")
