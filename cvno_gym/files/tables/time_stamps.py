"""Dates and times of day that are written as text, as numbers that put them in order."""

import math
import re
from datetime import datetime
from typing import NamedTuple

import numpy as np

from cvno_gym.files.tables.cells import MONTH, number

CLOCK = re.compile(
    r"((?P<days>\d+) days?,? )?(?<![\d:])(?P<hour>\d+):(?P<minute>\d\d)"
    r"(:(?P<second>\d\d([.,]\d+)?))?(?![\d:]) ?(?P<half>[ap]m)?"
    r" ?(utc|gmt)?((?P<sign>[+-])(?P<hours_ahead>[01]\d):?(?P<minutes_ahead>\d\d)?)?"
)
_WITHOUT_COLONS = re.compile(r"([\d./_-]{8,10})[t_ -]([01]?\d|2[0-4])[-._]?(\d\d)[-._]?(\d\d)?z?")
_WORD = re.compile(r"\d+|[^\W\d_]+")
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|t|z|to|st|nd|rd|th")
_DATE_FORMS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%y %m %d", "%d %m %y", "%m %d %y", "%Y%m%d"),
    *("%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y", "%Y %m", "%m %Y", "%b %Y"),
)


class _Stamp(NamedTuple):
    """A time stamp, split into its date, its time of day and its offset from UTC."""

    date: str
    """The date's numbers and words, with a space between them."""
    seconds: float
    """The time of day, in seconds since midnight."""
    ahead: int
    """The seconds by which the clock is ahead of UTC."""


def has_date(text: str) -> bool:
    return bool(_stamp(text).date)


def seconds_of(texts: list[str]) -> list[np.ndarray]:
    """Convert time stamps to seconds, with NaN for any that cannot be read.

    An interval counts as its start. Dates such as 01/02/2024 can be read in several ways, and each
    way gives one array.
    """
    dates, seconds, ahead = map(np.array, zip(*map(_stamp, texts), strict=True))
    if len(np.unique(ahead[ahead < 0])) <= 2:  # Or else 10:00-11:00 is an interval.
        seconds = seconds - ahead
    distinct, which = np.unique(dates, return_inverse=True)
    if not any(distinct):
        return [seconds]
    days = np.array([[_day(date, form) for date in distinct] for form in _DATE_FORMS])
    unread = np.isnan(days).sum(1)
    likeliest = days[unread == unread.min()]
    return [86_400 * (each[which] - np.fmin.reduce(each)) + seconds for each in likeliest]


def _stamp(text: str) -> _Stamp:
    text = text.lower()
    if parts := _WITHOUT_COLONS.fullmatch(text):
        text = "{} {}:{}:{}".format(*parts.groups("00"))
    clock = CLOCK.search(text)
    if clock is None:
        date = _date(text)
        return _Stamp(date, 0 if date else math.nan, 0)
    hour = int(clock["hour"])
    if clock["half"] == "am":
        hour = hour % 12
    elif clock["half"] == "pm":
        hour = hour % 12 + 12
    minutes = 60 * (24 * int(clock["days"] or 0) + hour) + int(clock["minute"])
    ahead = 3600 * int(clock["hours_ahead"] or 0) + 60 * int(clock["minutes_ahead"] or 0)
    date = _date(text[: clock.start()]) or _date(CLOCK.sub(" ", text))
    return _Stamp(
        date if re.search(r"\d", date) else "",  # Without digits, it may be a time zone's name.
        60 * minutes + number(clock["second"] or "0"),
        -ahead if clock["sign"] == "-" else ahead,
    )


def _date(text: str) -> str:
    words = [word for word in _WORD.findall(text) if not _FILLER.fullmatch(word)]
    if len(words) % 3 == 0:  # Further dates, such as an interval's end, may follow.
        words = words[:3]
    return " ".join(word[:3] if re.fullmatch(MONTH, word) else word for word in words)


def _day(date: str, form: str) -> float:
    if date.count(" ") != form.count(" "):
        return math.nan
    try:
        return datetime.strptime(date, form).toordinal()
    except ValueError:
        return math.nan
