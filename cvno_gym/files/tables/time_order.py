"""Putting a table's rows in order of time, and refusing an order that is in doubt."""

import numpy as np

from cvno_gym.files.tables.table import Table
from cvno_gym.files.tables.times import DAY, Times, read_times
from cvno_gym.files.text_file import LineError

_IF_IN_ORDER = "or if the rows are in order, give check_time=false"
_STACKED = "if several series are stacked, pick one with where"
_AMBIGUOUS = "can be read in two ways, which order the rows differently: write it as in 2024-01-31"


def oldest_first(
    table: Table, columns: dict[int, str], is_trace: bool, stops: np.ndarray | None = None
) -> Table:
    """Return the table in order of the times in `columns`, which must rise or strictly fall.

    A trace's times may repeat, and pass midnight. If its rows form sweeps, `stops` has each one's
    place in its sweep. Falling times may then repeat too, as `stops` orders those rows.
    """
    times = _checked_times(table, columns)
    by_the_clock = times.come_round and np.ptp(times.ways[0]) < DAY
    if is_trace and by_the_clock and not _never_fall(times.ways[0]):
        times = times._replace(ways=[np.unwrap(times.ways[0], period=DAY)])
    steps = [np.sign(np.diff(way)) for way in times.ways]
    least, most = 0 if is_trace else 1, -1 if stops is None else 0
    rise = any((signs >= least).all() for signs in steps)
    falls = [n for n, signs in enumerate(steps) if signs.sum() < 0 and (signs <= most).all()]
    if rise and falls:
        raise _fault(table, times, 1, f"{_AMBIGUOUS}, {_IF_IN_ORDER}")
    if rise or not steps:
        return table
    if falls and stops is not None:
        return table.with_rows(np.lexsort((stops, times.ways[falls[0]])))
    if falls:
        return table.with_rows(slice(None, None, -1))

    signs = max(steps, key=lambda signs: abs(signs.sum()))
    row, cause = (signs < least).argmax(), "is not after the one above it"
    if signs.sum() < 0:
        row, cause = (signs > most).argmax(), "is not before the one above it, as most others are"
    if is_trace:
        advice = "sort the file with the oldest row first"
    else:
        advice = _STACKED if times.come_round else f"{_STACKED}, or to order them, give sort=true"
    raise _fault(table, times, row + 1, f"{cause}: {advice}, {_IF_IN_ORDER}")


def sorted_by_time(table: Table, columns: dict[int, str], may_repeat: bool) -> Table:
    """Return the table sorted by the times in `columns`, if there is no doubt of the order."""
    times = _checked_times(table, columns)
    if not times.ways:
        raise ValueError("sort finds no column of times: head it 'time'")
    one_way = [way for way in times.ways if _never_fall(way) or _never_fall(-way)]
    if times.come_round and not one_way:
        cause = f"has no full date, and the times both rise and fall: {_STACKED}"
        raise _fault(table, times, (np.diff(times.ways[0]) < 0).argmax() + 1, cause)
    ways = one_way or times.ways
    rows, *others = map(_stable_order, ways)
    for other in others:
        if (other != rows).any():
            raise _fault(table, times, rows[(other != rows).argmax()], _AMBIGUOUS)
    repeats = rows[1:][np.diff(ways[0][rows]) == 0]
    if len(repeats) and not may_repeat:
        cause = f"comes more than once: {_STACKED}, or to keep both, give check_time=false too"
        raise _fault(table, times, repeats[0], cause)
    return table.with_rows(rows)


def _checked_times(table: Table, columns: dict[int, str]) -> Times:
    """Read the times, and refuse one that cannot be read.

    If 00:00 mostly stands beside the evening of its own date, it is also read as that day's end.
    """
    times = read_times(table, columns)
    for way in times.ways.copy():
        if (unread := ~np.isfinite(way)).any():
            cause = f"cannot be read: write it as in 2024-01-31 18:00, {_IF_IN_ORDER}"
            raise _fault(table, times, unread.argmax(), cause)
        if _never_fall(way):
            continue
        day, second = np.divmod(way, DAY)
        midnight, evening = second == 0, second >= DAY / 2
        neighbours = (midnight[1:] & evening[:-1]) | (midnight[:-1] & evening[1:])
        if 2 * (neighbours & (day[1:] == day[:-1])).sum() > midnight.sum():
            times.ways.append(way + DAY * midnight)
    return times


def _never_fall(seconds: np.ndarray) -> bool:
    return bool((seconds[1:] >= seconds[:-1]).all())


def _stable_order(seconds: np.ndarray) -> np.ndarray:
    rows = np.arange(len(seconds))
    if np.sign(np.diff(seconds)).sum() < 0:  # In a file that runs backwards, equal times do too.
        rows = rows[::-1]
    return rows[np.argsort(seconds[rows], kind="stable")]


def _fault(table: Table, times: Times, row: int | np.integer, cause: str) -> LineError:
    written = " ".join(table.text(column).iloc[row] for column in times.columns)
    label = " and ".join(map(table.label, times.columns))
    return LineError(table.lines[row], f"the time {written!r} in {label} {cause}")
