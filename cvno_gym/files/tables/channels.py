"""Finding the channels' columns in a table with one slot per row. Ambiguous tables are refused."""

import numpy as np

from cvno_gym.files.tables.cells import CellKind, filled
from cvno_gym.files.tables.column_roles import (
    BY_CHANCE,
    CHANNEL_NAME,
    CLOCK_PART_NAME,
    SETTING_NAME,
    is_clock,
    rises,
)
from cvno_gym.files.tables.readings import Readings
from cvno_gym.files.tables.table import Table
from cvno_gym.guards.scenario_fields import MAX_CHANNELS

_LISTED = 12
_CHOOSE = "if every row is a new slot of the same channels, give them as columns=[...]"


def table_readings(table: Table, chosen: list[int], binary: bool) -> Readings:
    """Read the `chosen` columns, or else all but times, counters and nameless empty columns."""
    if chosen:
        columns, values = chosen, table.numbers(chosen)
        skipped = dict.fromkeys(set(range(len(table.kinds))) - set(chosen), "not in columns")
    else:
        columns, values, skipped = _found_channels(table, binary)
    return Readings(
        values,
        np.broadcast_to(np.array(table.lines)[:, None], values.shape),
        "a table, with a slot in each row",
        [table.listed(column) for column in columns],
        [(table.listed(column), why) for column, why in sorted(skipped.items())],
    )


def _found_channels(table: Table, binary: bool) -> tuple[list[int], np.ndarray, dict[int, str]]:
    skipped = {
        column: "a date or a time"
        for column, kind in enumerate(table.kinds)
        if kind is not CellKind.NUMBER and table.is_time(column)
    }
    columns = [column for column in range(len(table.kinds)) if column not in skipped]
    has_text = any(table.kinds[column] is not CellKind.NUMBER for column in columns)
    values = table.numbers(columns, f"; to leave a column out, {_CHOOSE}" if has_text else "")
    for column, series in zip(columns, values.T, strict=True):
        if why := _why_skipped(table, column, series, binary):
            skipped[column] = why
    values = values[:, [column not in skipped for column in columns]]
    columns = [column for column in columns if column not in skipped]
    if not columns:
        raise ValueError(f"every column looks like a time or an index: {_CHOOSE}")
    if len(columns) > MAX_CHANNELS:
        raise ValueError(
            f"the table has {len(columns):,} channels, and the limit is {MAX_CHANNELS:,}: "
            f"transpose it if a column is a slot, or {_CHOOSE}"
        )
    if len(columns) > 1 or (
        skipped and not binary and CHANNEL_NAME.fullmatch(table.name(columns[0]))
    ):
        _refuse_other_columns(table, columns, values, binary)
    return columns, values, skipped


def _why_skipped(table: Table, column: int, series: np.ndarray, binary: bool) -> str | None:
    name = table.name(column)
    if np.isnan(series).all():
        if name or any(filled(table.rows[0], table.separator)[column : column + 1]):
            raise ValueError(f"{table.label(column)} has no values: {_CHOOSE}")
        return "empty"
    if table.is_time(column):
        may_be_readings = (series < 0).any() or set(series) == {0, 1}
        if CLOCK_PART_NAME.fullmatch(name) and not may_be_readings:
            return "part of a time, by its name"
        steps = np.diff(series[np.isfinite(series)])
        if (steps < 0).any() or not steps.any():
            raise ValueError(f"{table.label(column)} does not rise as its name suggests: {_CHOOSE}")
        return "a clock or a counter, by its name"
    if not rises(series, binary):
        return None
    if CHANNEL_NAME.fullmatch(name) or not is_clock(series):
        raise ValueError(
            f"{table.label(column)} rises, as a clock or a frequency does. Frequencies make the "
            f"rows one sweep, which is no trace; {_CHOOSE}"
        )
    return "a clock or a counter, by its values"


def _refuse_other_columns(
    table: Table, columns: list[int], values: np.ndarray, binary: bool
) -> None:
    """Refuse columns that are unlike the readings beside them.

    One error lists these columns together, so that the user does not leave one of them in.
    """
    quietest = np.fmin.reduce(np.fmax.reduce(values[1:]))
    floor = np.min(values, initial=np.inf, where=np.isfinite(values))
    doubts = [
        f"{table.label(column)} {cause}"
        for column, series in zip(columns, values.T, strict=True)
        if (cause := _oddity(table.name(column), series, binary, quietest, floor))
    ]
    if doubts:
        more = f", and so on for {len(doubts) - _LISTED:,} more" if doubts[_LISTED:] else ""
        raise ValueError(
            f"not every column may be a channel, as {', '.join(doubts[:_LISTED])}{more}: {_CHOOSE}"
        )


def _oddity(
    name: str, series: np.ndarray, binary: bool, quietest: float, floor: float
) -> str | None:
    """Return how a column is unlike readings, or None if it may hold readings.

    `quietest` is the lowest peak of any column, and `floor` the lowest value in the table.
    """
    rest = series[1:][np.isfinite(series[1:])]  # The first row may yet prove to be a header.
    steps, never_negative = np.diff(rest), len(rest) > 0 and rest.min() >= 0
    if never_negative and quietest < 0:
        return "is never negative, unlike others"
    if SETTING_NAME.fullmatch(name) or (never_negative and CHANNEL_NAME.fullmatch(name)):
        return "is named like a frequency or a setting"
    if binary:
        return None
    if (series == series[0]).all() and (
        never_negative or (len(series) >= BY_CHANCE and series[0] > floor)
    ):
        return "never changes"
    if never_negative and rest.min() >= 1e5 and quietest < 1e3:
        return "is far larger than others"
    if never_negative and len(steps) > 1 and (steps > 0).any() != (steps < 0).any():
        return "only rises or only falls"
    return None
