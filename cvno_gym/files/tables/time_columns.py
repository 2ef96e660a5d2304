"""Which columns of a table say when a row was measured."""

import dataclasses
import math
import re
from collections.abc import Collection
from functools import cache

import numpy as np

from cvno_gym.files.tables.cells import CellKind, bare, kind_of, number
from cvno_gym.files.tables.column_roles import CHANNEL_NAME, CLOCK_PART_NAME, INDEX_NAME
from cvno_gym.files.tables.table import Table
from cvno_gym.files.tables.time_stamps import CLOCK, has_date, seconds_of

_TIME_WORD = re.compile(r"(?<![a-z])(time|date)", re.IGNORECASE)
_PART_NAME = re.compile(
    r"(year|month|day|date|time|hour|hr|period|minute|second)([ _]?(ending|of[ _]?day))?",
    re.IGNORECASE,
)
_PERIOD_NAME = re.compile(r"[a-z]+[ _]?period", re.IGNORECASE)
"""A part of a day, such as a settlement period. It counts only beside a date."""
_LIKE_A_DATE = re.compile(r"(?<!\d)(19|20)\d\d(\d{4})?(?!\d)|^\d\d?[./]\d\d?\b")
_LONG_NUMBER = re.compile(r"(1\d|2[01])\d{8}(\d{3}){0,3}|(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}")
"""A Unix time in seconds or finer, or a date such as 20240131."""

_UNITS = ("year", "month", "da", "hour", "minute", "sec", "milli", "ms", "micro", "nano")
"""The prefixes of the names of a time's parts, from the largest unit to the smallest."""
_WHOLE, _HOUR = -1, _UNITS.index("hour")


class TimeColumns:
    """The columns that hold the time of each row of a table. `columns` is empty if none does."""

    def __init__(self, table: Table, others: Collection[int]) -> None:
        """Search all columns but `others` for times, with the names of each header in turn."""
        self._cells = cache(table.column)  # A wide table's other columns are never read.
        self._first = [bare(cell) for cell in next(table.cells())[1]]
        searched = [column for column in range(len(table.kinds)) if column not in others]
        for names in (table.names, *table.other_headers):
            self._table = dataclasses.replace(table, names=names[: len(table.kinds)])
            self._texts, self._numbers = self._find(searched)
            if self._texts or self._numbers:
                break
        self.columns = sorted([*self._texts, *self._numbers])

    @property
    def label(self) -> str:
        return " and ".join(map(self._table.label, self.columns))

    def written(self, row: int) -> str:
        return " ".join(self._cells(column)[row] for column in self.columns)

    @property
    def come_round(self) -> bool:
        """Whether the times wrap around, as times of day without a date do."""
        sizes = [self._size(column) for column in self._numbers]
        if self._texts:
            sizes.append(self._size_of_text())
        if min(sizes) <= _UNITS.index("year"):
            return False
        names = map(self._table.name, self._numbers)
        return bool(self._texts) or any(map(CLOCK_PART_NAME.fullmatch, names))

    def ranks(self) -> list[np.ndarray]:
        """Return the rows' ranks in time, as one array for each way to interpret the dates.

        A time that cannot be read has the rank NaN.
        """
        parts = [(self._size(column), self._values(column)) for column in self._numbers]
        if not self._texts:
            return [_ranks(parts)]
        cells = zip(*map(self._cells, self._texts), strict=True)
        readings = seconds_of([" ".join(row) for row in cells])
        return [_ranks([(self._size_of_text(), seconds), *parts]) for seconds in readings]

    def _find(self, searched: list[int]) -> tuple[list[int], list[int]]:
        """Return the columns that hold times as text, and those that hold times as numbers."""
        table = self._table
        numbers = [c for c in searched if table.kinds[c] is CellKind.NUMBER]
        words = [c for c in searched if table.kinds[c] in (CellKind.WORD, CellKind.DAMAGED)]
        texts = [c for c in searched if table.kinds[c] is CellKind.TIME]
        texts += [c for c in words if CLOCK.search(self._first[c]) and self._varies(c)]
        parts = [c for c in numbers if self._is_part(c)]
        if texts:
            periods = [c for c in numbers if _PERIOD_NAME.fullmatch(table.name(c))]
            return texts, sorted({*parts, *periods})

        clocks = [c for c in numbers if self._is_named_as_clock(c)]
        if not clocks:
            clocks = [c for c in numbers if self._holds_whole_times(c) and self._varies(c)][:1]
        if not clocks:
            texts = [c for c in words if self._may_be_time(c) and self._varies(c)][:1]
        if not (clocks or texts or parts):
            clocks = [c for c in numbers if c < 2 and table.name(c) == "t"]
        return texts, sorted({*clocks, *parts})

    def _varies(self, column: int) -> bool:
        return len(set(self._cells(column))) > 1

    def _is_part(self, column: int) -> bool:
        name = self._table.name(column)
        if CLOCK_PART_NAME.fullmatch(name) and self._table.is_time(column):
            return True
        return bool(_PART_NAME.fullmatch(name)) and self._varies(column)

    def _is_named_as_clock(self, column: int) -> bool:
        name = self._table.name(column)
        if INDEX_NAME.fullmatch(name) or CLOCK_PART_NAME.fullmatch(name):
            return False
        return self._table.is_time(column) or bool(_TIME_WORD.search(name))

    def _may_be_time(self, column: int) -> bool:
        named = self._is_named_as_clock(column) or self._is_part(column)
        return named or bool(_LIKE_A_DATE.search(self._first[column]))

    def _holds_whole_times(self, column: int) -> bool:
        if CHANNEL_NAME.fullmatch(self._table.name(column)):
            return False
        if not _is_whole_time(_value(self._first[column])):
            return False
        values = self._values(column)
        return all(map(_is_whole_time, values[~np.isnan(values)]))

    def _values(self, column: int) -> np.ndarray:
        return np.array([_value(cell) for cell in self._cells(column)])

    def _size(self, column: int) -> int:
        """Return the index in `_UNITS` of a numeric column's unit, or `_WHOLE` for full times."""
        if self._holds_whole_times(column):
            return _WHOLE
        name = self._table.name(column).lower()
        return next((size for size, unit in enumerate(_UNITS) if name.startswith(unit)), _HOUR)

    def _size_of_text(self) -> int:
        first = " ".join(self._first[column] for column in self._texts)
        return _WHOLE if has_date(first) else _HOUR


def _value(cell: str) -> float:
    return number(cell) if kind_of(cell) is CellKind.NUMBER else math.nan


def _is_whole_time(value: float) -> bool:
    return bool(_LONG_NUMBER.fullmatch(f"{value:.0f}"))


def _ranks(parts: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """Rank the rows by the parts of their times, the largest unit first. Ties share a rank."""
    keys = np.transpose([values for _, values in sorted(parts, key=lambda part: part[0])])
    known, ranks = ~np.isnan(keys).any(1), np.full(len(keys), np.nan)
    ranks[known] = np.unique(keys[known], axis=0, return_inverse=True)[1].ravel()
    return ranks
