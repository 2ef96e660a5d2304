"""Telling a table's titles and headers from its data, and the names that give a column a role."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from cvno_gym.files.tables.cells import Kind, kind_of, number
from cvno_gym.files.tables.dialect import SPACES, Dialect
from cvno_gym.files.text_file import LineError

NUMBERED = r"([ _]?(id|no\.?|nr|num|number|idx|index|#))?"


def names(pattern: str) -> re.Pattern[str]:
    """Compile a pattern for a column's name, which may be in any case and end in a unit."""
    unit = r"([ _]*[(\[].*|[ _/]+(s|sec|ms|us|ns|utc|[kmg]?hz|dbm?))?"
    return re.compile(f"({pattern}){unit}", re.IGNORECASE)


CLOCK_NAME = names(
    r"((date|up|unix|gps|local|utc|start|end|elapsed)[ _]?)?time([ _]?(stamp|slot))?"
    r"|date|elapsed|epoch|seconds"
)
COUNTER_NAME = names(rf"(slot|sample|sweep|scan|frame|packet|seq|sequence|tick|counter){NUMBERED}")
INDEX_NAME = names(r"unnamed: 0|#|t|n|no|nr|id|idx|index|row|step")
CHANNEL_NAME = names(
    r"([a-z]+[ _]?)?freq(uency|uenz|\.)?|[kmg]?hz|\D*[ _(\[][kmg]?hz[)\]]?"
    rf"|(ch|chan|channel|bin|[enu]?arfcn){NUMBERED}"
)
"""Names of a column that says which channel a row belongs to."""


def count_headings(lines: Iterable[tuple[int, str]], dialect: Dialect) -> int:
    """Return how many of the numbered `lines` are titles and headers.

    A damaged first row is refused, so that it is not lost as one more heading.
    """
    above: list[tuple[int, str]] = []
    for line, text in lines:
        first = dialect.split(text)
        fitting, strays = _compared(first, dialect)
        is_row = Kind.NUMBER in fitting and not strays and len(first) >= dialect.width
        if is_row and not _is_header_of_numbers(first, above, dialect):
            break
        above.append((line, text))
    else:
        raise ValueError(f"the file has no rows of numbers, only text like {text[:40]!r}")

    while above:  # Take back the rows whose readings are all missing.
        line, text = above.pop()
        cells = dialect.split(text)
        fitting, strays = _compared(cells, dialect)
        is_title = kind_of(cells[0]) is Kind.WORD and len(_filled(cells)) != dialect.width
        if is_title and not re.search(r"\s-\d", text):  # "about -90" is a damaged reading.
            fitting = []
        has_data = fitting or _has_a_label(cells, first, dialect)
        if not has_data or _is_header_of_numbers(cells, above, dialect):
            return len(above) + 1
        if strays:
            raise LineError(
                line,
                f"{text[:40]!r} has both words and numbers: fix it, or if it is a header, "
                f"give first_line={line + 1}",
            )
    return 0


def headers(headings: Sequence[str], dialect: Dialect) -> list[list[str]]:
    """Return the cells of each heading that names every column, the most distinct names first.

    That puts the names before a row of units or of groups.
    """
    found = [_filled(dialect.split(text.lstrip("#% ") or "#")) for text in reversed(headings)]
    if dialect.separator == SPACES:  # A further cell may be the second word of a name.
        found = [cells for cells in found if len(cells) == dialect.width]
    found = [cells for cells in found if len(cells) >= dialect.width]
    return sorted(found, key=lambda cells: -len(set(cells[: dialect.width]) - {""}))


def _filled(cells: list[str]) -> list[str]:
    """Return the cells up to the last one that is not empty."""
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


def _compared(cells: list[str], dialect: Dialect) -> tuple[list[Kind], int]:
    """Return the kinds of the numbers and times that fit their columns, and how many do not."""
    blanks = ("", "-") if Kind.WORD in map(kind_of, cells) else ("",)  # A dash may be "no unit".
    pairs = zip(cells, dialect.kinds, strict=False)
    found = [(kind_of(c), kind) for c, kind in pairs if c not in blanks and kind is not Kind.WORD]
    fitting: list[Kind] = [kind for kind, usual in found if kind is usual]
    return fitting, len(found) - len(fitting)


def _has_a_label(cells: list[str], below: list[str], dialect: Dialect) -> bool:
    """Whether a line has a word, such as ch1 above ch2, that is like those in the rows below."""
    for cell, under, kind, typical in zip(
        cells, below, dialect.kinds, dialect.sample, strict=False
    ):
        labels = {re.sub(r"\d+", "0", label) for label in (under, *typical) if label}
        if kind is Kind.WORD and re.sub(r"\d+", "0", cell) in labels:
            return True
    return False


def _is_header_of_numbers(cells: list[str], above: list[tuple[int, str]], dialect: Dialect) -> bool:
    """Whether a line is a header such as `time,2412,2417`, or pandas' `,0,1` above an index."""
    if any(name.fullmatch(cells[0]) for name in (CLOCK_NAME, COUNTER_NAME, INDEX_NAME)):
        return cells[0] not in dialect.sample[0]
    has_names = any(map(all, headers([text for _, text in above], dialect)))
    if has_names or (cells[0] and kind_of(cells[0]) is not Kind.WORD):
        return False
    labels, index = _filled(cells[1:]), np.array([number(cell) for cell in dialect.sample[0]])
    rises = len(index) > 1 and index[-1] > 1 and (np.diff(index) > 0).all()
    are_ids = len(set(labels)) == len(labels) and all(number(label) >= 0 for label in labels)
    return bool(are_ids and (rises or dialect.kinds[0] is Kind.TIME))
