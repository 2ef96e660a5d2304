"""Tables as text that fits a terminal, as HTML for a notebook, and as CSV for a spreadsheet."""

import io
import shutil
import textwrap
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

from cvno_baselines.simulation.display import html_lines, html_table
from cvno_gym.system.streams import for_stdout

TEXT_COLUMNS = {"agent", "type", "limits", "setting", "by", "start"}
_ANY_WIDTH = 10_000
Record = dict[str, object]
"""A line of a CSV file."""


class TextTable(NamedTuple):
    """A table whose cells are text.

    The first two columns identify a row, and "-" in the first means unranked. In a ranking, the
    next two are the score and the verdict on it, which the text layout tries to keep beside the
    name.
    """

    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]


Block = TextTable | str | list[str]
"""A table, a paragraph, or a list of notes."""


def table_of(rows: list[dict[str, str]]) -> TextTable:
    return TextTable(tuple(rows[0]) if rows else (), [tuple(row.values()) for row in rows])


def as_text(blocks: Iterable[Block]) -> str:
    """Lay blocks out for standard output, within the width of its terminal."""
    width, texts = shutil.get_terminal_size((_ANY_WIDTH, 0)).columns, list[str]()
    for block in blocks:
        if isinstance(block, TextTable):
            texts += _panels_of(block, width)
        elif isinstance(block, str):
            texts.append(textwrap.fill(block, width))
        else:
            texts.append("\n".join(textwrap.fill(x, width, subsequent_indent="  ") for x in block))
    return for_stdout("\n\n".join(filter(None, texts)))


def as_html(blocks: Iterable[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, TextTable):
            parts.append(html_table(*block))
        else:
            parts.append(html_lines([block] if isinstance(block, str) else block))
    return "".join(parts)


def as_csv(records: list[Record]) -> str:
    import pandas as pd

    cells = [{name: _spreadsheet_cell(cell) for name, cell in row.items()} for row in records]
    return pd.DataFrame(cells, dtype=object).to_csv(index=False, lineterminator="\n")


def _spreadsheet_cell(cell: object) -> object:
    """Return a cell, with a leading apostrophe if a spreadsheet would run it as a formula."""
    runs = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if runs else cell


def _panels_of(table: TextTable, width: int) -> Iterator[str]:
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
    console = Console(file=io.StringIO(), width=_ANY_WIDTH, height=1, markup=False, emoji=False)
    for columns in panels:
        panel = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for column in columns:
            heading = table.headings[column]
            side: Literal["left", "right"] = "left" if heading in TEXT_COLUMNS else "right"
            panel.add_column(heading, justify=side, width=widths[column], overflow="fold")
        for row in table.rows:
            panel.add_row(*(row[column] for column in columns))
        lines = console.render_lines(panel, pad=False)
        yield "\n".join("".join(part.text for part in line).rstrip() for line in lines)
