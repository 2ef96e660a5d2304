"""The option `columns`: names, positions from 0, and ranges of either."""

from collections.abc import Sequence

from cvno_gym.files.table_file import Table
from cvno_gym.guards.checks import Range, hint, is_list
from cvno_gym.guards.scenario_fields import MAX_CHANNELS

Columns = int | str | Sequence[int | str]


def positions(table: Table, columns: Columns) -> list[int]:
    """Return the columns asked for. Text that is no column's name is read like "2-5,7"."""
    found: list[int] = []
    for entry in columns if is_list(columns) else [columns]:
        if not isinstance(entry, str):
            found.append(Range(0, len(table.kinds) - 1).integer("each entry of columns", entry))
        elif entry in table.names:
            found.append(_named(table, entry))
        else:
            found += [
                n for part in entry.strip("[]").split(",") for n in _span(table, part.strip())
            ]
    Range(1, MAX_CHANNELS).integer("the number of columns", len(found))
    return found


def _span(table: Table, text: str) -> range:
    """Return one column, or those from a first to a last, both included."""
    dashes = [at for at, letter in enumerate(text) if letter == "-" and text not in table.names]
    spans = set()
    for ends in [(text, text), *((text[:at].strip(), text[at + 1 :].strip()) for at in dashes)]:
        if all(end and end in table.names for end in ends):
            spans.add(range(_named(table, ends[0]), _named(table, ends[1]) + 1))
        if all(end.isdecimal() and int(end) < len(table.kinds) for end in ends):
            spans.add(range(int(ends[0]), int(ends[1]) + 1))
    if len(spans) > 1:
        raise ValueError(
            f"in columns, {text!r} may mean names or positions: give a list, with names in "
            'quotes, as in ["1", "2"], or positions without, as in [1, 2]'
        )
    if not any(spans):
        advice = hint(text, table.names) or (
            f"; give names, positions from 0 to {len(table.kinds) - 1}, or a range as first-last"
        )
        header = f" (the header reads {', '.join(table.names)[:80]!r})" * bool(table.names)
        raise ValueError(f"no column is called {text!r}{advice}{header}")
    return spans.pop()


def _named(table: Table, name: str) -> int:
    if table.names.count(name) > 1:
        raise ValueError(f"several columns are called {name!r}; give positions, counting from 0")
    return table.names.index(name)
