"""Finding a table's headings: the titles and headers above its data.

A damaged first row of data must not be mistaken for a heading.
"""

from collections.abc import Iterator

import numpy as np

from cvno_gym.files.tables.cells import SPACES, CellKind, bare, filled, kind_of, number, split
from cvno_gym.files.tables.column_roles import CLOCK_NAME, INDEX_NAME
from cvno_gym.files.text_file import LineError, encoding_hint

_COMPARED_CELLS = 50_000


def header(headings: list[str], separator: str, widths: range) -> tuple[str, ...]:
    """Return the cells of the last heading that is as wide as the table."""
    return next((cells for cells in _upwards(headings, separator) if len(cells) in widths), ())


def other_headers(
    headings: list[str], separator: str, width: int, names: tuple[str, ...]
) -> tuple[tuple[str, ...], ...]:
    """Return the headings besides `names` that have a name for each column, the lowest first.

    A heading may name further columns, which the rows leave out. That is not allowed if spaces
    separate the cells, because an extra cell may then be the second word of a name.
    """
    found = list(_upwards(headings, separator))
    if separator != SPACES:
        found = [cells for cells in found if len(cells) >= width]
    elif width == 1:
        found = [(" ".join(cells),) for cells in found]
    else:
        found = [cells for cells in found if len(cells) == width]
    return tuple(cells for cells in found if cells != names)


def _upwards(headings: list[str], separator: str) -> Iterator[tuple[str, ...]]:
    return (tuple(filled(heading.lstrip("#% "), separator)) for heading in reversed(headings))


def count_headings(
    texts: list[str], lines: list[int], separator: str, kinds: tuple[CellKind, ...]
) -> int:
    """Return how many of `lines` are titles and headers. A damaged first row is neither."""
    count = _first_with_numbers(texts, lines, separator, kinds)
    sample = lines[count : count + 1 + _COMPARED_CELLS // len(kinds)]
    rows = [split(texts[line], separator) for line in sample]
    below = [{bare(row[n]) for row in rows if n < len(row)} for n in range(len(kinds))]
    for line in reversed(lines[:count]):
        cells = [bare(cell) for cell in split(texts[line], separator)]
        if not _is_like_a_row(cells, kinds, below, len(rows)):
            break
        if any(map(_is_stray, cells, kinds)) or any(cells[len(kinds) :]):
            raise _neither_row_nor_header(line, texts[line])
        count -= 1  # This line is a row of data whose readings are all empty.
    return count


def _first_with_numbers(
    texts: list[str], lines: list[int], separator: str, kinds: tuple[CellKind, ...]
) -> int:
    """Return the index in `lines` of the first line with numbers and no more words than usual."""
    for count, line in enumerate(lines):
        cells = filled(texts[line], separator)
        found = list(map(kind_of, cells))
        blanks = ("", "-") if CellKind.WORD in found else ("",)  # Among words, a dash is no gap.
        values = [number(c) for c in cells if c not in blanks and kind_of(c) is CellKind.NUMBER]
        if (not values and CellKind.DAMAGED not in found) or _is_from_pandas(cells, kinds):
            continue
        if found.count(CellKind.WORD) <= kinds.count(CellKind.WORD):
            return count
        stray_word = separator == SPACES and len(values) == len(kinds) and min(values) < 0
        if (len(cells) == len(kinds) or stray_word) and not _are_labels(values, cells[0]):
            raise _neither_row_nor_header(line, texts[line])
    raise ValueError(f"the file has no rows of numbers, only text like {texts[lines[-1]][:40]!r}")


def _is_like_a_row(
    cells: list[str], kinds: tuple[CellKind, ...], below: list[set[str]], rows: int
) -> bool:
    """Whether a line resembles the data below it, apart from its words and empty cells.

    `below` holds the distinct cells of each column, in a sample of `rows` rows.
    """
    if _is_from_pandas(cells, kinds):  # Either pandas' header, or a row of 0 and 1 with a gap.
        return kinds[0] is CellKind.NUMBER and len(below[0]) <= 2 < rows
    is_title = any(cells[len(kinds) :]) and kind_of(cells[0]) is CellKind.WORD
    if len(cells) < len(kinds) or is_title or _names_a_clock(cells[0]):
        return False
    fits = [
        _fits(cell, kind, column)
        for cell, kind, column in zip(cells, kinds, below, strict=False)
        if cell and not _is_stray(cell, kind)
    ]
    return 2 * sum(fits) >= len(fits) > 0


def _fits(cell: str, kind: CellKind, column: set[str]) -> bool:
    """Whether a cell is a time above times, or is among or near the values below it."""
    if kind_of(cell) is not kind:
        return False
    if kind is not CellKind.NUMBER:
        return kind is CellKind.TIME or cell in column
    values = np.array([number(other) for other in column if kind_of(other) is CellKind.NUMBER])
    values = values[np.isfinite(values)]
    return len(values) > 0 and bool(abs(values - number(cell)).min() <= np.ptp(values) / 2)


def _is_stray(cell: str, kind: CellKind) -> bool:
    return kind_of(cell) is CellKind.WORD is not kind


def _is_from_pandas(cells: list[str], kinds: tuple[CellKind, ...]) -> bool:
    return cells == ["", *map(str, range(len(kinds) - 1))]


def _are_labels(values: list[float], first_cell: str) -> bool:
    """Whether the numbers in a line with words may name channels, as in `time, 2412, 2417`."""
    distinct = len(set(values)) == len(values) and all(value >= 0 for value in values)
    return distinct and (max(values, default=2) > 1 or _names_a_clock(first_cell))


def _names_a_clock(cell: str) -> bool:
    return bool(INDEX_NAME.fullmatch(cell) or CLOCK_NAME.fullmatch(cell))


def _neither_row_nor_header(line: int, text: str) -> LineError:
    return LineError(
        line,
        f"{text[:40]!r} has both words and numbers{encoding_hint(text)}: "
        f"fix it, or if it is a header, give first_line={line + 1}",
    )
