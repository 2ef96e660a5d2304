"""What a cell of a table holds, and the numbers that pandas leaves as text, such as $1,204.50."""

import enum
import math
import re
from collections.abc import Sequence

import numpy as np

from cvno_gym.files.text_file import LineError

THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")

_NUMBERS = {
    mark: re.compile(
        rf"([+-]?(\d+|(?=[{mark}]\d))|[+-]?[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d+|\.)?"
        r"(e[+-]?\d+)?|[+-]?inf(inity)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
"""A number with each decimal mark. Its thousands may stand in groups."""
_LOOKALIKES = str.maketrans("−–‑－\xa0\u202f", "----  ")
_CURRENCY = re.compile(r"[$€£¥₹](?= ?[-+\d.])|(?:(?<=\d)|(?<=\d ))[$€£¥₹]")
# The forms with a # come from Excel, and from C programs on Windows.
_MISSING = re.compile(r"|-|[+-]?nan(\(\w+\))?|na|#?n/a|null|none|-?1[.,]#\w+")
_DAMAGED_NUMBER = re.compile(r"(^| )-\d|^#[a-z/0]+[!?]$")
_TIME = re.compile(
    r"(?<![\w:])\d+:\d\d(:\d\d)?(?![\d:])|^\d+([-/.])\d\d?\2\d+(?!\d|\.\d)|^\d\d?-[a-z]{3}-\d\d$"
    r"|(?<![\w.])(19|20)\d\d(\d{4}t\d+z?)?\b"
)


class Kind(enum.Enum):
    """What a cell or a column holds."""

    NUMBER = enum.auto()
    """A number, true or false, a mark for a gap, or a damaged number such as -9O or #VALUE!."""
    TIME = enum.auto()
    WORD = enum.auto()


def kind_of(cell: str) -> Kind:
    text = _plain(cell)
    if not math.isnan(number(cell)) or _MISSING.fullmatch(text):
        return Kind.NUMBER
    if _TIME.search(text):
        return Kind.TIME
    return Kind.NUMBER if _DAMAGED_NUMBER.search(text) else Kind.WORD


def number(cell: str, marks: str = ".,") -> float:
    """Return a cell's value with the first of the decimal `marks` that suits it, or else NaN."""
    text = _plain(cell)
    for mark in marks:
        if _NUMBERS[mark].fullmatch(text):
            return float(re.sub(rf"[^-\w{mark}]", "", text).replace(",", "."))
    return math.nan


def amounts(cells: Sequence[str], lines: np.ndarray, decimal: str | None, usual: str) -> np.ndarray:
    """Return the values of a column's cells, with NaN for a gap. Any other text is refused.

    `decimal` is the mark that the user gave, and `usual` the one that the file has elsewhere.
    """
    mark = decimal or _decimal_mark(cells, lines, usual)
    values, currencies = np.array([number(cell, mark) for cell in cells]), set()
    for cell, line, value in zip(cells, lines, values, strict=True):
        currencies.update(_CURRENCY.findall(cell))
        if len(currencies) > 1:
            raise LineError(line, f"{cell!r} is in another currency than above")
        if math.isnan(value) and not _MISSING.fullmatch(_plain(cell)):
            with_mark = "" if math.isnan(number(cell)) else f' with the decimal mark "{mark}"'
            raise LineError(line, f"{cell[:40]!r} is not a number{with_mark}")
    return values


def _plain(cell: str) -> str:
    text = _CURRENCY.sub("", cell.translate(_LOOKALIKES)).strip(" \t\"'").lower()
    return {"true": "1", "false": "0"}.get(text, text)


def _decimal_mark(cells: Sequence[str], lines: np.ndarray, usual: str) -> str:
    """Return the decimal mark of the first cell that can have only one, or else the `usual` one.

    In the second case, 1,204 is refused if its mark is not the usual one, or if it stands among
    whole numbers that are nearer in size to what it would mean as thousands.
    """
    texts = [_plain(cell).lstrip("+-") for cell in cells]
    for text in texts:
        marks = [mark for mark, form in _NUMBERS.items() if form.fullmatch(text)]
        if len(marks) == 1:
            return marks[0]
    doubtful = [n for n, text in enumerate(texts) if THOUSANDS_OR_DECIMALS.fullmatch(text)]
    if doubtful:
        whole = np.median([int(text) for text in texts if text.isdecimal() and int(text)] or [0])
        size = np.median([float(texts[n].replace(",", ".")) for n in doubtful])
        for n in doubtful:
            if usual not in texts[n] or whole > math.sqrt(1000) * size:
                mark, other = (".", ",") if "." in texts[n] else (",", ".")
                raise LineError(
                    lines[n],
                    f'{cells[n]!r} may be thousands: give decimal="{other}" if it is, or '
                    f'decimal="{mark}" if that is its decimal mark',
                )
    return usual
