"""Which columns of a table say when a row was measured, and the one time that they add up to."""

import re
from collections.abc import Collection
from itertools import product
from typing import NamedTuple

import numpy as np

from cvno_gym.files.tables.cells import Kind, number
from cvno_gym.files.tables.headings import CLOCK_NAME, COUNTER_NAME, names
from cvno_gym.files.tables.table import Table
from cvno_gym.files.tables.time_stamps import seconds_of, since_1970

DAY = 86_400

_UNITS = {
    "date": (names("date"), DAY),
    "year": (names("years?"), 400 * DAY),
    "month": (names("months?"), 32 * DAY),
    "day": (names("days?"), DAY),
    "hour": (names(r"(hours?|hr)([ _]?(ending|of[ _]?day))?"), 3600),
    "minute": (names("minutes?"), 60),
    "period": (names(r"([a-z]+[ _]?)?period"), 1),
    "second": (names("sec(ond)?s?"), 1),
    "millisecond": (names("millisec(ond)?s?|millis|ms"), 1e-3),
    "time": (names("time"), 1),
    "clock": (CLOCK_NAME, 1),
    "counter": (COUNTER_NAME, 1),
}
"""What a column of numbers may count: its names, and seconds enough to put the rows in order."""
_WHOLE_DAYS = {"stamp", "date", "year", "month", "day"}
_REPLACES = {
    "stamp": {*_UNITS, "daytime", "unreadable"},
    "date": {"year", "month", "day", "clock", "unreadable"},
    "daytime": {"hour", "minute", "period", "second", "time", "clock"},
    "time": {"hour", "minute", "period", "second", "clock"},
    "hour": {"clock"},
}
"""For a unit, those that add nothing beside it. A stamp is a date with a time of day."""
_LOOSE_NAME = re.compile(r"t|(.*[^a-z])?(time|date).*", re.IGNORECASE)
_LONG_NUMBER = re.compile(r"(1\d|2[01])\d{8}(\d{3}){0,3}|(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}")
"""A Unix time in seconds or finer, or a date such as 20240131."""


class Times(NamedTuple):
    """The times of a table's rows, and the columns that they are from."""

    ways: list[np.ndarray]
    """The seconds of each row, for each way to read the dates. Without times it is empty."""
    columns: list[int]
    come_round: bool
    """Whether the times may wrap round, as hours and months do without a year."""


def time_columns(table: Table, others: Collection[int], loosely: bool = False) -> dict[int, str]:
    """Return each column but `others` that tells of the time, with its unit, or else "text".

    `loosely` also takes names such as `rx_time`, which in a trace may be those of channels.
    """
    found: dict[int, str] = {}
    for column in (column for column in range(table.dialect.width) if column not in others):
        kind, values = table.dialect.kinds[column], list(map(number, table.dialect.sample[column]))
        unit = next((unit for unit, (name, _) in _UNITS.items() if table.named(column, name)), None)
        if unit in ("second", "millisecond") and column > 0 and column - 1 not in found:
            unit = None  # As in "first, second".
        if unit is None and loosely and table.named(column, _LOOSE_NAME):
            unit = "counter"
        if kind is Kind.TIME or (kind is Kind.WORD and unit not in (None, "counter")):
            found[column] = "text"
        elif all(_LONG_NUMBER.fullmatch(f"{value:.0f}") for value in values):
            if unit or table.cells[column].nunique() > 1:
                found[column] = "date"
        elif unit and any(value >= 0 for value in values):
            found[column] = unit
    return found


def read_times(table: Table, columns: dict[int, str]) -> Times:
    """Add up the `columns` that `time_columns` found. A time that cannot be read is NaN."""
    parts: dict[str, tuple[int, list[np.ndarray]]] = {}
    for column, unit in columns.items():
        if unit == "text":
            unit, ways = _text_times(table, column)
        else:
            ways = [table.numbers(column) * _UNITS[unit][1]]
        if unit in ("stamp", "date", "daytime", "year") or table.cells[column].nunique() > 1:
            parts.setdefault(unit, (column, ways))
    replaced = {other for unit in parts for other in _REPLACES.get(unit, ())}
    if len(parts) > 1:
        replaced.add("counter")
    parts = {unit: part for unit, part in parts.items() if unit not in replaced}
    if not parts:
        return Times([], [], False)
    days = [ways for unit, (_, ways) in parts.items() if unit in _WHOLE_DAYS]
    rest = np.sum([ways[0] for unit, (_, ways) in parts.items() if unit not in _WHOLE_DAYS], axis=0)
    if days and (latest := np.fmax.reduce(rest, axis=None)) >= DAY:
        rest = rest * DAY / (latest + 1)  # An hour 25, or a time of 235959, stays in its own day.
    come_round = not parts.keys() & {"stamp", "date", "year", "time", "clock", "counter"}
    used = [column for column, _ in parts.values()]
    return Times([sum(each, rest) for each in product(*days)], used, come_round)


def _text_times(table: Table, column: int) -> tuple[str, list[np.ndarray]]:
    """Return the unit of a column of text, and its seconds for each way to read it."""
    cells = table.cells[column]
    is_parsed = cells.dtype.kind == "M"
    ways, dated = ([since_1970(cells)], True) if is_parsed else seconds_of(table.text(column))
    if np.isnan(ways[0]).all():
        return "daytime" if table.named(column, CLOCK_NAME) else "unreadable", ways[:1]
    if not dated:
        return "daytime", ways
    return "stamp" if (ways[0] % DAY > 0).any() else "date", ways
