"""`read_series`, and series in scenario files and settings."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cvno_gym import Scenario, Series, read_series
from cvno_gym.files.scenario_file import with_settings

STACKED = "cell,time_interval,load\n7,100,1\n7,200,2\n9,100,3\n9,200,4\n"
LINKS = "cell,link,load\n7,up,1\n7,down,2\n9,up,3\n9,down,4\n"
GAPS = "Date,Price\n2024-01-01,2\n2024-01-02,\n2024-01-03,-\n2024-01-04,6\n"


@pytest.fixture
def read(tmp_path):
    def read(text, columns, encoding="utf-8", **options):
        (tmp_path / "data.csv").write_text(text, encoding)
        return read_series(tmp_path / "data.csv", columns, **options).values.T

    return read


@pytest.mark.parametrize(
    ("text", "columns", "options", "expected"),
    [
        (STACKED, "load", {"where": {"cell": 9}}, [[3, 4]]),
        (STACKED, "load", {"where": {"cell": [9, "7"]}, "mean": 5}, [[7.5, 10], [2.5, 5]]),
        (STACKED, 2, {"check_time": False}, [[1, 2, 3, 4]]),
        (GAPS, "Price", {"missing": "previous"}, [[2, 2, 2, 6]]),
        (GAPS, "Price", {"missing": "skip"}, [[2, 6]]),
        (GAPS, "Price", {"missing": 0.5}, [[2, 0.5, 0.5, 6]]),
        ("load\n-\n2\n-\n", "load", {"missing": 1}, [[1, 2, 1]]),
        ("id sinr(db)\n5C4D -10\n5C4D 20\n", "sinr(db)", {"decibels": True}, [[0.1, 100]]),
        ("a,b\n-3,1\n4,2\n", ["b", "a"], {"at_least": 0, "decimal": "."}, [[1, 2], [0, 4]]),
        (
            "Prices - daily\nTag;Preis\n31.01.2024;1,5\n01.02.2024;2,125\n",
            "Preis",
            {"encoding": "utf-8-sig"},
            [[1.5, 2.125]],
        ),
        (
            "day,x\n1/31/2024 11:30 AM,1\n1/31/2024 1:00 PM,2\n2/1/2024 12:00 AM,3\n",
            "x",
            {},
            [[1, 2, 3]],
        ),
        ("day,x\n30 Apr 2024,1\n1 May 2024,2\n", "x", {}, [[1, 2]]),
        ("a;b\n1;1,500\n2;2,250\n", "b", {"decimal": ","}, [[1.5, 2.25]]),
        ("a;b\n1;1,500\n2;2,250\n", "b", {"decimal": "."}, [[1500, 2250]]),
        ('a,b\n1,"2,310.75"\n2,"4,020"\n3,7.125\n', "b", {}, [[2310.75, 4020, 7.125]]),
        ("a;b\n1;3.100.200\n2;4.020\n3;7,125\n", "b", {}, [[3100200, 4020, 7.125]]),
        ("b\n3.100.200\n980\n970\n", "b", {}, [[3100200, 980, 970]]),
        ("a;b\n1;2 310,75\n2;4'020\n", "b", {}, [[2310.75, 4020]]),
        ('a,b\n1,£3.20\n2,"£1,100.00"\n3,-£2\n', "b", {"at_least": 1}, [[3.2, 1100, 1]]),
        ("a;Höhe\n1;3,20 €\n2;4 €\n", "HÖHE", {}, [[3.2, 4]]),
        ("a,p [W],note,more\n1,2,W\n2,3,W\n", "p [W]", {}, [[2, 3]]),
        ("a,Up,Down\nid,MB,MB\n1,2,3\n2,4,5\n", ["down", "up"], {}, [[3, 5], [2, 4]]),
        ("a,x,X\n1,2,3\n2,4,5\n", "X", {}, [[3, 5]]),
        ("mean load (kW)\n2\n3\n", "mean load (kW)", {}, [[2, 3]]),
        (LINKS, "load", {"where": {"Cell": 9, "link": "up"}}, [[3]]),
        (LINKS, "load", {"where": {"cell": [9, 7], "link": "down"}}, [[4], [2]]),
        ('a,b\n1,950.5\n2,"1,020"\n', "b", {}, [[950.5, 1020]]),
        ("a;b\n1;950,5\n2;1.020\n", "b", {}, [[950.5, 1020]]),
        ("hour,users\n1,20\n2,35\n", "users", {}, [[20, 35]]),
        ("Date,Price\n,$\n2024-01-01,2\n2024-01-02,3\n", "price", {}, [[2, 3]]),
        ("PRICES;\n2024;01;01;1;63.3;\n2024;01;01;2;50.1;\n*\n", 4, {}, [[63.3, 50.1]]),
        ("Mean Load\n2\n3\n", "mean_load", {}, [[2, 3]]),
        ('load\n2\n""\n3\n', "load", {"missing": 1}, [[2, 1, 3]]),
        ("site,load\nnorth,\nnorth,2\nnorth,3\n", "load", {"missing": 1}, [[1, 2, 3]]),
        ("area,load\nNA,1\nEU,2\nNA,3\n", "load", {"where": {"area": "NA"}}, [[1, 3]]),
        ("id,load\n007,1\n008,2\n007,3\n", "load", {"where": {"id": "007"}}, [[1, 3]]),
        (LINKS, "load", {"where": {"link": "DOWN"}}, [[2, 4]]),
        ("a,b\n1,3e9\n2,6e9\n", "b", {"mean": 1}, [[1, 2]]),
    ],
)
def test_what_is_read(read, text, columns, options, expected):
    assert_allclose(read(text, columns, **options), expected)


@pytest.mark.parametrize(
    ("text", "columns", "options", "message"),
    [
        (STACKED, "load", {}, "line 4: the time '100' .* where.* check_time=false"),
        (",cell,time,load\n0,7,10,1\n1,7,20,2\n2,9,10,3\n", "load", {}, "line 4: the time '10'"),
        ("day,x\n2024-01-01,1\n2024-01-01,2\n", "x", {}, "line 3: the time"),
        (GAPS, "Price", {}, r"line 3: .* \(2 in all\): give missing"),
        ("load\n-\n2\n", "load", {"missing": "previous"}, "line 2: .*below the first row"),
        ("a,b\n1,2\n1,-3\n1,4\n", "b", {}, "line 3: -3 is negative: give at_least=0"),
        (
            "a,b\n1,-60\n1,-3\n",
            "b",
            {},
            "line 2: -60 is negative: give decibels=true if it is in dB$",
        ),
        ("a,b\n1,-60\n1,-3\n", "b", {"at_least": 0}, "would flatten .* decibels=true"),
        ("a,b\n1,2\n1,3e9\n", "b", {}, "line 3: 3e.09 is too large: .* mean=1"),
        ("b\n0\n3\n", "b", {"mean": 1}, "a training part that is all 0"),
        ("a,b\n1,$2\n1,€3\n", "b", {}, "line 3: '€3' is in another currency"),
        ("$1,200.50\n$1,300.50\n", 0, {}, "line 1: .* may be one number or two"),
        ('a,b\n1,"1,200.5"\n2,"1.300,5"\n', "b", {}, "line 3: '1.300,5' is not a number"),
        ("a,b\n1,2 kW\n2,3 kW\n", "b", {}, "'2 kW' is not a number.* pandas.* Series"),
        ("a,b,c\n1,2.5\n2,3.5\n", "c", {}, "names 'c', but the rows end before.* pandas"),
        ("rx level tx\n1 2\n3 4\n", "level", {}, "no column is called 'level'"),
        ("a,xy,XY\n1,2,3\n2,4,5\n", "Xy", {}, "several columns are called 'Xy'"),
        (STACKED, "p [W]", {}, r"no column is called 'p \[W\]'"),
        ("a,Цена\n1,2\n3,4\n", "Цена", {"encoding": "cp1251"}, "save the file as UTF-8"),
        (LINKS, "load", {"where": {"cell": [7, 9], "link": ["up"]}}, "only one column"),
        ("a,b\n1,2\n1,inf\n", "b", {}, "line 3: inf is too large"),
        ("a,b\n1,2\n1,3\n1,4O\n1,5\n", "b", {}, "line 4: '4O' is not a number"),
        ('a,b\n1,950\n2,"1,020"\n', "b", {}, "line 3: '1,020' may be thousands"),
        ("a;b\n1;950,5\n2;10.25\n", "b", {}, "line 3: '10.25' is not a number with the decimal"),
        ("Power, kW\n2,5\n3,75\n", 0, {}, "line 2: '2,5' may be one number or two"),
        ("a,b\n1,2.5\n2,3,5\n3,4.5\n4,5.5\n", "b", {}, "line 3: '2,3,5' has 3 cells"),
        ("a,b\n1,2,5\n2,3.5\n3,4.5\n4,5.5\n", "b", {}, "line 2: '1,2,5' has 3 cells"),
        ("a b c\n1 2 3\n2 4\n3 4 5\n4 5 6\n", "b", {}, "line 3: '2 4' has 2 cells"),
        ('a,b\n1,x\n2,"y\n3,z"\n4,x\n5,y\n', "a", {}, "line 3: .* opens a quote"),
        ("id,b\n1,2\n2,3\n3,4\n4,1\nTotal,10\n", "b", {}, "line 6: 'Total' is not data"),
        ("a,b\n1,2\n\n# pause\n2,x\n3,4\n4,5\n", "b", {}, "line 5: 'x' is not a number"),
        (LINKS + "9,Up,5\n", "load", {"where": {"link": "up"}}, "line 6: 'Up' may or may not"),
        (STACKED, "lod", {}, "did you mean 'load'"),
        (STACKED, "load", {"where": {"cell": 8}}, "no row has 8 in column 'cell'"),
        (STACKED + "9,300,5\n", "load", {"where": {"cell": [7, 9]}}, "equally many rows"),
        (GAPS, "Price", {"missing": "zero"}, "missing must be one of"),
    ],
)
def test_what_is_refused(read, text, columns, options, message):
    with pytest.raises(ValueError, match=f"data.csv.*{message}"):
        read(text, columns, **options)


def test_a_long_number_is_read_to_its_last_digit(read):
    values = np.random.default_rng(0).uniform(0, 300, 200).tolist()
    assert read("load\n" + "".join(f"{value!r}\n" for value in values), "load").tolist() == [values]


LOAD = np.random.default_rng(0).uniform(20, 60, (30, 2))
HOURS = pd.date_range("2024-01-01", periods=30, freq="h")


@pytest.mark.parametrize("names", [[0, 1], [5161, 5259]])
@pytest.mark.parametrize("index", [HOURS, range(30)])
def test_a_header_of_numbers_above_an_index_is_a_header(read, index, names):
    text = pd.DataFrame(LOAD, index, names).to_csv(lineterminator="\n")
    assert_allclose(read(text, list(map(str, names))), LOAD.T)


@pytest.mark.parametrize("names", [[0, 1], [5161, 5259], [31, 42], [0]])
def test_a_header_of_numbers_alone_is_never_a_row(read, names):
    load = LOAD[:, : len(names)]
    text = pd.DataFrame(load, columns=names).to_csv(index=False, lineterminator="\n")
    with pytest.raises(ValueError, match=r"line 1: .* looks like a header: give first_line=2"):
        read(text, 0)
    assert_allclose(read(text, 0, first_line=2)[0], load[:, 0])


@pytest.mark.parametrize("options", [{}, {"first_line": 2}])
@pytest.mark.parametrize("top", [";1;2;3", "Hour;1;2;3", ";H1;H2;H3", "Day;00:00;01:00;02:00"])
def test_a_report_with_hours_across_the_top_is_no_series(read, top, options):
    rows = "North;71,2;65,9;60,4\nSouth;73,5;65,9;61,0\nEnergy;9120,4;8870,1;8511,6\n"
    with pytest.raises(ValueError, match=r"across the top .* transpose.* DataFrame to Series"):
        read(f"{top}\n{rows}", 1, **options)


@pytest.mark.parametrize("part", ["train", "evaluation", "all"])
def test_the_rows_for_scoring_do_not_change_those_for_training(read, part):
    for later in 5, 50:
        text = f"load\n2\n4\n6\n{later}\n"
        values = read(text, "load", mean=2, train_share=0.75, part=part)
        assert values.tolist() == [[1, 2, 3, later / 2]]


def test_a_scenario_file_and_settings_take_a_path(tmp_path):
    (tmp_path / "load.csv").write_text(STACKED)
    text = '[demand_series]\npath = "load.csv"\ncolumns = "load"\nwhere = { cell = 9 }\n'
    (tmp_path / "s.toml").write_text(text)
    s = Scenario.load(tmp_path / "s.toml")
    assert s.demand_series == Series([3, 4])

    settings = [f"path={tmp_path / 'load.csv'}", "columns=load", "where.cell=9"]
    assert with_settings(Scenario(), [f"demand_series.{setting}" for setting in settings]) == s
    assert with_settings(s, ["demand_series.slots_per_row=6"]).demand_series == Series([3, 4], 6)
    assert with_settings(s, ["demand_series=none"]) == Scenario()
    with pytest.raises(ValueError, match="give columns, of column 'cell'"):
        with_settings(s, [f"gain_series.{settings[0]}"])


@pytest.mark.parametrize("header", ["", "price\n"])
def test_a_number_with_a_comma_for_its_thousands_is_not_read_as_its_first_digit(header, tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text(header + "1,204.50\n1,317.25\n2,001.00\n1,998.75\n")
    with pytest.raises(ValueError, match="one number or two"):
        read_series(path, 0)
    assert read_series(path, 0, decimal=".", check_time=False).values.sum() == 5


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("870 2.150 3.400 640", None),
        ("1.870 2.150 3.400 1.640", [1.87, 2.15, 3.4, 1.64]),
        ("2 2.150 3.4 1", [2, 2.15, 3.4, 1]),
        ("1870 2.150 3.400 640", None),
        ("12 12.125 13 11.875", [12, 12.125, 13, 11.875]),
    ],
)
def test_a_point_among_large_whole_numbers_may_group_thousands(cells, values, tmp_path):
    rows = (f"0{day}.05.2024;{cell}\n" for day, cell in enumerate(cells.split(), 1))
    (path := tmp_path / "users.csv").write_text("Tag;Zahl\n" + "".join(rows))
    if values is None:
        with pytest.raises(ValueError, match=r"line 3: '2\.150' may be thousands: give decimal"):
            read_series(path, "Zahl")
        assert read_series(path, "Zahl", decimal=",").values[1] == 2150
    else:
        assert read_series(path, "Zahl").values[:, 0].tolist() == values


@pytest.mark.parametrize(
    ("stamp", "cause"),
    [
        ("2024-01-01 00:02", None),
        ("2024-01-01T01:02:00+01:00", None),
        ("2024-01-01T00:02:00+01:00", "is not after"),
        ("2024-01-01 00:01", "is not after"),
        ("2024-13-45 00:02", "cannot be read"),
        ("-", "cannot be read"),
        ("", "cannot be read"),
    ],
)
def test_one_odd_stamp_among_iso_ones_is_judged_as_written(stamp, cause, tmp_path):
    stamps = [f"2024-01-01 00:{minute:02}Z" for minute in range(60)]
    stamps[2], path = stamp, tmp_path / "series.csv"
    path.write_text("time,x\n" + "".join(f"{text},{n}\n" for n, text in enumerate(stamps)))
    if cause is None:
        assert read_series(path, "x").values.ravel().tolist() == list(range(60))
    else:
        with pytest.raises(ValueError, match=f"line 4: the time '{re.escape(stamp)}' .* {cause}"):
            read_series(path, "x")
