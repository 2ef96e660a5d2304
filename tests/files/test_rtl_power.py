import re

import pytest

from cvno_gym import read_trace

SCAN = [
    "2024-05-01, 10:00:00, 100000000, 102000000, 1000000.00, 8, -30.00, -10.00, -10.00",
    "2024-05-01, 10:00:00, 102000000, 104000000, 1000000.00, 8, -20.00, -30.00, -30.00",
    "2024-05-01, 10:00:10, 100000000, 102000000, 1000000.00, 8, -30.00, -18.00, -18.00",
    "2024-05-01, 10:00:10, 102000000, 104000000, 1000000.00, 8, -16.00, -inf, -inf",
]
IDLE = [[1, 0, 1, 1], [1, 0, 0, 1]]
LOST = {"missing": "busy"}


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        (tmp_path / "scan.csv").write_text("\n".join(lines))
        trace = read_trace(tmp_path / "scan.csv", **{"threshold": -20, "train_share": 1, **options})
        return trace.idle.astype(int).tolist()

    return read


@pytest.mark.parametrize(
    "lines",
    [
        pytest.param(SCAN, id="last level twice"),
        pytest.param([line.rpartition(",")[0] for line in SCAN], id="last level once"),
        pytest.param([*SCAN, SCAN[0], SCAN[1][:50]], id="stopped in a sweep"),
        pytest.param([*SCAN, SCAN[0], SCAN[1][:-4]], id="stopped in the last number"),
        pytest.param([SCAN[3], *SCAN], id="starts in a sweep"),
        pytest.param([line.replace(", ", ";").replace(".", ",") for line in SCAN], id="semicolons"),
        pytest.param(["date,time,low,high,step,samples,dB", *SCAN], id="header"),
    ],
)
def test_sweeps_are_slots_and_bins_are_channels(read, lines):
    assert read(lines) == IDLE


def test_each_line_is_a_sweep_when_there_is_one_hop(read):
    assert read(SCAN[1::2]) == [[1, 1], [0, 1]]


def test_bins_beyond_a_cropped_hop_are_left_out(read):
    hop = "2024-05-01, 10:00:00, 100000000, 102000000, 1000000.00, 8, "
    assert read([hop + "0, -30, -10, 0, 0", hop + "0, -10, -30, 0, 0"]) == [[1, 0], [0, 1]]


@pytest.mark.parametrize(("lost", "slot"), [(0, [0, 0, 1, 1]), (1, [1, 0, 0, 0])])
def test_a_lost_line_is_missing_and_shifts_nothing(read, lost, slot):
    assert read([*SCAN, SCAN[1 - lost], *SCAN[2:]], **LOST) == [*IDLE, slot, IDLE[1]]


@pytest.mark.parametrize("repeats", [0, 1])
def test_bins_finer_than_the_printed_step_are_counted(read, repeats):
    def line(busy):
        levels = [10 if place == busy else -30 for place in range(512 + repeats)]
        return f"2024-05-01, 10:00:00, 14000000, 14000125, 0.24, 8, {str(levels)[1:-1]}"

    assert read([line(255), line(256)], channels=2) == [[0, 1], [1, 0]]
    assert len(read([line(255), line(256)])[0]) == 512


def test_hackrf_sweeps_interleaved_hops_are_sorted(read):
    lines = [
        f"2024-05-01, 10:00:0{slot}.25, {low}000000, {low + 5}000000, 5000000.00, 20, "
        + ("-10.00" if low == busy else "-70.00")
        for slot, busy in enumerate([2410, 2405])
        for low in (2400, 2410, 2405, 2415)
    ]
    assert read(lines) == [[1, 1, 0, 1], [1, 0, 1, 1]]


def test_a_range_of_frequencies(read):
    assert read(SCAN, frequencies=(101e6, 103e6)) == [[0, 1], [0, 0]]


def test_bins_merge_by_mean_power(read):
    # The means are -12.97, -22.60; -20.74, -19.01. Maxima, or means of dB, would differ.
    assert read(SCAN, channels=2) == [[0, 1], [1, 0]]


@pytest.mark.parametrize("gap", ["nan", "-nan", "-nan(ind)", "-1.#J"])
def test_a_level_that_is_not_a_number_needs_a_decision(read, gap):
    lines = [*SCAN[:3], SCAN[3].replace("-16.00", gap)]
    with pytest.raises(ValueError, match="line 4: a value is empty or NaN"):
        read(lines)
    assert read(lines, missing="idle") == [[1, 0, 1, 1], [1, 0, 1, 1]]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (SCAN[:2], {}, "at least 2 sweeps"),
        (SCAN + SCAN[3:] + SCAN, LOST, "line 5: the hop from 102,000,000 Hz breaks the order"),
        (
            SCAN + SCAN[1::-1] + SCAN[2:],
            LOST,
            "line 6: the hop from 100,000,000 Hz breaks the order",
        ),
        ([SCAN[1].replace(" 10", " 20"), *SCAN], LOST, "line 1: the hop from 202,000,000 Hz"),
        (SCAN + SCAN[1:] + SCAN, {}, "line 5: a value is empty or NaN, or its line is lost"),
        ([line + ", 1, 2, 3" for line in SCAN], {}, "6 levels, but its hop has 2 bins"),
        (SCAN, {"frequencies": (100, 104)}, "in Hz, within the scan's 100,000,000 to 104,000,000"),
        (SCAN, {"channels": 5}, "leave a channel empty"),
        (SCAN, {"columns": [6]}, "output, to which columns does not apply: use frequencies"),
        (["-90", "-10"], {"format": "rtl_power"}, "line 1: rtl_power writes date, time"),
    ],
)
def test_faults_are_named(read, lines, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(lines, **options)


def test_the_format_can_be_overruled(read):
    assert read(SCAN, format="table", columns=[6]) == [[1], [1], [1], [0]]
