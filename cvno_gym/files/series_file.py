"""`read_series`: the named columns of a table become a `Series`."""

import dataclasses
import re
from collections.abc import Mapping
from itertools import compress, pairwise

import numpy as np

from cvno_gym.files import table_rows
from cvno_gym.files.column_choice import Columns, positions
from cvno_gym.files.column_roles import INDEX_NAME
from cvno_gym.files.table_cells import Kind, bare, kind_of, moments, number
from cvno_gym.files.table_file import Table, read_table
from cvno_gym.files.text_file import FilePath, LineError, naming
from cvno_gym.guards.checks import NON_NEGATIVE, POSITIVE, Range, is_list, one_of
from cvno_gym.series import Series

_TIME_WORD = re.compile(r"(?<![a-z])(time|date)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_series(
    path: FilePath,
    columns: Columns,
    *,
    where: Mapping[str, object] | None = None,
    check_time: bool = True,
    missing: str | float | None = None,
    decibels: bool = False,
    at_least: float | None = None,
    mean: float | None = None,
    first_line: int | None = None,
    decimal: str | None = None,
    slots_per_row: int = 1,
    train_share: float = 0.5,
    part: str = "train",
) -> Series:
    """Read demand, prices or gains from a table, in any of the forms that `read_trace` reads.

    A `ValueError` gives the line of any fault, and the option that settles it.

    Args:
        path: A text file, which may be packed with gzip.
        columns: By name or by position from 0, or ranges such as "2-5,7".
        where: Takes only the rows with a value in a column, as in `{"cell": 7}`. A list of values
            puts their rows side by side, as further columns.
        check_time: Whether a column of times, if there is one, must rise from row to row.
        missing: What a gap becomes: "previous" repeats the value above, "skip" leaves the row out,
            and a number in the file's unit takes its place. By default it is an error.
        decibels: Whether a value x stands for the power ratio 10^(x/10).
        at_least: Raises lower values to this, after `decibels`. A negative one is else an error.
        mean: Scales all columns by one factor, to this mean over the whole file.
        first_line: The line on which the data starts, counting from 1.
        decimal: "," if `1,500` is one and a half, or "." if it is two numbers.
        slots_per_row: The slots for which each row lasts.
        train_share: The leading share of the rows that is the training part.
        part: What is replayed: "train", "evaluation" or "all".
    """
    with naming(path):
        if not isinstance(check_time, bool) or not isinstance(decibels, bool):
            raise ValueError("check_time and decibels must each be true or false")
        table = read_table(path, first_line, decimal)
        if columns is None:
            raise ValueError(
                f"give columns, of {', '.join(map(table.label, range(len(table.kinds))))}"
            )
        chosen = positions(table, columns)
        table_rows.refuse_labelled_rows(table)
        table_rows.refuse_cut_row(table)
        if decimal is None:
            table_rows.refuse_decimal_commas(table, binary=False)

        blocks = _picked(table, where)
        for block in blocks:
            _refuse_thousands(block, chosen, decimal)
            if check_time:
                _require_rising_time(block, chosen)
        values = np.hstack([block.numbers(chosen) for block in blocks])
        lines = np.transpose([block.lines for block in blocks]).repeat(len(chosen), 1)
        values, lines = _without_gaps(values, lines, missing)
        if decibels:
            values = 10 ** (np.minimum(values, 3000) / 10)
        if at_least is not None:
            values = np.maximum(values, NON_NEGATIVE.number("at_least", at_least))
        negative = (
            "is negative: give at_least=0 to raise it to that, or decibels=true if it is in dB"
        )
        for wrong, cause in (values < 0, negative), (values > 1e100, "is too large: mend it"):
            if wrong.any():
                raise LineError(lines[wrong][0], f"{values[wrong][0]:g} {cause}")
        if mean is not None:
            values = (
                values
                * POSITIVE.number("mean", mean)
                / POSITIVE.number("the file's mean", values.mean())
            )
        return Series(values, slots_per_row, train_share, part)


def _picked(table: Table, where: Mapping[str, object] | None) -> list[Table]:
    """Return the rows for each value that is asked for."""
    if where is None:
        return [table]
    if not isinstance(where, Mapping) or len(where) != 1:
        raise ValueError(
            f"where must name one column and its value, as in {{cell = 7}}, not {where!r}"
        )
    ((name, wanted),) = where.items()
    column, blocks = positions(table, name)[0], []
    cells = [bare(row[column]) for _, row in table.cells()]
    for value in wanted if is_list(wanted) else [wanted]:
        taken = [
            c == str(value) or (kind_of(c) is Kind.NUMBER and number(c) == value) for c in cells
        ]
        if not any(taken):
            raise ValueError(
                f"no row has {value!r} in {table.label(column)}, which starts with {cells[0]!r}"
            )
        rows, lines = list(compress(table.rows, taken)), list(compress(table.lines, taken))
        blocks.append(dataclasses.replace(table, rows=rows, lines=lines))
    if len(counts := {len(block.rows) for block in blocks}) != 1:
        raise ValueError(f"the values in where must pick equally many rows, not {sorted(counts)}")
    return blocks


def _refuse_thousands(table: Table, chosen: list[int], decimal: str | None) -> None:
    """Stop at a number whose mark may group thousands, since every mark is read as decimal."""
    for column in chosen:
        cells = [(line, bare(row[column])) for line, row in table.cells()]
        marks = {
            m for _, cell in cells if not _THOUSANDS.fullmatch(cell) for m in ".," if m in cell
        }
        trusted = {decimal} if decimal else marks or {"."}
        for line, cell in cells:
            if _THOUSANDS.fullmatch(cell) and cell[-4] not in trusted:
                raise LineError(
                    line,
                    f"{cell!r} may be thousands: write it without the mark, or if that is a "
                    f'decimal one, give decimal="{cell[-4]}"',
                )


def _require_rising_time(table: Table, chosen: list[int]) -> None:
    others = [column for column in range(len(table.kinds)) if column not in chosen]
    clocks = [c for c in others if table.kinds[c] is Kind.TIME] or [
        c
        for c in others
        if table.kinds[c] is Kind.NUMBER
        and not INDEX_NAME.fullmatch(table.name(c))
        and (table.is_time(c) or _TIME_WORD.search(table.name(c)))
    ]
    stamps = [[bare(row[column]) for column in clocks] for _, row in table.cells()]
    # A date such as 01/02/2024 has two readings. It is enough if the times rise under one.
    faults = [
        next((row for row, (a, b) in enumerate(pairwise(times), 1) if b <= a), len(stamps))
        for times in zip(*map(moments, stamps), strict=True)
    ]
    if clocks and (row := max(faults)) < len(stamps):
        raise LineError(
            table.lines[row],
            f"the time {' '.join(stamps[row])!r} is not after the one before it: if several series "
            "are stacked, pick one with where, and to take the rows as they stand, give "
            "check_time=false",
        )


def _without_gaps(
    values: np.ndarray, lines: np.ndarray, missing: str | float | None
) -> tuple[np.ndarray, np.ndarray]:
    gaps = np.isnan(values)
    if isinstance(missing, str) and one_of("missing", missing, ("previous", "skip")) == "skip":
        return values[~gaps.any(1)], lines[~gaps.any(1)]
    if missing == "previous":
        above = np.maximum.accumulate(np.where(gaps, 0, np.arange(len(values))[:, None]))
        values = np.take_along_axis(values, above, 0)
    elif missing is not None:
        values = np.where(gaps, Range(-1e300).number("missing", missing), values)
    if (gaps := np.isnan(values)).any():
        raise LineError(
            lines[gaps][0],
            f'a value is empty, a dash or NaN ({gaps.sum():,} in all): give missing="skip", '
            'a number, or, below the first row, missing="previous"',
        )
    return values, lines
