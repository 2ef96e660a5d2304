"""One recording in many layouts: each is read right, or refused whatever columns are chosen."""

import re

import numpy as np
import pytest

from cvno_gym import read_trace

RANDOM = np.random.default_rng(0)
IDLE = RANDOM.random((12, 12)) < 0.6
DBM = np.where(IDLE, -95, -65) + RANDOM.integers(5, size=IDLE.shape)
THRESHOLDS = {"dbm": -80, "raw": 30, "watts": 1e-11, "busy": None}


def fields(slot, channel):
    dbm = DBM[slot, channel]
    return {
        "slot": slot,
        "time": f"09:00:{slot:02}",
        "unix": 1_700_000_000 + slot,
        "ms": slot * 370 % 1000,
        "channel": channel,
        "mhz": 2412 + 5 * channel,
        "hz": 1_420_000_000 + 100_000 * channel,
        "offset": 50 * channel - 275,
        "word": "abcdefghijkl"[channel],
        "dbm": dbm,
        "raw": dbm + 110,
        "watts": f"{10 ** (dbm / 10 - 3):.3e}",
        "busy": int(not IDLE[slot, channel]),
    }


def long(header, row, slots=12, by_channel=False):
    cells = np.ndindex(slots, 12)
    return [header, *(row.format(**fields(*(c[::-1] if by_channel else c))) for c in cells)]


def wide(header, start, level="dbm", transposed=False):
    rows = [[fields(*((b, a) if transposed else (a, b))) for b in range(12)] for a in range(12)]
    levels = [",".join(str(cell[level]) for cell in row) for row in rows]
    return [header, *(start.format(**row[0]) + end for row, end in zip(rows, levels, strict=True))]


def labels(form):
    return ",".join(form.format(**fields(n, n)) for n in range(12))


@pytest.fixture
def read(tmp_path):
    def read(lines, level="dbm", **options):
        (tmp_path / "t.csv").write_text("\n".join(lines) + "\n")
        meaning = {"threshold": THRESHOLDS[level], "one_means": "busy" if level == "busy" else None}
        return read_trace(tmp_path / "t.csv", **meaning, **options).idle

    return read


@pytest.mark.parametrize(
    ("lines", "level"),
    [
        (long("", "{hz} {dbm}"), "dbm"),
        (long("", "{hz} {watts}"), "watts"),
        (long("", "{time},{hz},{raw}"), "raw"),
        (long("time,channel,rssi", "{unix},{channel},{dbm}"), "dbm"),
        (long("channel,slot,busy", "{channel},{slot},{busy}"), "busy"),
        (long("time,ch,rssi", "{time},{word},{dbm}"), "dbm"),
        (long("", "{time},ch{channel},{dbm}"), "dbm"),
        (long("Offset (kHz);Level (dBm/Hz)", "{offset};{dbm}"), "dbm"),
        (wide("", "{unix},"), "dbm"),
        (wide("Zeit," + labels("{mhz}"), "{time},"), "dbm"),
        (wide("Sweep,Time,Milliseconds," + labels("{mhz}"), "{slot},{time},.{ms:03},"), "dbm"),
        (wide("uptime,epoch," + labels("{mhz} MHz"), "5{slot:02},{unix},", "raw"), "raw"),
    ],
)
def test_a_certain_layout_is_read(read, lines, level):
    np.testing.assert_array_equal(read(lines, level), IDLE)


@pytest.mark.parametrize(
    ("lines", "level", "options"),
    [
        (long("", "{time},{mhz},{dbm}"), "dbm", {"format": "long"}),
        (long("", "{time},{channel},{busy}"), "busy", {"format": "long"}),
        (long("", "{channel};{raw}"), "raw", {"format": "long"}),
        (long("time,node,rssi", "{time},{word},{dbm}"), "dbm", {"format": "long"}),
        (long("freq,gain,rssi", "{mhz},30,{dbm}"), "dbm", {"columns": "rssi"}),
        (wide("," + labels("{offset}"), "{time},"), "dbm", {"first_line": 2}),
        (wide(labels("{offset}"), ""), "dbm", {"first_line": 2}),
        (wide(labels("{channel}.5"), "", "raw"), "raw", {"first_line": 2}),
        (wide("", "{time},868000000,4,", "raw"), "raw", {"columns": "3-14"}),
        (wide("", "{time},-30,"), "dbm", {"columns": "2-13"}),
        (wide("gain," + labels("{word}"), "1,", "busy"), "busy", {"columns": "a-l"}),
        (wide("temp," + labels("{word}"), "2{ms},", "raw"), "raw", {"columns": "a-l"}),
        (wide("", "5{slot:02},"), "dbm", {"columns": "1-12"}),
    ],
)
def test_an_uncertain_layout_names_the_option_that_settles_it(read, lines, level, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        read(lines, level)
    np.testing.assert_array_equal(read(lines, level, **options), IDLE)


@pytest.mark.parametrize("columns", [None, 2])
@pytest.mark.parametrize(
    ("lines", "level", "message"),
    [
        (long("No,Frequency,Level", "{channel},{mhz},{dbm}", 1), "dbm", "one sweep"),
        (long("", "{channel},{hz},{dbm}", 1), "dbm", "one sweep"),
        ([f"0,{1.42e9 + 488.28 * n:.9e},{DBM[0, n]}" for n in range(12)], "dbm", "one sweep"),
        (wide("", "{hz},", transposed=True), "dbm", "transpose"),
        (wide("", "ch{channel},", transposed=True), "dbm", "transpose"),
        (wide("channel," + labels("{slot}"), "{channel},", "busy", True), "busy", "transpose"),
        (wide("," + labels("{time}"), "{channel},", transposed=True), "dbm", "transpose"),
        (long("time,channel,rssi", "{time},{channel},{dbm}", by_channel=True), "dbm", "sort the"),
        (long("", "{time},{channel},{busy}", by_channel=True), "busy", "line 14: the time"),
        (long("", "{slot},{channel},{busy}"), "busy", "may not be a slot"),
        (long("", "{unix},{mhz},{dbm}", by_channel=True), "dbm", "line 14: the time"),
    ],
)
def test_choosing_columns_does_not_make_slots_of_other_rows(read, lines, level, message, columns):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(lines, level, columns=columns)


def test_a_long_table_may_start_late_stop_early_and_lose_a_row(read):
    lines = long("", "{hz} {dbm}")[1:]
    del lines[3 * 12 + 5]
    expected = IDLE.copy()
    expected[3, 5] = not IDLE[3, 5]
    missing = "idle" if expected[3, 5] else "busy"
    np.testing.assert_array_equal(read(lines[4:-2], missing=missing), expected[1:-1])


def test_a_pattern_can_be_declared_harmless(read):
    lines = [line.replace("X", "AB"[n % 2]) for n, line in enumerate(wide("", "X,"))]
    with pytest.raises(ValueError, match='format="table" if every row is a new slot'):
        read(lines, columns="1-12")
    np.testing.assert_array_equal(read(lines, columns="1-12", format="table"), IDLE)
