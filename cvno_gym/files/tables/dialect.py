"""`Dialect`: how a table's rows are written, as a sample of them shows."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from cvno_gym.files.tables.cells import THOUSANDS_OR_DECIMALS, Kind, kind_of

SPACES = r"\s+"
"""The separator that stands for any run of spaces, as pandas writes it."""

_SPACED_NUMBERS = re.compile(r"\s*(-?\d+(,\d+|([-/.:]\d+)*)(\s+|$)){2,}")


@dataclass(frozen=True)
class Dialect:
    """A table's separator, with typical rows from which all else about its columns follows."""

    separator: str
    sample: list[tuple[str, ...]]
    """For each column, its cells in the typical rows."""

    def split(self, row: str) -> list[str]:
        """Return the cells of a line. In a table of one column, that is the whole line."""
        return _split(row, self.separator) if len(self.sample) > 1 else [row.strip(" \t\"'")]

    def count(self, row: str) -> int:
        """Return the number of cells that pandas finds in a line."""
        return len(_split(row, self.separator))

    @cached_property
    def width(self) -> int:
        """The number of columns, without any at the end that the typical rows leave empty."""
        return max((n + 1 for n, cells in enumerate(self.sample) if any(cells)), default=1)

    @cached_property
    def kinds(self) -> list[Kind]:
        """What each column mostly holds."""
        counts = [Counter(map(kind_of, filter(None, cells))) for cells in self.sample]
        return [max(Kind, key=count.__getitem__) for count in counts]

    @cached_property
    def decimal(self) -> str:
        """The decimal mark, which is a point unless the typical rows show only commas."""
        cells = (c for cells in self.sample for c in cells if re.fullmatch(r"-?\d+[.,]\d+", c))
        commas = {"," in cell for cell in cells if not THOUSANDS_OR_DECIMALS.fullmatch(cell)}
        return "," if commas == {True} else "."

    def may_group_thousands(self, column: int) -> bool:
        """Whether a column has whole numbers, and no cell that must have decimals."""
        cells = [cell for cell in self.sample[column] if not THOUSANDS_OR_DECIMALS.fullmatch(cell)]
        return any(map(str.isdecimal, cells)) and not re.search("[.,]", "".join(cells))


def dialect_of(rows: list[str], decimal: str | None) -> Dialect:
    """Return the dialect that most of `rows` have. `decimal` is the user's option."""
    separator = _separator(rows, decimal)
    cells = [_split(row, separator) for row in rows]
    counts = Counter(map(len, cells))
    usual = max(counts, key=lambda count: (counts[count], count))
    return Dialect(separator, list(zip(*(row for row in cells if len(row) == usual), strict=True)))


def _separator(rows: list[str], decimal: str | None) -> str:
    """Return the first separator that most rows have outside quotes."""
    unquoted = [re.sub(r'"[^"]*"', '""', row) for row in rows]
    for separator in ";\t|":
        if 2 * sum(separator in row.strip(" ") for row in unquoted) > len(rows):
            return separator
    with_commas = [row for row in unquoted if "," in row and not _SPACED_NUMBERS.fullmatch(row)]
    if decimal == ",":
        with_commas = [row for row in with_commas if '"' in row]
    return "," if 2 * len(with_commas) > len(rows) else SPACES


def _split(row: str, separator: str) -> list[str]:
    if separator == SPACES:
        cells = re.findall(r'"[^"]*"|[^ \t]+', row)
    else:
        cells = next(csv.reader([row], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("\"'") for cell in cells]
