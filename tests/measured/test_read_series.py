"""`read_series`, and series in scenario files and settings."""

import pytest
from numpy.testing import assert_allclose

from cvno_gym import Scenario, Series, read_series
from cvno_gym.inner import with_settings

STACKED = "cell,time_interval,load\n7,100,1\n7,200,2\n9,100,3\n9,200,4\n"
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
        (STACKED, "load", {"where": {"cell": [9, "7"]}, "mean": 5}, [[6, 8], [2, 4]]),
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
            {"encoding": "utf-16"},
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
    ],
)
def test_what_is_read(read, text, columns, options, expected):
    assert_allclose(read(text, columns, **options), expected)


@pytest.mark.parametrize(
    ("text", "columns", "options", "message"),
    [
        (STACKED, "load", {}, "line 4: the time '100' .* where.* check_time=false"),
        (",cell,time,load\n0,7,10,1\n1,7,20,2\n2,9,10,3\n", "load", {}, "line 4: the time '10'"),
        ("day,x\n03.02.2024,1\n02.02.2024,2\n", "x", {}, "line 3: the time"),
        ("day,x\n2024-01-01,1\n2024-01-01,2\n", "x", {}, "line 3: the time"),
        (GAPS, "Price", {}, r"line 3: .* \(2 in all\): give missing"),
        ("load\n-\n2\n", "load", {"missing": "previous"}, "line 2: .*below the first row"),
        ("a,b\n1,2\n1,-3\n", "b", {}, "line 3: -3 is negative: give at_least=0"),
        ("a,b\n1,2\n1,inf\n", "b", {}, "line 3: inf is too large"),
        ("a,b\n1,2\n1,3\n1,4O\n1,5\n", "b", {}, "line 4: '4O' is not a number"),
        ('a,b\n1,950.5\n2,"1,020"\n', "b", {}, "line 3: '1,020' may be thousands"),
        ("a;b\n1;950,5\n2;1.020\n", "b", {}, "line 3: '1.020' may be thousands"),
        (STACKED, "lod", {}, "did you mean 'load'"),
        (STACKED, "load", {"where": {"cell": 8}}, "no row has 8 in column 'cell'"),
        (STACKED + "9,300,5\n", "load", {"where": {"cell": [7, 9]}}, "equally many rows"),
        (GAPS, "Price", {"missing": "zero"}, "missing must be one of"),
    ],
)
def test_what_is_refused(read, text, columns, options, message):
    with pytest.raises(ValueError, match=f"data.csv.*{message}"):
        read(text, columns, **options)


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
