"""Results as text that fits a terminal."""

import textwrap
from collections.abc import Iterator

from rich.cells import cell_len, chop_cells

from cvno_train.comparison.results import points_of
from cvno_train.comparison.schema import Results
from cvno_train.comparison.showing import remarks, tables
from cvno_train.comparison.showing.tables import TEXT_COLUMNS, TextTable


def as_text(results: Results, width: int) -> str:
    blocks = []
    for point in points_of(results):
        if point["values"]:
            blocks.append(tables.title(point))
        blocks += panels_of(tables.ranking(point), width)
        blocks.append(textwrap.fill(remarks.caption(point), width))
        lines = [*remarks.on_rows(point), *point["notes"]]
        blocks.append("\n".join(textwrap.fill(x, width, subsequent_indent="  ") for x in lines))
        for caption, table in tables.further(point).items():
            blocks += [textwrap.fill(caption, width), *panels_of(table, width)]
    for caption, table in tables.overview(results).items():
        blocks += [textwrap.fill(caption, width), *panels_of(table, width)]
    return "\n\n".join(filter(None, blocks))


def panels_of(table: TextTable, width: int) -> Iterator[str]:
    """Yield a table as blocks of text that fit `width`.

    Columns that do not fit continue in another block, and only an agent's name is ever wrapped.
    """
    rows = [table.headings, *table.rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    if sum(widths) + 2 * len(widths) - 2 > width:
        beside_the_verdict = width - sum(widths[column] + 2 for column in (0, 2, 3))
        widths[1] = min(widths[1], max(min(width // 3, beside_the_verdict), 8))
    panels = [[0, 1]]
    for column in range(2, len(widths)):
        if len(panels[-1]) > 2 and sum(widths[c] + 2 for c in panels[-1]) + widths[column] > width:
            panels.append([0, 1])
        panels[-1].append(column)

    def line(cells: list[str], columns: list[int]) -> str:
        padded = []
        for column in columns:
            cell, room = cells[column], " " * (widths[column] - cell_len(cells[column]))
            padded.append(cell + room if table.headings[column] in TEXT_COLUMNS else room + cell)
        return "  ".join(padded).rstrip()

    for columns in panels:
        lines = []
        for mark, name, *figures in rows:
            first, *rest = _broken(name, widths[1]) or [""]
            lines.append(line([mark, first, *figures], columns))
            lines += [line(["", more], [0, 1]) for more in rest]
        lines.insert(1, "─" * (sum(widths[c] + 2 for c in columns) - 2))
        yield "\n".join(lines)


def _broken(name: str, width: int) -> list[str]:
    """Wrap a name at its spaces, and within a word only if the word alone is too long."""
    lines = textwrap.wrap(name, width, break_long_words=False, break_on_hyphens=False)
    return [part for line in lines for part in chop_cells(line, width)]
