"""The output of `rtl_power`.

A line is one hop of the tuner: date, time, lowest Hz, highest Hz, Hz per bin, samples, and a level
in dB for each bin. A sweep is one pass through the hops, and becomes one slot.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from cvno_gym.files.table_cells import Kind, filled
from cvno_gym.files.table_file import Table
from cvno_gym.files.text_file import LineError
from cvno_gym.guards.checks import NON_NEGATIVE, Range, is_list
from cvno_gym.guards.scenario_fields import MAX_CHANNELS

_LOW, _HIGH, _STEP, _SAMPLES, _LEVELS = range(2, 7)


def looks_like_rtl_power(table: Table) -> bool:
    """Whether the first row has the columns of a hop, whatever has become of its date and time."""
    cells = filled(table.rows[0], table.separator)
    if len(cells) <= _LEVELS or set(table.kinds[_LOW:_LEVELS]) != {Kind.NUMBER}:
        return False
    first = dataclasses.replace(table, rows=table.rows[:1], lines=table.lines[:1])
    low, high, step = first.numbers([_LOW, _HIGH, _STEP])[0]
    return bool(low >= 0 and high >= 1000 and 0 < step <= 1.001 * (high - low))


def channel_levels(
    table: Table, frequencies: Sequence[float] | None, channels: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return levels in dB and the line of each, both of shape (sweeps, channels)."""
    if len(table.kinds) <= _LEVELS:
        raise LineError(
            table.lines[0],
            "rtl_power writes date, time, Hz low, Hz high, Hz step, samples and levels, "
            f"but this table has {len(table.kinds)} columns",
        )
    if len(filled(table.rows[-1], table.separator)) < len(table.kinds):  # Stopped in mid-line.
        table = dataclasses.replace(table, rows=table.rows[:-1], lines=table.lines[:-1])
    hops = table.numbers([_LOW, _HIGH, _STEP])
    sweeps = _sweeps(hops, table.lines)
    levels = table.numbers(range(_LEVELS, len(table.kinds)))
    hop, place, centre = _bins(hops[sweeps[0]], levels)
    band = hops[:, 0].min(), hops[:, 1].max()
    groups = _channels(centre, band, frequencies, channels)
    merged = [_mean_level(levels[sweeps[:, hop[bins]], place[bins]]) for bins in groups]
    lines = np.array(table.lines)[sweeps[:, [hop[bins[0]] for bins in groups]]]
    return np.transpose(merged), lines


def _sweeps(hops: np.ndarray, lines: list[int]) -> np.ndarray:
    """Return the row of each (sweep, hop), without a part of a sweep at either end."""
    low, high, step = hops.T
    for row in np.flatnonzero(~(np.isfinite(hops).all(1) & (low < high) & (step > 0))):
        raise LineError(lines[row], "a hop needs Hz low < Hz high, and a positive Hz step")
    starts = np.flatnonzero(low == low.min())
    if len(starts) < 2:
        raise ValueError("a trace needs at least 2 sweeps, and the file has 1")
    length = int(np.bincount(np.diff(starts)).argmax())
    rows = np.arange(starts[0], len(hops))
    expected = starts[0] + np.arange(len(rows)) % length
    for row in rows[(hops[rows] != hops[expected]).any(1)]:
        raise LineError(
            lines[row],
            f"the hop from {low[row]:,.0f} Hz breaks the order of the sweeps: a line near it is "
            "missing or repeated, or the file joins different scans",
        )
    for row in starts[:-1][np.diff(starts) != length]:
        raise LineError(lines[row], "this sweep has other hops than most")
    return rows[: len(rows) // length * length].reshape(-1, length)


def _bins(hops: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each bin's hop, its place in the line and its centre in Hz, by rising frequency.

    Most builds of `rtl_power` print a hop's last level twice. With cropping they also print up to
    two bins more than the hop holds, which overlap the next one.
    """
    low, high, step = hops.T[:, :, None]
    count = levels.shape[1]
    room = np.rint((high - low) / step)
    if count > room.max() and np.array_equal(levels[:, -1], levels[:, -2], equal_nan=True):
        count -= 1
    if (abs(count - room) > 2).any() or count == 0:
        raise ValueError(f"a line has {count} levels, but its hop has {room.max():.0f} bins")
    place = np.arange(count) - (count - room) // 2
    hop, column = np.nonzero((place >= 0) & (place < room))
    centre = (low + (place + 0.5) * step)[hop, column]
    order = np.argsort(centre, kind="stable")
    return hop[order], column[order], centre[order]


def _channels(
    centre: np.ndarray,
    band: tuple[float, float],
    frequencies: Sequence[float] | None,
    channels: int | None,
) -> list[np.ndarray]:
    """Return the bins of each channel."""
    low, high = band if frequencies is None else _within(band, frequencies)
    bins = np.flatnonzero((centre >= low) & (centre < high))
    if channels is None and 1 <= len(bins) <= MAX_CHANNELS:
        return np.split(bins, len(bins))
    if channels is None and len(bins):
        raise ValueError(
            f"the scan has {len(bins):,} bins, and the limit is {MAX_CHANNELS:,} channels: "
            "merge them with channels=, or take a part with frequencies="
        )
    count = 1 if channels is None else Range(1, MAX_CHANNELS).integer("channels", channels)
    edges = np.linspace(low, high, count + 1)[1:-1]
    groups = np.split(bins, np.searchsorted(centre[bins], edges))
    if not all(map(len, groups)):
        raise ValueError(
            f"the {len(bins)} bins from {low:,.0f} to {high:,.0f} Hz leave a channel empty: "
            "ask for fewer channels, or wider frequencies"
        )
    return groups


def _within(band: tuple[float, float], frequencies: Sequence[float]) -> tuple[float, float]:
    if is_list(frequencies) and len(frequencies) == 2:
        low, high = NON_NEGATIVE.numbers("frequencies", frequencies)
        slack = 1e-3 * (band[1] - band[0])  # The tuner rounds the range that it was asked for.
        if band[0] - slack <= low < high <= band[1] + slack:
            return low, high
    raise ValueError(
        f"frequencies must be [lowest, highest] in Hz, within the scan's {band[0]:,.0f} to "
        f"{band[1]:,.0f}, not {frequencies!r}"
    )


def _mean_level(levels: np.ndarray) -> np.ndarray:
    """Return the level of each row's mean power, which is what an energy detector measures."""
    with np.errstate(divide="ignore", over="ignore"):
        level = 10 * np.log10(np.mean(10 ** (levels / 10), axis=1))
    return level.round(9)  # A level that equals the threshold must not come out just above it.
