"""`read_series`: the named columns of a table become a `Series`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cvno_gym.files.tables.cells import number
from cvno_gym.files.tables.column_choice import Columns, caseless, positions
from cvno_gym.files.tables.table import Table, pointing_to_pandas, read_table
from cvno_gym.files.tables.time_order import oldest_first, sorted_by_time
from cvno_gym.files.tables.times import time_columns
from cvno_gym.files.text_file import FilePath, LineError, naming
from cvno_gym.guards.checks import NON_NEGATIVE, POSITIVE, Range, is_list, one_of
from cvno_gym.series import LARGEST_VALUE, Series


def read_series(
    path: FilePath,
    columns: Columns,
    *,
    where: Mapping[str, object] | None = None,
    check_time: bool = True,
    sort: bool = False,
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

    A `ValueError` gives the line of any fault, and the option that settles it. A row of units may
    follow the header, and amounts may be written as `$12.50` or `"1,204.50"`. A series may have ten
    million entries. For any other layout, read the file with pandas, and give `Series` a DataFrame.

    The oldest row comes first. A file whose times strictly fall is read from its end. Times that
    repeat, are in disorder or cannot be read are refused. They may be dates, months, times of day,
    intervals, Unix times, or columns such as `year`, `day`, `hour` and `period`. They only order
    the rows: each row lasts `slots_per_row` slots, however far apart the times are.

    Args:
        path: A text file, which may be packed with gzip.
        columns: The columns to read: names in any case, positions from 0, or ranges like "2-5,7".
        where: Takes only the rows with these values in these columns, as in `{"cell": 7}`. One of
            them may be a list of values, whose rows are put side by side as further columns.
        check_time: Whether the times, if there are any, decide the order of the rows. False keeps
            the file's order, or with `sort`, lets times repeat.
        sort: Whether to sort rows that are in disorder by their time. That needs full dates.
        missing: What a gap becomes: "previous" repeats the value above, "skip" leaves the row out,
            and a number in the file's unit takes its place. By default a gap is an error.
        decibels: Whether a value x stands for the power ratio 10^(x/10).
        at_least: A floor for the values, after `decibels`. Without it, a negative one is an error.
        mean: Scales all columns by one factor, to this mean over the training part.
        first_line: The line on which the data starts, counting from 1.
        decimal: "," if `1,500` is one and a half, or "." if it is 1500 or two numbers.
        slots_per_row: The slots for which each row lasts.
        train_share: The leading share of the rows that is the training part.
        part: What is replayed: "train", "evaluation" or "all".
    """
    with naming(path):
        if not all(isinstance(flag, bool) for flag in (check_time, sort, decibels)):
            raise ValueError("check_time, sort and decibels must each be true or false")
        with pointing_to_pandas("Series"):
            table = read_table(path, first_line, decimal)
            if columns is None:
                raise ValueError(f"give columns, of {', '.join(map(table.label, table.columns))}")
            chosen = positions(table, columns)
            table.refuse_cut_row()
            blocks, clocks = _picked(table, where), time_columns(table, chosen, loosely=True)
            if sort:
                blocks = [sorted_by_time(block, clocks, not check_time) for block in blocks]
            elif check_time:
                blocks = [oldest_first(block, clocks, is_trace=False) for block in blocks]
            values = np.transpose([block.numbers(n) for block in blocks for n in chosen])
        lines = np.transpose([block.lines for block in blocks]).repeat(len(chosen), 1)
        values, lines = _without_gaps(values, lines, missing)
        if decibels:
            values = 10 ** (np.minimum(values, 3000) / 10)
        if at_least is not None:
            values = _raised(values, NON_NEGATIVE.number("at_least", at_least))
        _refuse_negative(values, lines)
        _refuse_above(1e100, values, lines, "fix it")
        if mean is not None:
            values = values * POSITIVE.number("mean", mean) / _training_mean(values, train_share)
        advice = f"a series goes up to {LARGEST_VALUE:g}, so scale it down with mean, as in mean=1"
        _refuse_above(LARGEST_VALUE, values, lines, advice)
        return Series(values, slots_per_row, train_share, part)


def _picked(table: Table, where: Mapping[str, object] | None) -> list[Table]:
    """Return one table for each value that `where` asks for, or the whole table if it is None."""
    if where is None:
        return [table]
    if not isinstance(where, Mapping) or not where:
        raise ValueError(
            f"where must name columns and their values, as in {{cell = 7}}, not {where!r}"
        )
    if sum(map(is_list, where.values())) > 1:
        raise ValueError("only one column in where may have a list of values")
    blocks = [table]
    for name, wanted in where.items():
        column, values = positions(table, name)[0], wanted if is_list(wanted) else [wanted]
        blocks = [_having(block, column, value) for block in blocks for value in values]
    if len(counts := {len(block.lines) for block in blocks}) != 1:
        raise ValueError(f"the values in where must pick equally many rows, not {sorted(counts)}")
    return blocks


def _having(table: Table, column: int, value: object) -> Table:
    """Return the rows with `value` in a column. Its case may differ, if it is the same in all."""
    cells = table.cells[column]
    if cells.dtype.kind in "iu" and isinstance(value, int):
        taken = (cells == value).to_numpy()
    else:
        cells = table.text(column)
        distinct = cells.unique()
        words = [cell for cell in distinct if caseless(cell) == caseless(str(value))]
        for word in words:
            if word.strip() != words[0].strip():
                cause = f"{word!r} may or may not be the {words[0]!r} above: if it is, spell it so"
                raise LineError((cells == word).idxmax(), cause)
        taken = cells.isin(words + [cell for cell in distinct if number(cell) == value]).to_numpy()
    if not taken.any():
        raise ValueError(
            f"no row has {value!r} in {table.label(column)}, among the {len(cells):,} that start "
            f"with {str(cells.iloc[0])!r} on line {table.lines[0]}"
        )
    return table.with_rows(np.flatnonzero(taken))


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


def _raised(values: np.ndarray, at_least: float) -> np.ndarray:
    if (values < at_least).any() and not (values > at_least).any():
        raise ValueError(
            f"at_least={at_least:g} would flatten the series, whose highest value is "
            f"{values.max():g}: lower it, or if negative values are in dB, give decibels=true"
        )
    return np.maximum(values, at_least)


def _refuse_negative(values: np.ndarray, lines: np.ndarray) -> None:
    negative = values < 0
    if not negative.any():
        return
    advice = "give decibels=true if it is in dB"
    if negative.mean() < 0.5:
        advice = "give at_least=0 to raise it to that, or decibels=true if it is in dB"
    elif (values > 0).any():
        advice += ", or at_least=0 to raise it to that"
    raise LineError(lines[negative][0], f"{values[negative][0]:g} is negative: {advice}")


def _refuse_above(most: float, values: np.ndarray, lines: np.ndarray, advice: str) -> None:
    if (large := values > most).any():
        raise LineError(lines[large][0], f"{values[large][0]:g} is too large: {advice}")


def _training_mean(values: np.ndarray, train_share: float) -> float:
    rows = len(Series(np.zeros(len(values)), train_share=train_share).replayed)
    if not values[:rows].any():
        raise ValueError("mean cannot scale a training part that is all 0: raise train_share")
    return float(values[:rows].mean())
