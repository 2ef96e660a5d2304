"""Checks for rows that may be misread: headers, totals, cut lines and ambiguous commas."""

import re

import numpy as np

from cvno_gym.files.tables.cells import CellKind, filled, kind_of
from cvno_gym.files.tables.column_roles import BY_CHANCE
from cvno_gym.files.tables.table import Table
from cvno_gym.files.text_file import LineError

_STARTS_WITH_A_LETTER = re.compile(r"""[\s"']*[^\W\d]""")
_GROUPED_THOUSANDS = re.compile(r"\s*[+-]?\d{1,3}(,\d{3})+(\.\d+)?\s*")


def refuse_labelled_rows(table: Table) -> None:
    """Refuse a row of totals or a repeated header, even if its word is in an unread column."""
    for line, row in zip(table.lines, table.rows, strict=True):
        if line == table.lines[-1] or _STARTS_WITH_A_LETTER.match(row):
            cells = filled(row, table.separator)
            for column, (cell, kind) in enumerate(zip(cells, table.kinds, strict=False)):
                unread = line == table.lines[-1] or table.is_time(column)
                stray = kind is not CellKind.WORD or tuple(cells) == table.names
                if unread and stray and kind_of(cell) is CellKind.WORD:
                    raise LineError(line, f"{cell[:40]!r} is not data: remove this row")


def refuse_cut_row(table: Table) -> None:
    if len(table.rows) >= BY_CHANCE and table.ends_in_a_cut_number():
        raise LineError(
            table.lines[-1],
            "the file seems to stop inside a number: remove this row, or if it is whole, "
            "end it with a line break",
        )


def refuse_decimal_commas(table: Table, binary: bool) -> None:
    """Refuse a table whose every row may be one number with a decimal comma, or two numbers."""
    one_number = re.compile(r"\s*[01],0+\s*" if binary else r"\s*[+-]?\d+(,\d+)?\s*")
    if table.separator == "," and all(map(one_number.fullmatch, table.rows)):
        line, row = next(p for p in zip(table.lines, table.rows, strict=True) if "," in p[1])
        raise LineError(
            line,
            f'{row.strip()!r} may be one number or two: give decimal="," if it is one, '
            'or decimal="." if it is two',
        )


def refuse_grouped_thousands(table: Table) -> None:
    """Refuse a table whose every row may be one number such as 1,204.50.

    A header that names two columns removes the doubt.
    """
    if table.separator != "," or len(table.names) > 1:
        return
    if all(map(_GROUPED_THOUSANDS.fullmatch, table.rows)):
        raise LineError(
            table.lines[0],
            f"{table.rows[0].strip()!r} may be one number or two: remove the commas if it is one, "
            'or give decimal="." if it is two',
        )


def refuse_numbered_header(table: Table, values: np.ndarray) -> None:
    """Refuse a first row that looks like frequencies or channel numbers, rather than a slot."""
    corner = filled(table.rows[0], table.separator)[0]
    has_no_time = table.kinds[0] is CellKind.TIME and kind_of(corner) is not CellKind.TIME
    if has_no_time or _stand_out(values[0], values[1:]):
        line = table.lines[0]
        raise LineError(
            line,
            f"{table.rows[0][:40]!r} looks like a header: give first_line={line + 1} if it is, "
            f"or first_line={line} if it is data",
        )


def _stand_out(first: np.ndarray, rest: np.ndarray) -> bool:
    """Whether the row `first` could label the channels, and is unlike the readings in `rest`."""
    if not np.isfinite(first).all() or len(set(first)) < len(first) or first.max() < 0:
        return False
    lowest, highest = np.fmin.reduce(rest, axis=None), np.fmax.reduce(rest, axis=None)
    above, below, steps = first > highest, first < lowest, np.diff(first)
    if above.all() and first.min() >= 0:
        return bool(len(first) > 1 or highest < 0)
    if len(first) < 3:
        return bool(first.sum() == 0 and highest < 0)
    even = np.allclose(steps, steps[0], rtol=1e-2, atol=0)
    unlike = highest < 0 or below.all() or (even and (above | below).any())
    return bool((steps == 1).all() or ((steps > 0).all() and unlike))
