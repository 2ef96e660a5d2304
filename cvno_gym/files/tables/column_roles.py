"""Recognising a column that holds no readings, such as a clock, by its name or by its values."""

import re

import numpy as np

BY_CHANCE = 10
"""Readings are unlikely to keep rising, or to stand still, for this number of slots by chance."""

_UNIT = r"([ _]*[(\[].*|[ _/]+(s|sec|ms|us|ns|utc|[kmg]?hz|dbm?))?"
_NUMBERED = r"([ _]?(id|no\.?|nr|num|number|idx|index|#))?"


def _names(pattern: str) -> re.Pattern[str]:
    return re.compile(f"({pattern}){_UNIT}", re.IGNORECASE)


INDEX_NAME = _names(r"unnamed: 0|#|t|n|no|nr|id|idx|index|row|step")
"""Names of a slot counter, in the first two columns. Further on, n or t may well name a channel."""
CLOCK_NAME = _names(
    rf"(slot|sample|sweep|scan|frame|packet|seq|sequence|tick|counter){_NUMBERED}|date|seconds"
    r"|((date|up|unix|gps|local|utc|start|end|elapsed)[ _]?)?time([ _]?(stamp|slot))?|elapsed|epoch"
)
CLOCK_PART_NAME = _names(r"(year|month|day|hour|minute|(milli|micro|nano)?sec(ond)?)s?|millis|ms")
"""Names of a part of a time. They count only in the first column, or after another time column."""
CHANNEL_NAME = _names(
    rf"([a-z]+[ _]?)?freq(uency|uenz|\.)?|[kmg]?hz|\D*[ _(\[][kmg]?hz[)\]]?"
    rf"|(ch|chan|channel|bin|[enu]?arfcn){_NUMBERED}"
)
"""Names of a column that says which channel a row belongs to."""
CHANNEL_LABEL = re.compile(r"(ch|chan|channel)[ _]?\d+|[\d.,]+ ?[kmg]?hz", re.IGNORECASE)
SETTING_NAME = _names(
    r"([a-z]+[ _])?(gain|att|attenuation|[rv]?bw|bandwidth|span|rate|samples|threshold|floor)"
    r"|ref(erence)?([ _]?level)?|temp(erature)?|lat(itude)?|lon(gitude)?|alt(itude)?"
)


def rises(series: np.ndarray, binary: bool) -> bool:
    """Whether a column rises too steadily to hold readings, or 0/1 flags if `binary`."""
    if not np.isfinite(series).all():
        return False
    steps = np.diff(series)
    if binary:
        return bool((steps >= 0).all() and len(np.unique(series)) > 2)
    counts = series[0] in (0, 1) and (steps == 1).all()
    return bool(counts or (len(series) >= BY_CHANCE and (steps > 0).all()))


def is_clock(series: np.ndarray) -> bool:
    """Whether rising values count from about 0 or are Unix times, and so are not frequencies."""
    values = np.unique(series)
    start, step = values[0], np.median(np.diff(values))
    from_the_start = 0 <= start <= min(1, 2 * step) and step <= 1000
    unix_seconds = 1e9 <= start < 2.2e9 and (step < 100 or 86_400 % round(step) == 0)
    return bool(from_the_start or unix_seconds or start >= 1e12)
