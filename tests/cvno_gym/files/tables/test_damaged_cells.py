"""One bad cell, at each edge and in the middle of each layout, never loses or shifts a reading."""

from itertools import product

import numpy as np
import pytest

from cvno_gym import read_trace

RANDOM = np.random.default_rng(1)
IDLE = RANDOM.random((12, 4)) < 0.5
DBM = np.where(IDLE, -95, -65) + RANDOM.integers(5, size=IDLE.shape)
LEVELS = {
    "dbm": (DBM, {"threshold": -80}),
    "raw": (DBM + 110, {"threshold": 30}),
    "flags": (IDLE.astype(int), {"one_means": "idle"}),
}
HOP = "2025-02-03,09:00:{slot:02},{low},{high},100000.00,16"

# A layout is its header, what stands before the readings of a row, and how many of those there are.
LAYOUTS = {
    "table": ("", "", 4),
    "table with names": ("a,b,c,d", "", 4),
    "table with times": ("", "09:00:{slot:02}", 4),
    "table with numbers as names": ("time,2412,2417,2422,2427", "{unix}", 4),
    "long": ("time,frequency,power", "2025-02-03 09:00:{slot:02},{low}", 1),
    "long without times": ("", "{low}", 1),
    "long with labels": ("channel,power", "ch{first}", 1),
    "long with counters": ("slot,channel,power", "{slot},{first}", 1),
    "scan": ("", HOP, 4),
    "scan of two hops": ("", HOP, 2),
    "scan of single bins": ("", HOP, 1),
}
CASES = [case for case in product(LAYOUTS, LEVELS) if "scan" not in case[0] or case[1] != "flags"]


def rows_of(layout, levels):
    _, start, width = LAYOUTS[layout]
    rows = []
    for slot, first in product(range(12), range(0, 4, width)):
        low, high = (100_000_000 + 100_000 * edge for edge in (first, first + width))
        cells = start.format(slot=slot, first=first, low=low, high=high, unix=1_700_000_000 + slot)
        rows.append([*filter(None, cells.split(",")), *map(str, levels[slot, first:][:width])])
    return rows


@pytest.fixture
def read(tmp_path):
    def read(header, rows, **options):
        (tmp_path / "t.csv").write_text("\n".join([header, *map(",".join, rows), ""]))
        return read_trace(tmp_path / "t.csv", **options).idle

    return read


def damaged(layout, level, cell):
    """Yield the rows with `cell` in place of a reading, and that one's line, slot and channel."""
    width = LAYOUTS[layout][2]
    for slot, channel in (0, 0), (0, 3), (5, 1), (11, 0), (11, 3):
        rows, row = rows_of(layout, LEVELS[level][0]), (4 * slot + channel) // width
        rows[row][channel % width - width] = cell.format(rows[row][channel % width - width])
        yield rows, row + 2, slot, channel


@pytest.mark.parametrize(("layout", "level"), CASES)
def test_a_word_among_the_readings_is_refused_by_its_line(read, layout, level):
    for cell in "about {}", "error":
        for rows, line, _, _ in damaged(layout, level, cell):
            with pytest.raises(ValueError, match=f"line {line}:"):
                read(LAYOUTS[layout][0], rows, **LEVELS[level][1], missing="idle")


@pytest.mark.parametrize(("layout", "level"), CASES)
def test_a_gap_counts_as_asked_and_is_otherwise_refused_by_its_line(read, layout, level):
    header, options = LAYOUTS[layout][0], LEVELS[level][1]
    for cell in "", "nan":
        for rows, line, slot, channel in damaged(layout, level, cell):
            with pytest.raises(ValueError, match=f"line {line}: a value is empty or NaN"):
                read(header, rows, **options)
            expected = IDLE.copy()
            expected[slot, channel] = not IDLE[slot, channel]
            missing = "idle" if expected[slot, channel] else "busy"
            np.testing.assert_array_equal(read(header, rows, **options, missing=missing), expected)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_bad_time_or_frequency_is_refused_or_does_no_harm(read, layout):
    header, _, width = LAYOUTS[layout]
    for row, cell in product((0, 5, -1), ("", "nan", "error")):
        for column in range(len(rows_of(layout, DBM)[0]) - width):
            rows = rows_of(layout, DBM)
            rows[row][column] = cell
            try:
                idle = read(header, rows, threshold=-80)
            except ValueError:
                continue
            np.testing.assert_array_equal(idle, IDLE, str(rows[row]))


@pytest.mark.parametrize(("first", "slots"), [("about -60", None), ("", 5), ("nan", 5)])
def test_the_first_reading_of_a_lone_channel(read, first, slots):
    rows = [[f"09:0{n}", cell] for n, cell in enumerate([first, "-90", "-60", "-90", "-60"])]
    if slots is None:
        with pytest.raises(ValueError, match="line 2: 'about -60' is not a number"):
            read("time,rssi", rows, threshold=-80, missing="idle")
    else:
        idle = read("time,rssi", rows, threshold=-80, missing="idle")
        assert idle.ravel().tolist() == [True, True, False, True, False]


def test_a_first_row_of_flags_with_a_gap_is_not_the_header_of_pandas(read):
    rows = [row.split(",") for row in (",0,1", "0,1,1", "1,0,0", "1,1,0", "0,0,1")]
    idle = read("", rows, one_means="idle", missing="idle", format="table")
    assert len(idle) == 5 and idle[0].tolist() == [True, False, True]


@pytest.mark.parametrize("column", [0, 3])
def test_a_column_of_nan_is_not_dropped(read, column):
    rows = rows_of("table", np.where(np.arange(4) == column, np.nan, DBM))
    with pytest.raises(ValueError, match=f"column {column} .* has no values"):
        read("", rows, threshold=-80, missing="idle")
