"""`Table`: the rows of numbers in a text, found among titles, headers, comments and blank lines."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvno_gym.files.tables.cells import SPACES, CellKind, bare, filled, kind_of, number, split
from cvno_gym.files.tables.column_roles import CLOCK_NAME, CLOCK_PART_NAME, INDEX_NAME
from cvno_gym.files.tables.headings import count_headings, header, other_headers
from cvno_gym.files.text_file import FilePath, LineError, read_text
from cvno_gym.guards.checks import Range, one_of
from cvno_gym.trace import MAX_TRACE_CELLS

MAX_TABLE_BYTES = 250_000_000
MAX_LINES = 10_000_000

_SEPARATORS = (";", "\t", "|", ",")
_LOOKALIKES = {"−": "-", "–": "-", "‑": "-", "－": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""}
_CONTENT = re.compile(r"""[^\s,;|"']""")
_START_OF_NUMBER = re.compile(r"[-+\d.,e]+")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")  # Not Excel's #N/A or #DIV/0!.


@dataclass(frozen=True)
class Table:
    """A file's rows of data, still as text, with their separator, header and kinds of columns."""

    rows: list[str]
    lines: list[int]
    """Where each row is in the file, counting from 1."""
    separator: str
    kinds: tuple[CellKind, ...]
    """What each column holds in a typical row."""
    names: tuple[str, ...]
    """The columns' names from the header, or an empty tuple if there is no header."""
    unterminated: bool
    """Whether the file ends in the last row, without a line break."""
    other_headers: tuple[tuple[str, ...], ...] = ()
    """Further lines that may name the columns, such as one above a row of units."""

    def cells(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line and cells."""
        width = len(self.kinds)
        for line, row in zip(self.lines, self.rows, strict=True):
            cells = split(row, self.separator)
            if len(cells) < width or any(map(bare, cells[width:])):
                count = len(filled(row, self.separator))
                raise LineError(line, f"{row[:40]!r} has {count} cells, but most rows have {width}")
            yield line, cells

    def column(self, column: int) -> list[str]:
        """Return the cells of a column, without surrounding spaces and quotes."""
        return [bare(cells[column]) for _, cells in self.cells()]

    def with_rows(self, rows: np.ndarray) -> "Table":
        """Return a table of only the rows with the indices `rows`, in that order."""
        return replace(self, rows=[self.rows[n] for n in rows], lines=[self.lines[n] for n in rows])

    def numbers(self, columns: Sequence[int], advice: str = "") -> np.ndarray:
        """Return the values in `columns`, of shape (rows, columns), with NaN for a missing one."""
        values = array("d")
        for line, cells in self.cells():
            try:
                values.extend([number(cells[column]) for column in columns])
            except ValueError as error:
                raise LineError(line, f"{error}{advice}") from None
        return np.frombuffer(values).reshape(len(self.rows), len(columns))

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def listed(self, column: int) -> str:
        """Return a column's name for a list of columns, or "column 3" if it has no name."""
        return self.name(column) or f"column {column}"

    def label(self, column: int) -> str:
        """Return a column's description for an error message, such as "column 'power'"."""
        name = self.name(column)
        return f"column {name!r}" if name else f"column {column} (counting from 0)"

    def is_time(self, column: int) -> bool:
        """Whether a column holds dates or times, or is named as a clock or a counter of slots."""
        name = self.name(column) if len(self.names) > 1 else ""
        counts = column < 2 and INDEX_NAME.fullmatch(name)
        part = CLOCK_PART_NAME.fullmatch(name) and (column == 0 or self.is_time(column - 1))
        return self.kinds[column] is CellKind.TIME or bool(
            counts or part or CLOCK_NAME.fullmatch(name)
        )

    def ends_in_a_cut_number(self) -> bool:
        """Whether the file stops at a number with fewer decimals, or digits, than those above."""
        if not self.unterminated:
            return False
        *above, last = (bare(split(row, self.separator)[-1]) for row in self.rows[-1000:])
        sizes = [_size(cell) for cell in above if cell[-1:].isdigit()]
        if not sizes or not _START_OF_NUMBER.fullmatch(last):
            return False
        decimals, length = np.min(sizes, axis=0)
        return bool(_size(last)[0] < decimals if decimals else len(last) < length)

    def without_cut_row(self) -> "Table":
        """Return the table without its last row if the recording was cut off in that row."""
        above, last = (len(filled(row, self.separator)) for row in self.rows[-2:])
        short = len(split(self.rows[-1], self.separator)) < len(self.kinds)
        ends_in_a_gap = self.unterminated and last < min(above, len(self.kinds))
        if short or ends_in_a_gap or self.ends_in_a_cut_number():
            return replace(self, rows=self.rows[:-1], lines=self.lines[:-1], unterminated=False)
        return self


def read_table(path: FilePath, first_line: int | None, decimal: str | None) -> Table:
    """Read a file's separator, header and rows. The options are those of `read_trace`."""
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    if first_line is not None:
        first_line = Range(1, MAX_LINES).integer("first_line", first_line)
    text = read_text(path, MAX_TABLE_BYTES)
    if text.count("\n") > MAX_LINES:
        raise ValueError(f"the file has more than {MAX_LINES:,} lines, which is the limit")
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    texts = ["", *text.split("\n")]  # The index is the line's number.
    written = [line for line, row in enumerate(texts) if _CONTENT.search(row)]
    lines = [n for n in written if n >= (first_line or 1) and not _COMMENT.match(texts[n])]
    if not lines:
        raise ValueError("the file has no rows of data")

    later_half = lines[len(lines) // 2 :]  # Titles are all in the earlier half.
    sample = [texts[line] for line in later_half[:: 1 + len(later_half) // 25]]
    separator = _separator(sample, decimal)
    kinds = _typical_kinds(sample, separator)
    if len(lines) * len(kinds) > MAX_TRACE_CELLS:
        raise ValueError(f"the table has more than {MAX_TRACE_CELLS:,} cells, which is the limit")
    if first_line is None:
        lines = lines[count_headings(texts, lines, separator, kinds) :]

    headings = [texts[line] for line in written[: written.index(lines[0])]]
    widths = range(len(kinds), len(split(sample[0], separator)) + 1)
    names = header(headings, separator, widths)
    kinds += (CellKind.NUMBER,) * (len(names) - len(kinds))  # The last columns may be mostly empty.
    rows = [texts[line] for line in lines]
    unterminated = lines[-1] == len(texts) - 1
    others = other_headers(headings, separator, len(kinds), names)
    return Table(rows, lines, separator, kinds, names, unterminated, others)


def _size(cell: str) -> tuple[int, int]:
    """Return how many characters follow a number's decimal mark, and how many it has."""
    return len(cell.replace(",", ".").partition(".")[2]), len(cell)


def _separator(sample: list[str], decimal: str | None) -> str:
    """Return the first separator that cuts most rows into numbers and times, or into anything."""

    def cuts(row: str, separator: str) -> bool:
        decimal_mark = separator == decimal and '"' not in row
        return len(split(row, separator)) > 1 and not decimal_mark

    def cuts_cleanly(row: str, separator: str) -> bool:
        kinds = set(map(kind_of, split(row, separator)))
        return cuts(row, separator) and kinds <= {CellKind.NUMBER, CellKind.TIME}

    for suits in (cuts_cleanly, cuts):
        for separator in (*_SEPARATORS, SPACES):
            if 2 * sum(suits(row, separator) for row in sample) > len(sample):
                return separator
    return SPACES


def _typical_kinds(sample: list[str], separator: str) -> tuple[CellKind, ...]:
    shapes = Counter(tuple(map(kind_of, filled(row, separator))) for row in sample)
    return max(shapes, key=lambda kinds: (shapes[kinds], kinds.count(CellKind.NUMBER)))
