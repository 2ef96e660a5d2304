"""Checks for rows that pandas would misread: headers, totals, cut lines and ambiguous commas."""

import math
import re
from typing import TYPE_CHECKING

import numpy as np

from cvno_gym.files.tables.cells import Kind, kind_of, number
from cvno_gym.files.tables.dialect import Dialect
from cvno_gym.files.tables.lines import Lines
from cvno_gym.files.text_file import LineError

if TYPE_CHECKING:
    import pandas as pd

BY_CHANCE = 10
"""Readings are unlikely to keep a pattern, such as rising, for this number of rows by chance."""

_COMPARED_ROWS = 1000


def refuse_ragged(file: Lines, lines: np.ndarray, dialect: Dialect) -> None:
    """Refuse any of `lines` that has too few cells, too many, or a quote that is left open."""
    for line in lines:
        row = file[line]
        if row.count('"') % 2:
            raise LineError(line, f"{row[:40]!r} opens a quote, and does not close it in that line")
        count, most = dialect.count(row), len(dialect.sample)
        if not dialect.width <= count <= most:
            raise LineError(line, f"{row[:40]!r} has {count} cells, but most rows have {most}")


def refuse_total(file: Lines, last: int, dialect: Dialect) -> None:
    """Refuse a last row with a word such as Total, even in a column that is not read."""
    cells = dialect.split(file[last])
    for cell, kind in zip(cells[: dialect.width], dialect.kinds, strict=False):
        if kind_of(cell) is Kind.WORD and kind is not Kind.WORD and cell[0].isalpha():
            raise LineError(last, f"{cell[:40]!r} is not data: fix or remove this row")


def ends_in_a_cut_row(file: Lines, lines: np.ndarray, dialect: Dialect) -> bool:
    """Whether the last row lacks cells, or stops in a number shorter than all those above it."""
    if len(lines) > 1 and dialect.count(file[lines[-1]]) < dialect.width:
        return True
    if lines[-1] != file.last:
        return False
    *above, last = (dialect.split(file[line])[-1] for line in lines[-_COMPARED_ROWS:])
    sizes = [_size(cell) for cell in above if cell[-1:].isdigit()]
    if not sizes or not re.fullmatch(r"[-+\d.,e]+", last):
        return False
    decimals, length = np.min(sizes, axis=0)
    if decimals:
        return bool(_size(last)[0] < decimals and len(sizes) * dialect.width >= BY_CHANCE)
    return bool(len(last) < length and len(sizes) >= BY_CHANCE)


def _size(cell: str) -> tuple[int, int]:
    """Return how many characters follow a number's decimal mark, and how many it has."""
    return len(cell.replace(",", ".").partition(".")[2]), len(cell)


def refuse_decimal_commas(
    file: Lines, lines: np.ndarray, dialect: Dialect, headings: list[str]
) -> None:
    """Refuse a table whose every row may be one number, such as -90,5 or 1,204.50, or two.

    Two columns are certain under a header of two names, after a counter, or if both are flags.
    A heading such as "Power, dBm" may be one name.
    """
    if dialect.separator != "," or any(re.search(r"\w\W?,\W?(?<! )\w", text) for text in headings):
        return
    rows = [file[line].strip() for line in lines[:_COMPARED_ROWS]]
    if any(math.isnan(number(row)) for row in rows):
        return
    steps = np.diff([number(row.partition(",")[0]) for row in rows])
    ends = {row.partition(",")[2] for row in rows}
    are_flags = (
        "1" in ends and ends <= {"0", "1", ""} and (abs(steps) <= 1).all() and rows[0][0] in "01"
    )
    if not are_flags and not (len(rows) >= BY_CHANCE and (steps == 1).all()):
        raise LineError(
            lines[0],
            f'{rows[0]!r} may be one number or two: give decimal="." if it is two. If it is one, '
            'give decimal="," for a decimal comma, or remove the commas between thousands',
        )


def refuse_times_across(cells: "pd.DataFrame", tops: list[list[str]], dialect: Dialect) -> None:
    """Refuse a report with hours across the top, and another labelled quantity in each row."""
    if Kind.TIME in dialect.kinds:
        return
    for top in tops:
        labels = top[1 : dialect.width]
        hours = [number(re.sub(r"(?i)^h(our)?[ _]?|-\d+$", "", label)) for label in labels]
        are_times = all(kind_of(label) is Kind.TIME and label[0].isdigit() for label in labels)
        are_hours = dialect.kinds[0] is Kind.WORD and (np.diff(hours) == 1).all()
        if len(labels) > 2 and (are_times or are_hours) and cells[0].is_unique:
            raise LineError(
                cells.index[0],
                f"the times seem to run across the top ({', '.join(labels[:3])}, …), with another "
                f"quantity in each row, such as {str(cells[0].iloc[0])!r}: transpose the table",
            )


def refuse_numbered_header(file: Lines, cells: "pd.DataFrame", dialect: Dialect) -> None:
    """Refuse a first row that looks like frequencies, ids or pandas' 0, 1, 2, rather than data."""
    import pandas as pd

    line = cells.index[0]
    written = dialect.split(file[line])
    if Kind.TIME in map(kind_of, written) or len(cells) < 2:
        return
    head = cells.loc[:, [kind is Kind.NUMBER for kind in dialect.kinds]].head(_COMPARED_ROWS)
    numbers = head.apply(pd.to_numeric, errors="coerce").astype(float)
    first = numbers.iloc[0].replace(np.inf, np.nan).dropna()
    if first.empty or not first.is_unique:
        return
    rest = numbers[first.index].iloc[1:]
    lowest, highest, steps = rest.min(), rest.max(), np.diff(first)
    alone_whole = [
        written[column].isdecimal() and not any(map(str.isdecimal, dialect.sample[column]))
        for column in first.index
    ]
    unlike = (first > 2 * highest + 1) | (first < lowest / 2 - 1) | np.array(alone_whole)
    outside = (first > highest.max()) | (first < lowest.min())
    even = len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-2, atol=0)
    if (first.min() >= 0 and unlike.all()) or (
        even and first.max() >= 0 and (steps[0] == 1 or outside.any())
    ):
        raise LineError(
            line,
            f"{file[line][:40]!r} looks like a header: give first_line={line + 1} if it is, "
            f"or first_line={line} if it is data",
        )
