"""The cells of a text table: how a line is cut into them, and what each one holds."""

import csv
import enum
import math
import re
from functools import lru_cache

from cvno_gym.files.text_file import encoding_hint

SPACES = " "
"""The separator that stands for any run of white space."""

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf|infinity)")
# The forms with a # come from Excel, and from C programs on Windows.
_MISSING = re.compile(r"|-|[+-]?nan(\(\w+\))?|na|#?n/a|null|none|-?1[.,]#\w+")
_TRUTH = {"true": 1.0, "false": 0.0}
MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = rf"\d+(?P<mark>[-/.])\d\d?(?P=mark)\d+|\d+[ -]{MONTH}[ -]\d+|{MONTH} \d+,? \d+"
_CLOCK = r"(\d+ days? )?\d+:\d\d(:\d\d)?([.,]\d+)? ?([ap]m)? ?(z|utc|gmt|[+-]\d\d:?\d\d)?"
_TIME = re.compile(rf"({_DATE})((t|,? +){_CLOCK})?|{_CLOCK}|[ap]m")
_SPACED_CELL = re.compile(r'"[^"]*"|\S+')


class CellKind(enum.Enum):
    """What a cell of a table holds."""

    NUMBER = enum.auto()
    """A number, true or false, or a missing value such as an empty cell or NaN."""
    TIME = enum.auto()
    WORD = enum.auto()
    DAMAGED = enum.auto()
    """Text that is probably a mistyped number, like -9O, or a spreadsheet's error code."""


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == SPACES else separator)
    if separator == SPACES:
        return _SPACED_CELL.findall(line)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def filled(line: str, separator: str) -> list[str]:
    """Return a line's cells without spaces and quotes, up to the last cell that is not empty."""
    cells = [bare(cell) for cell in split(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def bare(cell: str) -> str:
    return cell.strip().strip("\"'").strip()


@lru_cache(maxsize=1 << 15)  # Readings repeat, which makes long files several times faster.
def number(cell: str) -> float:
    """Return the value of a cell, which is NaN if it is empty or marked as missing."""
    text = bare(cell).lower()
    if _NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    if _MISSING.fullmatch(text):
        return math.nan
    if text in _TRUTH:
        return _TRUTH[text]
    raise ValueError(f"{bare(cell)[:40]!r} is not a number{encoding_hint(cell)}")


def kind_of(cell: str) -> CellKind:
    text = bare(cell).lower()
    if _NUMBER.fullmatch(text) or _MISSING.fullmatch(text) or text in _TRUTH:
        return CellKind.NUMBER
    if _TIME.fullmatch(text):
        return CellKind.TIME
    if re.match(r"[-#]\d|#[a-z/0]+[!?]$|(?=.*\d)[\W\d]+$", text):
        return CellKind.DAMAGED
    return CellKind.WORD
