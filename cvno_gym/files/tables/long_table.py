"""Tables in which a row is one channel's reading, and a column says which channel that is."""

import re
from typing import TYPE_CHECKING

import numpy as np

from cvno_gym.files.tables.cells import Kind
from cvno_gym.files.tables.headings import CHANNEL_NAME, CLOCK_NAME
from cvno_gym.files.tables.readings import Readings
from cvno_gym.files.tables.sweeps import by_sweep, left_out, sweep_rows
from cvno_gym.files.tables.table import Table
from cvno_gym.files.tables.time_order import oldest_first
from cvno_gym.files.tables.times import DAY, time_columns

if TYPE_CHECKING:
    import pandas as pd

_CHANNEL_LABEL = re.compile(r"(ch|chan|channel)[ _]?\d+|[\d.,]+ ?[kmg]?hz", re.IGNORECASE)
_SEARCHED_COLUMNS, _SEARCHED_ROWS = 8, 20_000


def channel_column(table: Table, chosen: list[int], declared: bool) -> int | None:
    """Return the column that says which channel a row belongs to, or None if there is none.

    The column is recognised by its name, or by its channel labels or frequencies. A column that
    merely repeats in a pattern raises an error, unless the table is `declared` to be long.
    """
    head = table.with_rows(slice(_SEARCHED_ROWS))
    leading = [n for n in table.columns if n < _SEARCHED_COLUMNS or table.named(n, CHANNEL_NAME)]
    known = [n for n in leading if n not in chosen and _names_channels(head, n)]
    clocks = list(time_columns(table, [*known, *chosen]))
    others = [n for n in range(table.dialect.width) if n not in clocks]
    times_repeat = bool(clocks) and head.cells.duplicated(clocks).mean() > 0.4
    for column in known or [n for n in others[:_SEARCHED_COLUMNS] if n not in chosen]:
        cells = head.cells[column]
        if len(others) < 2 or _are_levels(cells, flags_too=not (known or declared or times_repeat)):
            continue
        is_word = table.dialect.kinds[column] is Kind.WORD
        if known and table.cells[column].nunique() > 1:
            return column
        if _takes_turns(cells, at_random=is_word and len(others) <= 3):
            if declared:
                return column
            raise ValueError(
                f"{table.label(column)} repeats in a pattern, so a row may not be a slot: give "
                'format="long" if it says which channel a row is of, or format="table" if every '
                "row is a new slot of the same channels"
            )
    if declared:
        raise ValueError("no column is seen to say which channel a row is of: head it 'channel'")
    return None


def long_readings(table: Table, key: int, chosen: list[int], check_time: bool) -> Readings:
    """Return the readings, with one slot for each pass of the column `key` through the channels."""
    clocks, kinds = time_columns(table, [key, *chosen]), table.dialect.kinds[: table.dialect.width]
    others = [n for n in range(len(kinds)) if n != key]
    levels = chosen or [n for n in others if n not in clocks and kinds[n] is Kind.NUMBER]
    if table.cells[key].is_unique:
        raise ValueError(
            f"by {table.label(key)}, the rows are one sweep, and a trace needs at least 2: if each "
            'further column is a sweep, transpose them, or if it is a clock, give format="table"'
        )
    if len(levels) != 1:
        raise ValueError(
            f"{table.label(key)} says which channel a row is of, so one column must hold the "
            f"readings, not {len(levels)}: give it as columns="
        )
    numbered = kinds[key] is Kind.NUMBER
    if check_time:
        stops = table.numbers(key) if numbered else np.zeros(len(table.lines))
        table = oldest_first(table, clocks, is_trace=True, stops=stops)
    if numbered:
        labels, channel = np.unique(table.numbers(key), return_inverse=True)
    else:
        channel, labels = table.text(key).factorize()
    names = [f"{label:.12g}" if numbered else label for label in labels]
    moves = np.diff(channel)
    starts_in_a_rising_sweep = len(names) > 2 and (moves == 1).mean() > 0.5
    if (moves == 0).mean() >= 0.5 or not (channel[0] == 0 or starts_in_a_rising_sweep):
        raise ValueError(f"sort the rows by time, and then by rising {table.label(key)}")
    rows = sweep_rows(table, channel, lambda stop: f"channel {names[stop]}")
    values, lines = by_sweep(table, rows, table.numbers(levels[0]))
    skipped = [(table.listed(n), "not the readings") for n in others if n not in levels]
    layout = (
        f"a long table, with channels in {table.label(key)}, read from {table.label(levels[0])}"
    )
    return Readings(values, lines, layout, names, skipped + left_out(table, rows))


def _names_channels(table: Table, column: int) -> bool:
    """Whether a column is named as channels are, or holds labels like ch6, or frequencies in Hz."""
    cells, sample = table.cells[column], table.dialect.sample[column]
    if table.named(column, CHANNEL_NAME) or all(map(_CHANNEL_LABEL.fullmatch, sample)):
        return True
    if cells.dtype.kind not in "iuf" or table.named(column, CLOCK_NAME):
        return False
    steps = np.diff(np.unique(cells))
    if not cells.between(1e6, 1e12).all() or len(steps) < 1 or steps.min() < 100:
        return False
    even = len(steps) > 1 and np.allclose(steps, steps[0], rtol=1e-2)
    like_unix_times = DAY % round(steps[0]) == 0
    return _takes_turns(cells, at_random=False) or (even and not like_unix_times)


def _are_levels(cells: "pd.Series", flags_too: bool) -> bool:
    """Whether a column holds only negative numbers, or with `flags_too`, only 0 and 1."""
    if cells.dtype.kind not in "iufb":
        return False
    return cells.max() < 0 or (flags_too and cells.dropna().isin([0, 1, False, True]).all())


def _takes_turns(cells: "pd.Series", at_random: bool) -> bool:
    """Whether a few values follow each other in one order, or with `at_random`, in any."""
    which, values = cells.factorize()
    if len(values) < 2 or len(which) < max(2 * len(values), 6) or cells.isna().mean() > 0.5:
        return False
    changes = which[1:] != which[:-1]
    if at_random:
        return bool(changes.mean() > 0.25)
    pairs = (which[:-1] * len(which) + which[1:])[changes]
    commonest = np.sort(np.unique(pairs, return_counts=True)[1])[-len(values) :]
    return bool(commonest.sum() >= 0.85 * len(changes))
