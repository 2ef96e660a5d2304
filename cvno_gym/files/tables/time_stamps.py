"""Dates and times of day that are written as text, as seconds that put them in order."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_CLOCK = re.compile(
    r"(?<![\d:])(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?![\d:]) ?([ap]m)?"
    r" ?(?:utc|gmt)?(?:([+-])(\d\d):?(\d\d)?(?![\d:]))?"
)
_INTERVAL = re.compile(r"(?<![\d:])\d\d?:\d\d ?-")
"""The start of 10:00-11:00, whose end differs from an offset from UTC only in that it varies."""
_DOTTED_CLOCK = re.compile(r"(?<=\d\d[ t])(\d\d?)[-.](\d\d)[-.](\d\d)$")
_DATE_WORD = re.compile(r"\d+|(?<![^\W\d])(?!mon|tue|wed|thu|fri|sat|sun)[^\W\d]{3}")
"""A date's numbers, and the first three letters of any word but a weekday."""
_DATE_FORMS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%y %m %d", "%d %m %y", "%m %d %y", "%Y%m%d"),
    *("%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y"),
    *("%m %Y", "%b %Y", "%b %y", "%b %d"),
)


def seconds_of(cells: "pd.Series") -> tuple[list[np.ndarray], bool]:
    """Return the stamps' seconds, with NaN for one that cannot be read, and if they have dates.

    A date such as 01/02/2024 can be read in several ways, and each way gives one array. An interval
    counts as its start.
    """
    import pandas as pd

    def parsed(texts: "pd.Series", form: str, errors: str) -> np.ndarray:
        return since_1970(pd.to_datetime(texts, format=form, errors=errors, utc=True))

    ends = cells.iloc[:: 1 + len(cells) // 1000].str[-5:]
    if not _INTERVAL.search(cells.iloc[0]) or ends.nunique() <= 2:
        with suppress(ValueError):
            return [parsed(cells, "ISO8601", "raise")], True
    stamp, distinct = cells.factorize()
    texts, clocks = zip(*map(_date_and_clock, distinct.tolist()), strict=True)
    seconds = np.array(clocks)[stamp]
    date, written = pd.Series(texts, dtype=object).factorize()
    if not written.str.contains(r"\d").any():
        return [seconds], False
    dates = pd.Series([" ".join(_DATE_WORD.findall(text)[:3]) for text in written])
    ways = [parsed(dates, form, "coerce") for form in _DATE_FORMS]
    fewest = min(np.isnan(way).sum() for way in ways)
    return [way[date[stamp]] + seconds for way in ways if np.isnan(way).sum() == fewest], True


def since_1970(stamps: "pd.Series") -> np.ndarray:
    """Return the seconds of pandas' own time stamps, with NaN for a missing one."""
    import pandas as pd

    return (stamps - pd.Timestamp(0, tz=stamps.dt.tz)).dt.total_seconds().to_numpy()


def _date_and_clock(stamp: str) -> tuple[str, float]:
    """Split a stamp into the text of its date, if it has one, and its seconds since midnight."""
    text = stamp.lower().replace("_", " ")
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(r"\1:\2:\3", text)
    clock = _CLOCK.search(text)
    if clock is None:
        return text, 0 if re.search(r"\d", text) else math.nan
    return text[: clock.start()] + text[clock.end() :], _since_midnight(clock.groups(""))


@lru_cache(maxsize=1 << 12)
def _since_midnight(clock: tuple[str, ...]) -> float:
    days, hour, minute, second, half, sign, hours_ahead, minutes_ahead = clock
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    minutes = 60 * (24 * int(days or 0) + hours) + int(minute)
    if sign == "+" or (sign and second):
        minutes -= int(f"{sign}1") * (60 * int(hours_ahead) + int(minutes_ahead or 0))
    return 60 * minutes + float(second.replace(",", ".") or 0)
