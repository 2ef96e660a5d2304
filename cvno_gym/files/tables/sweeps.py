"""Grouping rows into sweeps. A sweep is one pass through the band, and becomes one slot.

A stop is the hop or the channel that a row measures. A sweep starts at stop 0.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from cvno_gym.files.tables.table import Table
from cvno_gym.files.text_file import LineError

_LOST = -1
"""The position that marks a row which is missing from a sweep."""
_COMPARED_SWEEPS = 100


def sweep_rows(table: Table, stops: np.ndarray, describe: Callable[[int], str]) -> np.ndarray:
    """Return the row of each (sweep, stop), leaving out a partial sweep at either end.

    `stops` holds each row's stop, and `describe` names a stop for an error message.
    """

    def out_of_order(row: int | np.integer) -> LineError:
        return LineError(
            table.lines[row],
            f"{describe(stops[row])} breaks the order of the sweeps: a line near it is repeated or "
            "misplaced, several are missing, or the file joins different scans",
        )

    order = _usual_order(stops)
    place_of = np.full(stops.max() + 1, _LOST)
    place_of[order] = range(len(order))
    places = place_of[stops]
    if (places == _LOST).any():
        raise out_of_order(places.argmin())
    if len(order) > 1:
        for row in np.flatnonzero(np.diff(places) == 0) + 1:
            if table.cells.iloc[row].equals(table.cells.iloc[row - 1]):
                raise out_of_order(row)

    sweep = np.cumsum(np.diff(places, prepend=_LOST) <= 0)
    rows = np.full((sweep[-1] + 1, len(order)), _LOST)
    rows[sweep, stops] = np.arange(len(stops))
    if places[0] > 0:
        rows = rows[1:]
    if places[-1] < len(order) - 1:
        rows = rows[:-1]
    partial = (rows == _LOST).any(1)
    after_a_partial = rows[1:][partial[1:] & partial[:-1]]
    if len(after_a_partial):  # Two partial sweeps in a row may be one sweep, shuffled.
        second = after_a_partial[0]
        raise out_of_order(second[second != _LOST].min())
    if len(rows) < 2:
        raise ValueError(f"a trace needs at least 2 sweeps, and the file has {len(rows)}")
    return rows


def by_sweep(table: Table, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and line numbers of `rows`, the positions that `sweep_rows` returned.

    A lost row gets NaN, and the last line of its sweep.
    """
    swept = values[rows]
    swept[rows == _LOST] = np.nan
    return swept, table.lines[np.where(rows == _LOST, rows.max(1, keepdims=True), rows)]


def left_out(table: Table, rows: np.ndarray) -> list[tuple[str, str]]:
    """Name the lines of `table` that lie before the first sweep or after the last."""
    ends = table.lines[: rows[rows != _LOST].min()], table.lines[rows.max() + 1 :]
    parts = [(f"lines {end.min()} to {end.max()}", "part of a sweep") for end in ends if len(end)]
    if table.cut_line:
        parts.append((f"line {table.cut_line}", "cut short"))
    return parts


def _usual_order(stops: np.ndarray) -> list[int]:
    """Return the order of the stops in the longest, then commonest, pass that repeats no stop."""
    runs = np.split(stops, np.flatnonzero(stops == 0)[: _COMPARED_SWEEPS + 1])
    passes = Counter(tuple(run.tolist()) for run in runs[1 : _COMPARED_SWEEPS + 1])
    first_visits = {run: tuple(dict.fromkeys(run)) for run in passes}
    best = max(passes, key=lambda run: (run == first_visits[run], len(run), passes[run]))
    return list(first_visits[best])
