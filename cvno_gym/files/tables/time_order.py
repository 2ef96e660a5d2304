"""Checking that a table's rows are in order of time, and sorting them by time."""

import numpy as np

from cvno_gym.files.tables.table import Table
from cvno_gym.files.tables.time_columns import TimeColumns
from cvno_gym.files.text_file import LineError

OWN_READER = "read the file with pandas, and give its columns to Series"
_REPEATS = (
    "if several series are stacked, pick one with where, and if the rows are right all the same, "
    "give check_time=false"
)


def check_order(table: Table, times: TimeColumns) -> str | None:
    """Refuse times that do not rise. Return a warning if some of them cannot be read."""
    if not times.columns:
        return None
    # A date such as 01/02/2024 has two readings. It is enough if the times rise under one.
    ranks = min(times.ranks(), key=lambda ranks: np.count_nonzero(_steps(ranks) <= 0))
    known, steps = np.flatnonzero(~np.isnan(ranks)), _steps(ranks)
    out_of_order = known[1:][steps <= 0]
    if len(out_of_order):
        row = out_of_order[0]
        if _mostly_fall(ranks):
            advice = "the newest row seems to be first, so give sort=true"
        elif times.come_round or not (steps < 0).any():
            advice = _REPEATS
        elif len(np.unique(ranks[known])) < len(known):
            advice = f"{_REPEATS}, with sort=true to put the oldest first"
        else:
            advice = "give sort=true, or if several series are stacked, pick one with where"
        raise LineError(
            table.lines[row],
            f"the time {times.written(row)!r} in {times.label} is not after the one before it: "
            f"{advice}",
        )
    if unreadable := np.flatnonzero(np.isnan(ranks)).tolist():
        row = unreadable[0]
        return (
            f"line {table.lines[row]}: {times.written(row)!r} in {times.label} is no time that the "
            f"reader knows, so the order of {len(ranks) - len(known):,} of {len(ranks):,} rows was "
            f"not checked: if they are one series, oldest first, give check_time=false, or else "
            f"{OWN_READER}"
        )
    return None


def where_times_fall(table: Table, times: TimeColumns) -> str | None:
    """Return a warning if a time lies before the one above it. Equal times pass."""
    if not times.columns:
        return None
    ranks = min(times.ranks(), key=lambda ranks: np.count_nonzero(_steps(ranks) < 0))
    falls = np.flatnonzero(~np.isnan(ranks))[1:][_steps(ranks) < 0]
    if not len(falls) or (times.come_round and not _mostly_fall(ranks)):
        return None
    effect = "is played backwards" if _mostly_fall(ranks) else "jumps back in time"
    return (
        f"line {table.lines[falls[0]]}: the time {times.written(falls[0])!r} in {times.label} is "
        f"before the one above it, so the trace {effect}: sort the file, with the oldest row first"
    )


def sorted_by_time(table: Table, times: TimeColumns, may_repeat: bool) -> Table:
    """Return the table with the oldest row first, or raise if the order is ambiguous."""
    if not times.columns:
        raise ValueError(f"sort finds no column of times: head it 'time', or {OWN_READER}")
    ranks = _only_order(table, times)
    rows = np.arange(len(ranks))
    if _mostly_fall(ranks):  # In a file that runs backwards, rows with equal times do too.
        rows = rows[::-1]
    rows = rows[np.argsort(ranks[rows], kind="stable")]
    if not may_repeat:
        repeats = rows[1:][np.diff(ranks[rows]) == 0]
        if len(repeats):
            row = repeats[0]
            raise LineError(
                table.lines[row],
                f"the time {times.written(row)!r} in {times.label} comes more than once: "
                f"{_REPEATS}",
            )
    return table.with_rows(rows)


def _only_order(table: Table, times: TimeColumns) -> np.ndarray:
    readings = times.ranks()
    if unreadable := np.flatnonzero(np.isnan(readings).any(0)).tolist():
        row = unreadable[0]
        raise LineError(
            table.lines[row],
            f"sort cannot read the time {times.written(row)!r} in {times.label}: write it as in "
            f"2024-01-31 18:00, or {OWN_READER}",
        )
    one_way = [r for r in readings if (_steps(r) >= 0).all() or (_steps(r) <= 0).all()]
    if times.come_round and not one_way:
        raise ValueError(
            f"sort cannot order the times in {times.label}, which both rise and fall, and have no "
            f"full date: if several series are stacked, pick one with where, or else {OWN_READER}"
        )
    ranks, *others = one_way or readings
    if any((other != ranks).any() for other in others):
        raise ValueError(
            f"sort cannot tell the day from the month or the year in {times.label}: write the "
            f"dates as in 2024-01-31, or {OWN_READER}"
        )
    return ranks


def _steps(ranks: np.ndarray) -> np.ndarray:
    return np.diff(ranks[~np.isnan(ranks)])


def _mostly_fall(ranks: np.ndarray) -> bool:
    return bool(np.sign(_steps(ranks)).sum() < 0)
