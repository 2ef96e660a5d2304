"""The option `columns`: names, positions from 0, and ranges of either."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from itertools import chain, product

from cvno_gym.files.tables.table import Table
from cvno_gym.guards.checks import Range, hint, is_list
from cvno_gym.guards.scenario_fields import MAX_CHANNELS

Columns = int | str | Sequence[int | str]


def positions(table: Table, columns: Columns) -> list[int]:
    """Return the positions of `columns`. Text that is no column's name is read like "2-5,7"."""
    found: list[int] = []
    for entry in columns if is_list(columns) else [columns]:
        if not isinstance(entry, str):
            found.append(Range(0, len(table.columns) - 1).integer("each entry of columns", entry))
        elif (column := _named(table, entry)) is not None:
            found.append(column)
        else:
            listed = entry[1:-1] if entry.startswith("[") and entry.endswith("]") else entry
            found += [n for part in listed.split(",") for n in _span(table, part.strip())]
    Range(1, MAX_CHANNELS).integer("the number of columns", len(found))
    return found


def _span(table: Table, text: str) -> range:
    """Return the positions that `text` names: one column, or an inclusive range first-last."""
    pairs = [(text, text)]
    if _named(table, text) is None:
        dashes = [at for at, letter in enumerate(text) if letter == "-"]
        pairs += [(text[:at].strip(), text[at + 1 :].strip()) for at in dashes]
    spans = set()
    for ends in pairs:
        first, last = (_named(table, end) for end in ends)
        if all(ends) and first is not None and last is not None:
            spans.add(range(first, last + 1))
        if all(end.isdecimal() and int(end) < len(table.columns) for end in ends):
            spans.add(range(int(ends[0]), int(ends[1]) + 1))
    if len(spans) > 1:
        raise ValueError(
            f"in columns, {text!r} may mean names or positions: give a list, with names in "
            'quotes, as in ["1", "2"], or positions without, as in [1, 2]'
        )
    if not any(spans):
        raise ValueError(f"no column is called {text!r}{_advice(table, text)}")
    return spans.pop()


def _named(table: Table, name: str) -> int | None:
    """Return the position of the column called `name`, or None if there is no such column.

    The main header is searched first, and then the other headers if the name contains a letter.
    Case is ignored only if no header has an exact match.
    """
    headers = table.headers if any(map(str.isalpha, name)) else table.headers[:1]
    spellings: list[Callable[[str], str]] = [str, caseless]
    for spelling, names in product(spellings, headers):
        found = [n for n, other in enumerate(names) if spelling(other) == spelling(name)]
        if len(found) > 1:
            raise ValueError(
                f"several columns are called {name!r}; give positions, counting from 0"
            )
        if found and found[0] >= len(table.columns):
            raise ValueError(f"the header names {name!r}, but the rows end before that column")
        if found:
            return found[0]
    return None


def caseless(name: str) -> str:
    """Return a name without its case, and with one form for its accents, brackets and spaces."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


def _advice(table: Table, text: str) -> str:
    advice = hint(text, chain(*table.headers)) or (
        f"; give names, positions from 0 to {len(table.columns) - 1}, or a range as first-last"
    )
    if table.headers:
        advice += f" (the header reads {', '.join(table.headers[0])[:80]!r})"
    return advice
