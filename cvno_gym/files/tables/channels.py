"""Finding the channels' columns in a table with one slot per row. Ambiguous tables are refused."""

import numpy as np

from cvno_gym.files.tables.cells import Kind
from cvno_gym.files.tables.headings import CHANNEL_NAME, INDEX_NAME, names
from cvno_gym.files.tables.readings import Readings
from cvno_gym.files.tables.rows import BY_CHANCE
from cvno_gym.files.tables.table import Table
from cvno_gym.files.tables.time_order import oldest_first
from cvno_gym.files.tables.times import time_columns

_SETTING_NAME = names(
    r"([a-z]+[ _])?(gain|att|attenuation|[rv]?bw|bandwidth|span|rate|samples|threshold|floor)"
    r"|ref(erence)?([ _]?level)?|temp(erature)?|lat(itude)?|lon(gitude)?|alt(itude)?"
)
_CHOOSE = "if every row is a new slot of the same channels, give them as columns=[...]"
_TIME = "a time or a counter"


def table_readings(table: Table, chosen: list[int], binary: bool, check_time: bool) -> Readings:
    """Read the `chosen` columns, or else all that hold readings, with the oldest row first."""
    table.refuse_cut_row()
    clocks = time_columns(table, chosen)
    if check_time:
        table = oldest_first(table, clocks, is_trace=True)
    if chosen:
        skipped = {n: "not in columns" for n in table.columns if n not in chosen}
    else:
        whys = {n: _TIME if n in clocks else _why_skipped(table, n, binary) for n in table.columns}
        skipped = {n: why for n, why in whys.items() if why}
    if skipped.get(0) == "text" and _TIME not in skipped.values() and table.cells[0].is_unique:
        raise ValueError(f"each row has a name: transpose it if it is a channel, or {_CHOOSE}")
    columns = chosen or [n for n in table.columns if n not in skipped]
    if not columns:
        raise ValueError(f"every column holds times, a counter or text: {_CHOOSE}")
    values = np.array([table.numbers(column) for column in columns]).T
    if not chosen and len(table.columns) > 1:
        _refuse_other_columns(table, columns, values, binary)
    return Readings(
        values,
        np.broadcast_to(table.lines[:, None], values.shape),
        "a table, with a slot in each row",
        [table.listed(column) for column in columns],
        [(table.listed(column), why) for column, why in skipped.items()],
    )


def _why_skipped(table: Table, column: int, binary: bool) -> str | None:
    """Return why a column is no channel, or None if it may be one."""
    cells = table.cells[column]
    if not any(table.dialect.sample[column]) and not table.name(column) and cells.isna().all():
        return "empty"
    if table.dialect.kinds[column] is Kind.WORD:
        if cells.dropna().drop_duplicates().astype(str).str.match(r"\W*\d").any():
            raise ValueError(f"{table.label(column)} has both words and numbers: {_CHOOSE}")
        return "text"
    if not cells.is_monotonic_increasing or cells.dtype.kind not in "iuf":
        return None
    first, steps = cells.iloc[0], np.diff(cells)
    if column < 2 and table.named(column, INDEX_NAME) and steps.any():
        return _TIME
    counts = (steps == 1).all() or binary or (len(cells) >= BY_CHANCE and steps.all())
    from_the_start = 0 <= first <= min(1, 2 * steps.mean())
    return _TIME if counts and from_the_start and np.count_nonzero(steps) > 1 else None


def _refuse_other_columns(
    table: Table, columns: list[int], values: np.ndarray, binary: bool
) -> None:
    """Refuse columns that are unlike readings. One error lists them, so that none is left in."""
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    quietest, floor = np.fmin.reduce(highest), np.fmin.reduce(lowest)
    doubts = []
    for column, series, low, high in zip(columns, values.T, lowest, highest, strict=True):
        one_way = (series[1:] >= series[:-1]).all() or (series[1:] <= series[:-1]).all()
        if np.isnan(low):
            cause = "has no values"
        elif (
            low >= 0 and table.named(column, CHANNEL_NAME) and not (binary and columns == [column])
        ):
            cause = "is named like a frequency"
        elif len(columns) == 1:
            continue
        elif table.named(column, _SETTING_NAME):
            cause = "is named like a setting"
        elif (low >= 0 and quietest < 0) or (low >= 1e5 and quietest < 1e3):
            cause = "is never negative, or is far larger than others"
        elif one_way and not binary and low >= 0 and (low == high or len(series) > 3):
            cause = "never changes, or only rises or falls"
        elif low == high and not binary and len(series) >= BY_CHANCE and low > floor:
            cause = "never changes"
        else:
            continue
        doubts.append(f"{table.label(column)} {cause}")
    if doubts:
        listed = ", ".join(doubts[:12]) + (", and so on" if len(doubts) > 12 else "")
        raise ValueError(f"not every column may be a channel, as {listed}: {_CHOOSE}")
