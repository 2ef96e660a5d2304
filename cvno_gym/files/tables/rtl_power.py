"""The output of `rtl_power`, which `hackrf_sweep` and `soapy_power` write too.

A line is one hop of the tuner: date, time, lowest Hz, highest Hz, Hz per bin, samples, and a level
in dB for each bin. A sweep is one pass through the hops, and becomes one slot.
"""

from collections.abc import Sequence

import numpy as np

from cvno_gym.files.tables.cells import number
from cvno_gym.files.tables.readings import Readings
from cvno_gym.files.tables.sweeps import by_sweep, left_out, sweep_rows
from cvno_gym.files.tables.table import Table
from cvno_gym.files.tables.time_order import oldest_first
from cvno_gym.files.tables.times import time_columns
from cvno_gym.files.text_file import LineError
from cvno_gym.guards.checks import NON_NEGATIVE, Range, is_list
from cvno_gym.guards.scenario_fields import MAX_CHANNELS

_LOW, _HIGH, _STEP, _SAMPLES, _LEVELS = range(2, 7)
_STEP_ROUNDING = 0.005
"""The largest rounding error of the Hz per bin, which is printed to two decimals."""


def looks_like_rtl_power(table: Table) -> bool:
    """Whether a typical row has the columns of a hop. Its date and time are not checked."""
    if len(table.columns) <= _LEVELS:
        return False
    low, high, step, samples = (number(cells[0]) for cells in table.dialect.sample[_LOW:_LEVELS])
    return low >= 0 and high >= 1000 and 0 < step <= 1.001 * (high - low) and samples >= 0


def scan_readings(
    table: Table, frequencies: Sequence[float] | None, channels: int | None, check_time: bool
) -> Readings:
    """Return each channel's level in dB, with a slot for each sweep."""
    if len(table.columns) <= _LEVELS:
        raise LineError(
            table.lines[0],
            "rtl_power writes date, time, Hz low, Hz high, Hz step, samples and levels, "
            f"but this table has {len(table.columns)} columns",
        )
    if check_time:
        low = table.numbers(_LOW)
        clocks = time_columns(table, table.columns[_LOW:])
        table = oldest_first(table, clocks, is_trace=True, stops=low if np.ptp(low) else None)
    hops, stops = _hops(table)
    rows = sweep_rows(table, stops, lambda stop: f"the hop from {hops[stop, 0]:,.0f} Hz")
    levels = np.transpose([table.numbers(column) for column in table.columns[_LEVELS:]])
    hop, place, centre = _bins(hops, levels, table.dialect.width - _LEVELS)
    groups = _channels(centre, (hops[:, 0].min(), hops[:, 1].max()), frequencies, channels)
    swept, lines = by_sweep(table, rows, levels)
    merged = [_merged(swept[:, hop[bins], place[bins]], lines[:, hop[bins]]) for bins in groups]
    level, line, incomplete = map(np.transpose, zip(*merged, strict=True))
    skipped = [("columns 0 to 5", "the time and the tuner's settings"), *left_out(table, rows)]
    if unused := len(centre) - sum(map(len, groups)):
        skipped.append((f"{unused:,} bins", "outside frequencies"))
    return Readings(
        level,
        line,
        f"rtl_power output of {len(centre):,} bins, with a slot for each sweep",
        [f"{centre[bins].mean() / 1e6:.9g} MHz" for bins in groups],
        skipped,
        incomplete,
    )


def _hops(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return each hop's lowest Hz, highest Hz and step, and the hop of each row."""
    settings = np.array([table.numbers(column) for column in (_LOW, _HIGH, _STEP)])
    low, high, step = settings
    _, firsts, hop = np.unique(low, return_index=True, return_inverse=True)
    valid = np.isfinite(settings).all(0) & (low < high) & (step > 0)
    valid &= (high == high[firsts][hop]) & (step == step[firsts][hop])
    if not valid.all():
        raise LineError(
            table.lines[valid.argmin()],
            "a hop needs Hz low < Hz high and a positive Hz step, the same in every sweep",
        )
    return settings.T[firsts], hop


def _bins(
    hops: np.ndarray, levels: np.ndarray, written: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each bin's hop, its place in the line and its centre in Hz, by rising frequency.

    With cropping, `rtl_power` prints up to two bins more than the hop holds, which overlap the next
    hop. A step of a few Hz is printed too coarsely to count the bins by, so their number then comes
    from the number of levels in a line.
    """
    low, high, step = hops.T[:, :, None]
    room = np.rint((high - low) / step)
    fewest = np.rint((high - low - 1) / (step + _STEP_ROUNDING)).clip(1)
    count = _count_levels(levels, written, int(fewest.max()), int(room.max()))
    exact = (high - low) / count
    fits_step = (abs(exact - step) <= _STEP_ROUNDING + 1 / count).all()
    if fits_step and ((count < room) | (count > room + 1)).any():
        room, step = np.full_like(room, count), exact
    if ((count < room) | (count > room + 2)).any():
        raise ValueError(f"a line has {count} levels, but its hop has {room.max():.0f} bins")
    place = np.arange(count) - (count - room) // 2
    hop, column = np.nonzero((place >= 0) & (place < room))
    centre = (low + (place + 0.5) * step)[hop, column]
    order = np.argsort(centre, kind="stable")
    return hop[order], column[order], centre[order]


def _count_levels(levels: np.ndarray, written: int, fewest: int, room: int) -> int:
    """Return how many columns of `levels` are frequency bins.

    Most rows leave the columns after the first `written` empty. Such columns are bins as far as the
    hop needs them, and beyond that they are a spreadsheet's padding.

    An FFT gives an even number of bins, and most builds of `rtl_power` print the last one twice.
    """
    count = max(written, fewest, *np.flatnonzero(~np.isnan(levels).all(0)) + 1)
    pairs = levels[:, :count][:, -2:]
    pairs = pairs[~np.isnan(pairs).any(1)]
    if count % 2 and count > fewest and (pairs[:, 0] == pairs[:, -1]).all():
        return count - 1
    if count % 2 and count != room:
        count += 1
    return min(count, levels.shape[1])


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


def _merged(levels: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge one channel's bins: return each sweep's level, a line, and whether a bin is missing.

    The level is that of the mean power of the bins that are there, which is what an energy detector
    measures. The line is that of the first missing bin, if there is one.
    """
    gaps = np.isnan(levels)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        level = 10 * np.log10(np.nansum(10 ** (levels / 10), axis=1) / (~gaps).sum(1))
    level = level.round(9)  # A level that equals the threshold must not come out just above it.
    return level, lines[np.arange(len(lines)), gaps.argmax(1)], gaps.any(1)
