"""The readers put the rows in order of time, or refuse them."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from cvno_gym import Scenario, Series, read_series, read_trace
from cvno_gym.files.scenario_file import with_settings

ROWS = 40
START = datetime(2029, 12, 25, 21, tzinfo=timezone.utc)
HOURS = [START + timedelta(hours=7 * n) for n in range(ROWS)]
DAYS = [START + timedelta(days=3 * n) for n in range(ROWS)]
MONTHS = [START + timedelta(days=31 * n) for n in range(ROWS)]
EAST, WEST = (timezone(timedelta(hours=hours)) for hours in (9, -5))

# A header, its cells, and the times that they tell apart.
FORMS = [
    ("at", lambda t: t.isoformat(), HOURS),
    ("at", lambda t: t.astimezone((EAST, WEST)[t.hour % 2]).isoformat(" ", "minutes"), HOURS),
    ("at", "{:%d.%m.%Y %H:%M}".format, HOURS),
    ("at", "{:%m/%d/%Y %I:%M %p}".format, HOURS),
    ("at", "{:%a, %d %b %Y %H:%M:%S GMT}".format, HOURS),
    ("at", "{:%Y.%m.%d_%H.%M.%S}".format, HOURS),
    ("at", "{:%Y%m%dT%H%M%SZ}".format, HOURS),
    ("at", "{:%Y%m%d%H%M}".format, HOURS),
    ("at", lambda t: f"{t.timestamp():.0f}", HOURS),
    ("at", lambda t: f"{1000 * t.timestamp():.0f}", HOURS),
    ("at", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + timedelta(hours=7):%d.%m.%Y %H:%M}", HOURS),
    ("at", lambda t: f"{t:%Y-%m-%d %H:%M}-{t + timedelta(hours=7):%H:%M}", HOURS),
    ("at", lambda t: f"{(t - START).days} days {(t - START).seconds // 3600}:00:00", HOURS[:3]),
    ("at", "{:%B %d, %Y}".format, DAYS),
    ("at", "{:%Y/%m/%d}".format, DAYS),
    ("at", "{:%Y-%m}".format, MONTHS),
    ("at", "{:%b %Y}".format, MONTHS),
    ("month", "{:%b-%y}".format, MONTHS),
    ("clock;on", "{0:%H:%M};{0:%d/%m/%Y}".format, HOURS),
    ("on;time", "{0:%d/%m/%Y};{0:%H%M%S}".format, HOURS),
    ("on;hour;rx_time", lambda t: f"{t:%Y-%m-%d};{t.hour};{99_999 - 3600 * t.hour}", HOURS),
    ("day;at", "{0:%a};{0:%Y-%m-%d}".format, DAYS),
    ("on;hour", "{0:%Y-%m-%d};{0.hour}".format, HOURS),
    ("on;Hour Ending", lambda t: f"{t:%m/%d/%Y};{t.hour + 1}", HOURS),
    ("day;month;year;hour", "{0.day};{0.month};{0.year};{0.hour}".format, HOURS),
    ("site;year;month", "a;{0.year};{0.month}".format, MONTHS),
]


@pytest.fixture
def read(tmp_path):
    def read(header, rows, **options):
        (tmp_path / "t.csv").write_text("\n".join([header, *rows, ""]))
        return read_series(tmp_path / "t.csv", "x", **options).values.ravel().tolist()

    return read


def numbered(*times):
    return [f"{time};{number}" for number, time in enumerate(times)]


@pytest.mark.parametrize(("header", "written", "times"), FORMS)
def test_each_form_of_time_is_checked_and_sorted(read, header, written, times):
    header, rows, right = f"{header};x", numbered(*map(written, times)), list(range(len(times)))
    assert read(header, rows) == read(header, rows, sort=True) == right
    assert read(header, rows[::-1]) == read(header, rows[::-1], sort=True) == right
    assert read(header, rows[::-1], check_time=False) == right[::-1]
    with pytest.raises(ValueError, match=f"line {len(rows) + 2}: .* pick one with where"):
        read(header, rows + rows)
    with pytest.raises(ValueError, match="pick one with where"):
        read(header, rows + rows, sort=True)
    if len(rows) == ROWS:
        assert read(header, np.random.default_rng(0).permutation(rows), sort=True) == right


def test_stacked_series_without_a_header_are_known_by_their_unix_times(tmp_path):
    rows = [
        f"{cell} {1_700_000_000_000 + 1000 * n} {cell + n}\n" for cell in (1, 4) for n in (0, 1)
    ]
    (tmp_path / "t.txt").write_text("".join(rows))
    with pytest.raises(ValueError, match=r"line 3: the time .* in column 1 .* where"):
        read_series(tmp_path / "t.txt", 2)
    assert read_series(tmp_path / "t.txt", 2, where={1: 1_700_000_000_000, 0: 4}) == Series([4])


def test_a_time_is_found_above_a_row_of_units(read):
    with pytest.raises(ValueError, match=r"line 5: the time '7' in column"):
        read("time;x\nmin;kW", numbered(5, 9, 7, 11))


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("at", ["2. März 2030", "1. Mai 2030"]),
        ("at", ["2030-Q2", "2030-Q1"]),
        ("day", ["Tue", "Mon"]),
        ("on;time", ["2030-01-01;9h", "2030-01-01;8h"]),
        ("time", ["1", "", "3"]),
        ("at", ["2030-01-01", "2030-02-30", "2030-03-01"]),
    ],
)
def test_times_that_cannot_be_read_are_refused(read, header, times):
    header, rows, right = f"{header};x", numbered(*times), list(range(len(times)))
    for sort in False, True:
        with pytest.raises(ValueError, match=r"line \d: .* cannot be read.* check_time=false"):
            read(header, rows, sort=sort)
    assert read(header, rows, check_time=False) == right


@pytest.mark.parametrize(
    ("header", "times", "message"),
    [
        ("at", ["01/02/2030", "02/01/2030"], "can be read in two ways"),
        ("at", ["23:00", "23:30", "00:30"], "no full date"),
        ("month", [11, 12, 1], "no full date"),
        ("cell", [3, 1, 2], "no column of times"),
    ],
)
def test_sort_does_not_guess(read, header, times, message):
    with pytest.raises(ValueError, match=message):
        read(f"{header};x", numbered(*times), sort=True)


def test_dates_that_may_rise_or_fall_are_refused(read):
    with pytest.raises(ValueError, match=r"line 3: .* can be read in two ways"):
        read("at;x", numbered("01/02/2030", "02/01/2030"))


@pytest.mark.parametrize(
    ("header", "form"), [("at", "03/{}/2021 {:02}:00:00"), ("date;hour", "2021-03-{};{}")]
)
@pytest.mark.parametrize("sort", [False, True])
def test_a_day_may_end_at_00_00(read, header, form, sort):
    rows = numbered(*(form.format(13 + n // 24, (n + 1) % 24) for n in range(72)))
    assert read(f"{header};x", rows, sort=sort) == list(range(72))
    assert read(f"{header};x", rows[::-1], sort=sort) == list(range(72))
    with pytest.raises(ValueError, match="can be read in two ways"):
        read(f"{header};x", rows[24:] + rows[:24], sort=True)


def test_sort_comes_before_gaps_are_filled_and_may_keep_a_repeated_hour(read):
    rows = ["05.01.30 3:00;4", "04.01.30 2:00;-", "04.01.30 2:00;2", "31.12.29 1:00;1"]
    assert read("at;x", rows, sort=True, check_time=False, missing="previous") == [1, 2, 2, 4]


def test_a_scenario_file_and_settings_take_sort(tmp_path):
    (tmp_path / "t.csv").write_text("time,x\n12:00,3\n11:00,2\n10:00,1\n")
    (tmp_path / "s.toml").write_text('[demand_series]\npath = "t.csv"\ncolumns = "x"\nsort = true')
    s = Scenario.load(tmp_path / "s.toml")
    assert s.demand_series == Series([1, 2, 3])
    settings = [f"path={tmp_path / 't.csv'}", "columns=x", "sort=true"]
    assert with_settings(Scenario(), [f"demand_series.{setting}" for setting in settings]) == s


def test_days_out_of_order_are_sent_to_sort_even_if_an_hour_repeats(tmp_path):
    times = "05-09 08:00", "05-09 09:00", "05-08 08:00", "05-08 09:00", *["10-27 02:00"] * 2
    path = tmp_path / "load.csv"
    path.write_text("time,load\n" + "".join(f"2024-{t},{n}\n" for n, t in enumerate(times)))
    with pytest.raises(ValueError, match=r"line 4: .* give sort=true"):
        read_series(path, "load")
    with pytest.raises(ValueError, match=r"line 7: .* give check_time=false too"):
        read_series(path, "load", sort=True)
    series = read_series(path, "load", sort=True, check_time=False)
    assert series.values.ravel().tolist() == [2, 3, 0, 1, 4, 5]


@pytest.mark.parametrize("name", ["TRADING_PERIOD", "cell"])
def test_a_period_orders_the_rows_of_a_date_but_no_other_number_does(name, tmp_path):
    rows = (f"2024-05-0{day},{part},{day}{part}\n" for day in (1, 2) for part in (1, 2))
    (path := tmp_path / "load.csv").write_text(f"date,{name},load\n" + "".join(rows))
    if name == "cell":
        with pytest.raises(ValueError, match="pick one with where"):
            read_series(path, "load")
    else:
        assert read_series(path, "load").values.ravel().tolist() == [11, 12, 21, 22]


TRACE_ROWS = {
    "table": ("time,a,b\n", "2024-05-01 {0},-95,{1}\n"),
    "long": ("time,channel,level\n", "2024-05-01 {0},1,-95\n2024-05-01 {0},2,{1}\n"),
    "rtl_power": ("", "2024-05-01, {0}, 100000000, 100002000, 1000, 10, -95, {1}, {1}\n"),
}


@pytest.mark.parametrize("layout", TRACE_ROWS)
def test_a_trace_is_read_in_order_of_time_or_refused(layout, tmp_path):
    def read(lines, **options):
        (tmp_path / "band.csv").write_text(header + "".join(lines))
        return read_trace(tmp_path / "band.csv", threshold=-80, **options).idle.tolist()

    header, row = TRACE_ROWS[layout]
    rows = [row.format(f"10:0{n}:00", level) for n, level in enumerate((-60, -91, -62, -63, -94))]
    right = [[True, idle] for idle in (False, True, False, False, True)]
    assert read(rows) == read(rows[::-1]) == right
    assert read("".join(rows).splitlines(keepends=True)[::-1]) == right
    assert read(rows[::-1], check_time=False) == right[::-1]
    with pytest.raises(ValueError, match=r"line \d+: .*10:00:00' .* is not after .* Trace"):
        read(rows[1:] + rows[:1])


@pytest.mark.parametrize("header", ["time", "slot", "day"])
def test_a_trace_whose_times_fall_but_not_strictly_is_refused(header, tmp_path):
    rows = (f"{time},{-95 + 7 * n}\n" for n, time in enumerate((9, 8, 8, 7, 6)))
    (path := tmp_path / "band.csv").write_text(f"{header},a\n" + "".join(rows))
    with pytest.raises(ValueError, match=r"line 4: the time '8' .* is not before"):
        read_trace(path, threshold=-80)


def test_a_traces_times_may_repeat_and_pass_midnight(tmp_path):
    times = "23:59:58", "23:59:59", "23:59:59", "00:00:00", "00:00:01"
    rows = (f"{time},{-95 + 7 * n}\n" for n, time in enumerate(times))
    (path := tmp_path / "band.csv").write_text("time,a\n" + "".join(rows))
    assert read_trace(path, threshold=-80).idle.ravel().tolist() == [1, 1, 1, 0, 0]
