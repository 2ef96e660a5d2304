"""Grouping rows into sweeps. A sweep is one pass through the band, and becomes one slot."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from cvno_gym.files.tables.table import Table
from cvno_gym.files.text_file import LineError

LOST = -1
"""The row index that marks a row which is missing from a sweep."""


def sweep_rows(table: Table, stops: np.ndarray, describe: Callable[[int], str]) -> np.ndarray:
    """Return the row index of each (sweep, stop), leaving out a partial sweep at either end.

    A stop is the hop or the channel that a row measures. `stops` holds each row's stop, and a sweep
    starts at stop 0. `describe` names a row's stop for an error message.
    """

    def out_of_order(row: int) -> LineError:
        return LineError(
            table.lines[row],
            f"{describe(row)} breaks the order of the sweeps: a line near it is repeated or "
            "misplaced, several are missing, or the file joins different scans",
        )

    order = _usual_order(stops)
    place_of = np.full(stops.max() + 1, LOST)
    place_of[order] = range(len(order))
    places = place_of[stops]
    if unplaced := np.flatnonzero(places == LOST).tolist():
        raise out_of_order(unplaced[0])
    for row in (np.flatnonzero(np.diff(places) == 0) + 1).tolist():
        if len(order) > 1 and table.rows[row] == table.rows[row - 1]:
            raise out_of_order(row)

    sweep = np.cumsum(np.diff(places, prepend=LOST) <= 0)
    rows = np.full((sweep[-1] + 1, len(order)), LOST)
    rows[sweep, stops] = range(len(stops))
    if places[0] > 0:
        rows = rows[1:]
    if places[-1] < len(order) - 1:
        rows = rows[:-1]
    partial = (rows == LOST).any(1)
    after_a_partial = rows[1:][partial[1:] & partial[:-1]]
    if len(after_a_partial):  # Two partial sweeps in a row may be one sweep, shuffled.
        second = after_a_partial[0]
        raise out_of_order(second[second != LOST].min())
    if len(rows) < 2:
        raise ValueError(f"a trace needs at least 2 sweeps, and the file has {len(rows)}")
    return rows


def by_sweep(table: Table, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and line numbers of `rows`, the indices that `sweep_rows` returned.

    A lost row gets NaN, and the last line of its sweep.
    """
    swept = values[rows]
    swept[rows == LOST] = np.nan
    return swept, np.array(table.lines)[np.where(rows == LOST, rows.max(1, keepdims=True), rows)]


def left_out(table: Table, rows: np.ndarray) -> list[tuple[str, str]]:
    """Name the lines of `table` that lie before the first sweep or after the last."""
    ends = table.lines[: rows[rows != LOST].min()], table.lines[rows.max() + 1 :]
    return [
        (f"lines {end[0]} to {end[-1]}" if end[1:] else f"line {end[0]}", "part of a sweep")
        for end in ends
        if end
    ]


def _usual_order(stops: np.ndarray) -> list[int]:
    """Return the order of the stops in the longest, then commonest, pass that repeats no stop."""
    passes = Counter(tuple(run) for run in np.split(stops, np.flatnonzero(stops == 0))[1:])
    first_visits = {run: tuple(dict.fromkeys(run)) for run in passes}
    best = max(passes, key=lambda run: (run == first_visits[run], len(run), passes[run]))
    return list(first_visits[best])
