import re

import pandas as pd
import pytest

from cvno_gym import Trace, read_trace

IDLE = [[True, False], [False, False], [True, True], [False, True]]
FLAGS = {"one_means": "busy"}
DBM = {"threshold": -85}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_trace(tmp_path / "t.csv", **{"train_share": 1, **options}).idle.tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n1,1\n0,0\n1,0",
        "0 1\n1  1\n 0\t0\n1 0 \n\n\n",
        "sep=;\r\na;b;\r\n0;1;\r\n1;1;\r\n;;\r\n0;0;\r\n1;0;\r\n",
        '"a","b"\n"0","1"\n"1","1"\n"0","0"\n"1","0"\n',
        "Roof scan, run 3, 2024\n\nslot,a,b\n1,0,1\n2,1,1\n3,0,0\n4,1,0\n",
        "first,second\n0,1\n1,1\n0,0\n1,0\n",
        "hour,minute,a,b\n9,58,0,1\n9,59,1,1\n10,0,0,0\n10,1,1,0\n",
        "0,0,1\n1,1,1\n2,0,0\n3,1,0\n",
        "0.0,0,1\n0.25,1,1\n0.5,0,0\n0.75,1,0\n",
        ",0,1\n0,False,True\n1,True,True\n2,False,False\n3,True,False\n",
        "# a b\n0.0e+00 1.0e+00\n1.0e+00 1.0e+00\n# pause\n0.0e+00 0.0e+00\n1.0e+00 0.0e+00\n",
        "slot,a,b,note\n1,0,1,ok\n2,1,1,ok\n3,0,0,door open\n4,1,0,\n",
        "```\na,b\n0,1\n1,1\n0,0\n1,0\n```\n",
        "0;1;\n1;1;\n0;0;\n1;0;\n*\n",
    ],
)
def test_flags_as_people_save_them(read, text):
    assert read(text, one_means="busy") == IDLE


@pytest.mark.parametrize(
    "text",
    [
        "-90.5,-70\n-84.9,-60\n-85,-99\n-80,-inf\n",
        "-90,5;-70\n-84,9;-60\n-85;-99\n-80;-91\n",
        "-90,5 -70,0\n-84,9 -60,0\n-85,0 -99,0\n-80,0 -91,0\n",
        '"-90,5",-70\n"-84,9",-60\n-85,-99\n"-80,1",-91\n',
        "−90.5\t−70\n−84.9\t−60\n−85\t−99\n−80\t−91\n".encode("utf-8-sig"),
        "Meßreihe\na;b\n-90;-70\n-84;-60\n-85;-99\n-80;-91\n",
        "time,a,b\n,dBm,dBm\n9:00,-90,-70\n9:01,-84,-60\n9:02,-85,-99\n9:03,-80,-91\n",
        "slot,a,b\n-,dBm,dBm\n1,-90,-70\n2,-84,-60\n3,-85,-99\n4,-80,-91\n",
        "site,time,a,b\nroof,1,-90,-70\nroof,2,-84,-60\nroof,3,-85,-99\nroof,4,-80,-91\n",
        "time,2412,2417\n0.1,-90,-70\n0.2,-84,-60\n0.2,-85,-99\n0.4,-80,-91\n",
        "1,-90,-70\n2,-84,-60\n3,-85,-99\n4,-80,-91\n",
        "1.5.24 9:00,-90,-70\n1.5.24 9:01,-84,-60\n1.5.24 9:02,-85,-99\n1.5.24 9:03,-80,-91\n",
    ],
)
def test_readings_are_busy_above_the_threshold(read, text):
    assert read(text, threshold=-85) == IDLE


def test_one_may_mean_idle(read):
    assert read("1,0\n0,0\n1,1\n0,1\n", one_means="idle") == IDLE


def test_a_channel_that_turns_busy_once_is_not_an_index(read):
    assert read("0,1\n0,0\n1,1\n", **FLAGS) == [[True, False], [True, True], [False, False]]


def test_a_long_rising_column_is_a_clock(read):
    rows = "".join(f"{1.7e9 + slot**2},{-90 + 10 * (slot % 2)}\n" for slot in range(12))
    assert read(rows, **DBM) == [[True], [False]] * 6


@pytest.mark.parametrize(
    ("text", "message", "option", "idle"),
    [
        ("-90,5\n-80,5\n", "line 1: '-90,5' may be one number or two", {"decimal": ","}, [1, 0]),
        ("2412\n-90\n-80\n", "line 1: '2412' looks like a header", {"first_line": 2}, [1, 0]),
        ("5\n-90\n-80\n", "first_line=1 if it is data", {"first_line": 1}, [0, 1, 0]),
        ("a,-3\n9:00,-90\n9:01,-80\n", "line 1: 'a,-3' has both", {"first_line": 2}, [1, 0]),
        ("time,a\nMon 1,-90\nMon 2,-80\n", "cannot be read", {"check_time": False}, [1, 0]),
        ("-90\n\nnan\n-80\n", "line 3: a value is empty or NaN", {"missing": "busy"}, [1, 0, 0]),
        ("-90\n#N/A\n-80\n", "line 2: a value is empty or NaN", {"missing": "idle"}, [1, 1, 0]),
        ("f,p\n868,-90\n868,-80\n", "column 'f' is never negative", {"columns": "p"}, [1, 0]),
        ("-90,5 V\n-80,4 V\n", "has both words and numbers", {"columns": [0]}, [1, 0]),
        ("north,-90\nsouth,-80\n", "each row has a name", {"columns": 1}, [1, 0]),
        ("a,b\n-90,\n-80,\n", "column 'b' has no values", {"columns": ["a"]}, [1, 0]),
    ],
)
def test_what_is_ambiguous_is_refused_until_an_option_settles_it(read, text, message, option, idle):
    with pytest.raises(ValueError, match=re.escape(message)) as refusal:
        read(text, **DBM)
    assert f"{next(iter(option))}=" in str(refusal.value)
    assert read(text, **DBM, **option) == [[bool(state)] for state in idle]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0\n1\n", {}, "give either one_means"),
        ("0\n1\n", FLAGS | DBM, "give either one_means"),
        ("0\n1\n", {"one_means": "bussy"}, "did you mean 'busy'?"),
        ("nan\nnan\n", DBM | {"columns": 0}, "every reading is empty"),
        ("time,channel\n9:00,6\n9:01,1\n", DBM, "'channel' is named like a frequency"),
        ("1\n0\n", DBM, "no readings but 0 and 1"),
        ("0\n1\n", FLAGS | {"channels": 2}, "plain table, to which channels does not apply"),
        ("a\n0\n2\n1\n", FLAGS, "t.csv, line 3: 2 is neither 0 nor 1"),
        ("0,1\n1\n0,0\n1,1\n", FLAGS, "line 2: '1' has 1 cells, but most rows have 2"),
        ("0,1\n1,0,1\n0,0\n1,1\n", FLAGS, "line 2: '1,0,1' has 3 cells"),
        ("rssi\n-9O\n-80\n-90\n", DBM, "line 2: '-9O' is not a number"),
        ("rssi\nabout -90\n-80\n-90\n", DBM, "line 2: 'about -90' has 2 cells"),
        ("9:00,-90\n9:01,-80\n9:02,-80\n9:03,-70\nMean,-80\n", DBM, "line 5: 'Mean' is not data"),
        ("0,1,2\n-90,-80,-70\n-80,-90,-70\n", DBM, "line 1: '0,1,2' looks like a header"),
        (b"\x8190\n\x8180\n", DBM, "save the file as UTF-8"),
        ("ab,cd\n0,1\n1,1\n", FLAGS | {"columns": ["abc"]}, "did you mean 'ab'?"),
        ("0,1\n1,1\n", FLAGS | {"columns": [1, 2]}, "whole number in [0, 1], not 2"),
        ("0,1\n1,1\n", FLAGS | {"columns": "1-2"}, "positions from 0 to 1, or a range"),
        ("0,1\n1,1\n", FLAGS | {"columns": "1-0"}, "or a range as first-last"),
        ("t,0,1,2\n0,0,1,1\n1,1,1,0\n", FLAGS | {"columns": "1-2"}, "may mean names or positions"),
        ("t,1,6\n9:00,-90,-80\nt,1,6\n" + "9:01,-80,-90\n" * 3, DBM, "line 3: the time 't'"),
        ("-90\n-80\n" * 6 + "-9", DBM, "line 13: the file seems to stop inside this row"),
        ("0,1\nTrue,False\nFalse,False\nTrue,True\n", FLAGS, "line 1: '0,1' looks like a header"),
        ("time,node,p\n" + "9:00,a,-90\n9:00,b,-70\n9:00,b,-80\n" * 3, DBM, "may not be a slot"),
        ("-90\n*\n-80\n-70\n", DBM, "line 2: '*' is not a number"),
        ("0\n1\n0\n", FLAGS | {"train_share": 0.5}, "fewer than 2 of the 3 slots in one part"),
        ("-90\n-80\n", {"threshold": 85}, "every slot idle: give one within the readings, which"),
        ("-90\n-80\n", {"threshold": -80}, "every slot idle"),
        ("-90\n-80\n", {"threshold": -91}, "every slot busy"),
        ("\n", FLAGS, "no rows of data"),
        ("a,b\n", FLAGS, "no rows of numbers"),
        ("a,b\n0,1\n", FLAGS, "at least 2 slots"),
        pytest.param(("0," * 4097 + "\n") * 2, FLAGS, "limit is 4,096", id="wide"),
    ],
)
def test_faults_are_named(read, text, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(text, **options)


def test_columns_come_in_the_order_asked_for(read):
    assert read("x,b,a\n7,1,0\n3,1,1\n9,0,0\n2,0,1\n", columns=["a", 1], **FLAGS) == IDLE


@pytest.mark.parametrize(
    ("columns", "positions"),
    [
        ("1-3", [1, 2, 3]),
        ("4, 0-1", [4, 0, 1]),
        ("[0-1,3]", [0, 1, 3]),
        (["3-4", 0], [3, 4, 0]),
        ("2412-2417", [3, 4]),
        ("a-b-2412", [2, 3]),
        ("0-2", [1]),
        ("a-b,0-2", [2, 1]),
    ],
)
def test_columns_take_ranges_but_a_name_comes_first(read, columns, positions):
    rows = [",".join("01"[row == column] for column in range(5)) for row in range(5)]
    idle = read("\n".join(["a,0-2,a-b,2412,2417", *rows]), columns=columns, first_line=2, **FLAGS)
    assert [channel.index(False) for channel in zip(*idle, strict=True)] == positions


def test_a_file_may_be_too_large(read, monkeypatch):
    monkeypatch.setattr("cvno_gym.files.tables.table.MAX_TABLE_BYTES", 2)
    with pytest.raises(ValueError, match="12 bytes"):
        read("0,1\n1,1\n0,0\n", **FLAGS)


def test_a_refused_layout_can_be_given_as_a_dataframe(read, tmp_path):
    with pytest.raises(ValueError, match="give a DataFrame to Trace"):
        read("a,b\nidle,busy\nbusy,busy\nidle,idle\nbusy,idle\n", **FLAGS)
    assert Trace(pd.read_csv(tmp_path / "t.csv") == "idle").idle.tolist() == IDLE
