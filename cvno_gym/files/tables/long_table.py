"""Tables in which a row is one channel's reading, and a column says which channel that is."""

from collections import Counter
from contextlib import suppress
from itertools import pairwise

import numpy as np

from cvno_gym.files.tables.cells import CellKind, bare, kind_of, number, split
from cvno_gym.files.tables.column_roles import CHANNEL_LABEL, CHANNEL_NAME, is_clock
from cvno_gym.files.tables.readings import Readings
from cvno_gym.files.tables.sweeps import by_sweep, left_out, sweep_rows
from cvno_gym.files.tables.table import Table
from cvno_gym.guards.scenario_fields import MAX_CHANNELS

_SEARCHED_COLUMNS = 8
_SEARCHED_CELLS = 100_000
"""How many cells at each end of the table are sampled to find the column of channels."""
_TRANSPOSE = "transpose the table, so that a row is a slot and a column is a channel"


def channel_column(table: Table, chosen: list[int], declared: bool) -> int | None:
    """Return the column that says which channel a row belongs to, or None if there is none.

    The column is recognised by its name, or by its channel labels or frequencies. A column that
    merely repeats in a pattern raises an error, unless the table is `declared` to be long.
    """
    if len(table.names) > 2 and all(kind_of(name) is CellKind.TIME for name in table.names[1:]):
        raise ValueError(f"the header holds times: {_TRANSPOSE}")
    cells = _leading_columns(table)
    clocks = [column for column in cells if table.is_time(column)]
    others = [column for column in cells if column not in clocks]
    suspects = [n for n in others if len(others) > 1 and n not in chosen and _may_label(cells[n])]
    for column in suspects:
        named = CHANNEL_NAME.fullmatch(table.name(column))
        if named or all(map(CHANNEL_LABEL.fullmatch, cells[column])) or _are_hertz(cells[column]):
            return column

    times = list(zip(*(cells[column] for column in clocks or [0]), strict=True))
    periodic = all(_takes_turns(cells[column]) for column in others)  # Synthetic readings may be.
    for column in suspects:
        may_be_readings = periodic or set(_values(cells[column])) == {0, 1}
        turns = _takes_turns(cells[column]) and (declared or not may_be_readings)
        if turns or (len(others) <= 3 and _fill_a_grid(times, cells[column])):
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


def long_readings(table: Table, key: int, chosen: list[int]) -> Readings:
    """Return the readings, with one slot for each pass of the column `key` through the channels."""
    whole = table.without_cut_row()
    names, channel = _channels(whole, key)
    others = [n for n in range(len(table.kinds)) if n != key and not table.is_time(n)]
    levels = chosen or others
    if len(names) == len(channel):
        kind = "channels" if table.name(key).lower().startswith("ch") else "frequencies"
        named = CHANNEL_NAME.fullmatch(table.name(key))
        raise ValueError(
            f"by {table.label(key)}, the rows are one sweep of {len(names):,} {kind}, and a trace "
            f"needs at least 2 sweeps; if each further column is a sweep, {_TRANSPOSE}"
            + ("" if named else '; if it is a clock, give format="table" and columns=[...]')
        )
    if len(levels) != 1:
        raise ValueError(
            f"{table.label(key)} says which channel a row is of, so one column must hold the "
            f"readings, not {len(levels)}: give it as columns="
        )
    if len(names) > MAX_CHANNELS:
        raise ValueError(
            f"the table has {len(names):,} channels, and the limit is {MAX_CHANNELS:,}"
        )
    steps = np.diff(channel)
    starts_in_a_rising_sweep = len(names) > 2 and (steps == 1).mean() > 0.5
    if (steps == 0).mean() >= 0.5 or not (channel[0] == 0 or starts_in_a_rising_sweep):
        raise ValueError(f"sort the rows by time, and then by rising {table.label(key)}")
    rows = sweep_rows(whole, channel, lambda row: f"channel {names[channel[row]]}")
    values, lines = by_sweep(whole, rows, whole.numbers(levels)[:, 0])
    skipped = [
        (table.listed(n), "a time or a counter" if table.is_time(n) else "not in columns")
        for n in range(len(table.kinds))
        if n not in (key, *levels)
    ]
    layout = (
        f"a long table, with channels in {table.label(key)}, read from {table.label(levels[0])}"
    )
    return Readings(values, lines, layout, names, skipped + left_out(table, rows))


def _channels(table: Table, key: int) -> tuple[list[str], np.ndarray]:
    """Return the channels' names, and each row's channel. Numbers are sorted, and words are not."""
    if table.kinds[key] is CellKind.NUMBER:
        values, channel = np.unique(table.numbers([key])[:, 0], return_inverse=True)
        return [f"{value:.12g}" for value in values], channel
    seen: dict[str, int] = {}
    rows = [seen.setdefault(bare(cells[key]), len(seen)) for _, cells in table.cells()]
    return list(seen), np.array(rows)


def _leading_columns(table: Table) -> dict[int, tuple[str, ...]]:
    width, count = len(table.kinds), 1 + _SEARCHED_CELLS // len(table.kinds)
    sample = table.rows[:count] + table.rows[max(count, len(table.rows) - count) :]
    rows = [cells for row in sample if len(cells := split(row, table.separator)) >= width]
    return {
        column: tuple(bare(cells[column]) for cells in rows)
        for column in range(width)
        if column < _SEARCHED_COLUMNS or CHANNEL_NAME.fullmatch(table.name(column))
    }


def _values(cells: tuple[str, ...]) -> np.ndarray:
    """Return the cells as numbers, or an empty array if any cell is not a number."""
    with suppress(ValueError):
        return np.array([number(cell) for cell in cells])
    return np.zeros(0)


def _may_label(cells: tuple[str, ...]) -> bool:
    """Whether a column could label channels: it varies, and does not hold levels in dBm."""
    values = _values(cells)
    if not len(values):
        return len(set(cells)) > 1
    known = values[np.isfinite(values)]
    return len(set(known)) > 1 and known.max() >= 0 and 2 * len(known) > len(values)


def _are_hertz(cells: tuple[str, ...]) -> bool:
    """Whether the cells are radio frequencies, which repeat in a cycle or change in even steps."""
    values = _values(cells)
    if not len(values) or not (values >= 1e6).all() or is_clock(values):
        return False
    steps = np.diff(values)
    even = len(steps) > 1 and np.allclose(steps, steps[0], rtol=1e-2)
    return even or _takes_turns(cells)


def _takes_turns(cells: tuple[str, ...]) -> bool:
    """Whether the cells cycle at least twice through one order, apart from a few lost rows."""
    usual: dict[str, int] = {}
    for (before, after), count in Counter(pairwise(cells)).most_common():
        if before != after:
            usual.setdefault(before, count)
    return len(cells) >= max(2 * len(usual), 6) and sum(usual.values()) >= 0.85 * (len(cells) - 1)


def _fill_a_grid(times: list[tuple[str, ...]], cells: tuple[str, ...]) -> bool:
    """Whether nearly every pair of a time and a cell's value occurs, and no pair occurs twice."""
    once = len(set(zip(times, cells, strict=True))) == len(cells)
    distinct = len(set(times))
    return once and distinct > 2 and distinct * len(set(cells)) <= 1.25 * len(cells)
