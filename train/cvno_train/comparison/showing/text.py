"""Results as text that fits a terminal, and as HTML for a notebook."""

import shutil
import textwrap
from collections.abc import Iterable, Iterator

from rich.cells import cell_len, chop_cells

from cvno_baselines.simulation.display import html_lines, html_table
from cvno_gym.inner import for_stdout
from cvno_train.comparison.results import points_of
from cvno_train.comparison.schema import Results
from cvno_train.comparison.showing import remarks, tables
from cvno_train.comparison.showing.tables import TEXT_COLUMNS, TextTable

Block = TextTable | str | list[str]
"""A table, a paragraph, or a list of notes."""


def blocks_of(results: Results) -> Iterator[Block]:
    """Yield what a comparison prints, in order."""
    for point in points_of(results):
        if point["values"]:
            yield tables.title(point)
        yield tables.ranking(point)
        yield remarks.caption(point)
        yield [*remarks.on_rows(point), *point["notes"]]
        for caption, table in tables.further(point).items():
            yield from (caption, table)
    for caption, table in tables.overview(results).items():
        yield from (caption, table)


def as_text(blocks: Iterable[Block]) -> str:
    """Lay blocks out for standard output, within the width of its terminal."""
    width, texts = shutil.get_terminal_size((10_000, 0)).columns, list[str]()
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
