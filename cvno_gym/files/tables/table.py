"""`Table`: the rows of a text file as pandas reads them, each with the number of its line."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cvno_gym.files.tables import rows as row_checks
from cvno_gym.files.tables.cells import amounts
from cvno_gym.files.tables.dialect import Dialect, dialect_of
from cvno_gym.files.tables.headings import count_headings, headers
from cvno_gym.files.tables.lines import Lines
from cvno_gym.files.text_file import FilePath, LineError, read_text
from cvno_gym.guards.checks import Range, one_of

if TYPE_CHECKING:
    import pandas as pd

MAX_TABLE_BYTES = 250_000_000

_SAMPLED_ROWS = 25
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d+)?)?Z?")


@dataclass(frozen=True)
class Table:
    """A file's rows of data, with its headers."""

    cells: "pd.DataFrame"
    """The rows, indexed by their lines, with the columns numbered from 0."""
    headers: list[list[str]]
    """The lines that name the columns, such as one of names and one of units."""
    dialect: Dialect
    decimal: str | None
    """The decimal mark, if the user gave one."""
    cut_line: int | None
    """The last line, if the recording was cut off in it. It is not among the rows."""
    read: Callable[..., "pd.DataFrame"]
    """Reads the rows again, with further options of `pandas.read_csv`."""

    @property
    def lines(self) -> np.ndarray:
        return self.cells.index.to_numpy()

    @property
    def columns(self) -> range:
        return range(self.cells.shape[1])

    def with_rows(self, rows: np.ndarray | slice) -> "Table":
        """Return a table of only the rows with the positions `rows`, in that order."""
        return replace(self, cells=self.cells.iloc[rows])

    def text(self, column: int) -> "pd.Series":
        """Return the cells of a column as they are written."""
        cells = self.cells[column]
        if isinstance(cells.iloc[0], str) and not cells.hasnans:
            return cells
        return self.read(usecols=[column], dtype=object, na_filter=False)[column].loc[cells.index]

    def numbers(self, column: int) -> np.ndarray:
        """Return the values of a column, with NaN for a gap. Any other text is refused."""
        cells = self.cells[column]
        settled = self.decimal or not self.dialect.may_group_thousands(column)
        if cells.dtype.kind in "iub" or (cells.dtype.kind == "f" and settled):
            return cells.to_numpy(float)
        which, distinct = self.text(column).factorize()
        lines = self.lines[np.unique(which, return_index=True)[1]]
        return amounts(distinct.tolist(), lines, self.decimal, self.dialect.decimal)[which]

    def name(self, column: int) -> str:
        return self.headers[0][column] if self.headers and column < len(self.headers[0]) else ""

    def named(self, column: int, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Return the match of `pattern` with a column's name in any header, if there is one."""
        matches = (pattern.fullmatch(names[column]) for names in self.headers if names[column:])
        return next(filter(None, matches), None)

    def listed(self, column: int) -> str:
        """Return a column's name for a list of columns, or "column 3" if it has no name."""
        return self.name(column) or f"column {column}"

    def label(self, column: int) -> str:
        """Return a column's description for an error message, such as "column 'power'"."""
        name = self.name(column)
        return f"column {name!r}" if name else f"column {column} (counting from 0)"

    def refuse_cut_row(self) -> None:
        if self.cut_line:
            raise LineError(
                self.cut_line,
                "the file seems to stop inside this row: remove the row, or if it is whole, end "
                "it with a line break",
            )


@contextmanager
def pointing_to_pandas(target: str) -> Iterator[None]:
    """Add to a `ValueError` in the block the advice to give a DataFrame to `target` instead."""
    advice = f"For any other layout, read the file with pandas, and give a DataFrame to {target}"
    try:
        yield
    except csv.Error as error:
        raise ValueError(f"{error}. {advice}") from None
    except ValueError as error:
        error.args = (f"{error}. {advice}",)
        raise


def read_table(path: FilePath, first_line: int | None, decimal: str | None) -> Table:
    """Read a file's headers and rows. The options are those of `read_trace`."""
    import pandas as pd

    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    start = 1 if first_line is None else Range(1).integer("first_line", first_line)
    file = Lines(read_text(path, MAX_TABLE_BYTES))
    lines = file.written[file.written >= start]
    if not len(lines):
        raise ValueError("the file has no rows of data")

    later_half = lines[len(lines) // 2 :]  # Titles are all in the earlier half.
    sampled = later_half[:: 1 + len(later_half) // _SAMPLED_ROWS]
    dialect = dialect_of([file[line] for line in sampled], decimal)
    if first_line is None:
        lines = lines[count_headings(((line, file[line]) for line in lines), dialect) :]
    headings = [file[line] for line in range(1, lines[0])]
    names = headers([text for text in headings if text.strip()], dialect)
    if decimal is None:
        row_checks.refuse_decimal_commas(file, lines, dialect, headings if names else [])
    row_checks.refuse_total(file, lines[-1], dialect)
    cut_line = None
    if row_checks.ends_in_a_cut_row(file, lines, dialect):
        lines, cut_line = lines[:-1], int(lines[-1])
    row_checks.refuse_ragged(
        file, lines[:1], dialect
    )  # pandas would take a spare cell as an index.
    body = file.joined(lines)
    # Before pandas 3.1, the last digit of a long number is right only on request.
    is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exact = {"float_precision": "round_trip"} if is_old else {}

    def read(**options: Any) -> "pd.DataFrame":
        try:
            cells = pd.read_csv(
                io.BytesIO(body),
                sep=dialect.separator,
                decimal=decimal or dialect.decimal,
                names=range(len(dialect.sample)),
                na_values=["-"],
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                **exact,
                **options,
            )
            return cells.set_axis(lines)
        except ValueError:  # A row has too many cells, or a quote has joined two lines.
            row_checks.refuse_ragged(file, lines, dialect)
            raise

    stamps = [n for n, cells in enumerate(dialect.sample) if all(map(_ISO_STAMP.fullmatch, cells))]
    cells = read(parse_dates=stamps, date_format="ISO8601")  # This is faster than to keep the text.
    row_checks.refuse_ragged(file, lines[cells[dialect.width - 1].isna()], dialect)
    row_checks.refuse_times_across(cells, names or [dialect.split(file[lines[0]])], dialect)
    if first_line is None and not names:
        row_checks.refuse_numbered_header(file, cells, dialect)
    return Table(cells, names, dialect, decimal, cut_line, read)
