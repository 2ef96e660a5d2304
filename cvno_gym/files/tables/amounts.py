"""A column of numbers as people write amounts: with a currency's sign, or thousands in groups."""

import math
import re

import numpy as np

from cvno_gym.files.tables.cells import CellKind, kind_of, number
from cvno_gym.files.tables.table import Table
from cvno_gym.files.text_file import LineError

_SIGN = "[$€£¥₹]"
_CURRENCY = re.compile(rf"^([+-]?)({_SIGN}) ?|(?<=\d) ?({_SIGN})$")
_CUT_AT_A_COMMA = re.compile(rf"(^|,) *-?({_SIGN} ?\d+,\d|[\d.]+,\d[\d.]* ?{_SIGN})")
_LEADING = r"[+-]?[1-9]\d{0,2}"
_SPACED = re.compile(rf"{_LEADING}([ '’]\d{{3}})+([.,]\d+)?")
_GROUPED = {  # By the decimal mark.
    ".": re.compile(rf"{_LEADING}(,\d{{3}})+(\.\d+)?"),
    ",": re.compile(rf"{_LEADING}(\.\d{{3}})+(,\d+)?"),
}
_THOUSANDS_OR_DECIMALS = re.compile(rf"{_LEADING}[.,]\d{{3}}")
_OTHER_MARK = {".": ",", ",": "."}


def amounts(table: Table, column: int, decimal: str | None) -> np.ndarray:
    """Return a column's numbers, with NaN for a missing one. An ambiguous number is refused."""
    cells = [
        re.sub("[ '’]", "", cell) if _SPACED.fullmatch(cell) else cell
        for cell in _without_currency(table, column)
    ]
    if mark := decimal or _proven_mark(cells):
        cells = [
            cell.replace(_OTHER_MARK[mark], "") if _GROUPED[mark].fullmatch(cell) else cell
            for cell in cells
        ]
    else:
        _refuse_thousands(table, cells)
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = number(cell)
        except ValueError as error:
            raise LineError(table.lines[row], str(error)) from None
    return values


def _without_currency(table: Table, column: int) -> list[str]:
    cells, signs = table.column(column), set()
    for row, cell in enumerate(cells):
        if found := _CURRENCY.search(cell):
            signs.add(found[2] or found[3])
            if len(signs) > 1:
                raise LineError(table.lines[row], f"{cell!r} is in another currency than above")
            if table.separator == "," and not table.names:
                _refuse_cut_amount(table.rows[row], table.lines[row])
            cells[row] = _CURRENCY.sub(r"\1", cell, count=1)
    return cells


def _refuse_cut_amount(row: str, line: int) -> None:
    if _CUT_AT_A_COMMA.search(re.sub(r'"[^"]*"', '""', row)):
        raise LineError(line, f"a comma may cut an amount in {row[:40]!r}: put amounts in quotes")


def _proven_mark(cells: list[str]) -> str | None:
    """Return the decimal mark, if a cell such as 1,204.50 or 1,204,000 leaves no doubt of it."""
    for cell in cells:
        for mark, grouped in _GROUPED.items():
            if grouped.fullmatch(cell) and kind_of(cell) is not CellKind.NUMBER:
                return mark
    return None


def _refuse_thousands(table: Table, cells: list[str]) -> None:
    """Refuse a number such as 1,204, unless the column shows that its mark is a decimal mark.

    If no other cell decides, a point is the decimal mark, unless it stands among whole numbers that
    are nearer in size to what it would mean as thousands.
    """
    doubtful = [cell for cell in cells if _THOUSANDS_OR_DECIMALS.fullmatch(cell)]
    clear = [cell for cell in cells if not _THOUSANDS_OR_DECIMALS.fullmatch(cell)]
    trusted = {mark for cell in clear for mark in ".," if mark in cell}
    whole = [cell for cell in clear if cell.lstrip("+-").isdecimal()]
    if not trusted and not (doubtful and _size(whole) > math.sqrt(1000) * _size(doubtful)):
        trusted = {"."}
    for line, cell in zip(table.lines, cells, strict=True):
        if _THOUSANDS_OR_DECIMALS.fullmatch(cell) and (mark := cell[-4]) not in trusted:
            raise LineError(
                line,
                f'{cell!r} may be thousands: give decimal="{_OTHER_MARK[mark]}" if it is, or '
                f'decimal="{mark}" if that is its decimal mark',
            )


def _size(cells: list[str]) -> float:
    """Return the median magnitude of those of the numbers that are not 0."""
    return float(np.median([abs(value) for value in map(number, cells) if value] or [0]))
