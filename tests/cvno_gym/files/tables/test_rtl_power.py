import re

import pytest

from cvno_gym import read_trace

SCAN = [
    "2024-05-01, 10:00:00, 100000000, 102000000, 1000000.00, 8, -30.00, -10.00, -10.00",
    "2024-05-01, 10:00:00, 102000000, 104000000, 1000000.00, 8, -20.00, -30.00, -30.00",
    "2024-05-01, 10:00:00, 100000000, 102000000, 1000000.00, 8, -30.00, -18.00, -18.00",
    "2024-05-01, 10:00:00, 102000000, 104000000, 1000000.00, 8, -16.00, -inf, -inf",
]
"""Two sweeps in the same second, so that the tests may join their lines in any order."""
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
        (
            [SCAN[1].replace(" 102", " 202").replace(" 104", " 204"), *SCAN],
            LOST,
            "line 1: the hop from 202,000,000 Hz",
        ),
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


def hop(levels, high=100_800_000, step="100000.00", low=100_000_000):
    """Return four sweeps of one line each, and the final line break."""
    return [*[f"2025-02-03, 09:00:00, {low}, {high}, {step}, 16, {levels}"] * 4, ""]


@pytest.mark.parametrize("missing", ["idle", "busy"])
@pytest.mark.parametrize("last_four", ["-40, -40, -40, -40", "-40, nan, -40, -40", "-40, -41, , "])
def test_a_merged_channel_takes_the_bins_that_are_there(read, last_four, missing):
    lines = hop(f"10, 10, nan, 10, {last_four}")
    assert read(lines, channels=2, missing=missing) == [[0, 1]] * 4
    with pytest.raises(ValueError, match="line 1: a value is empty or NaN"):
        read(lines, channels=2)


def test_a_missing_bin_does_not_lower_the_mean_power(read):
    assert read(hop("-19, nan, nan, nan, -21, -21, -21, -21"), channels=2, missing="idle")[0] == [
        0,
        1,
    ]


@pytest.mark.parametrize("missing", ["idle", "busy"])
def test_only_a_merged_channel_without_any_bin_is_missing(read, missing):
    lines = hop("nan, nan, 10, nan, -40, -40, -40, -40")
    assert read(lines, channels=4, missing=missing)[0] == [missing == "idle", 0, 1, 1]


def test_a_gap_in_a_merged_channel_is_named_by_its_own_line(read):
    with pytest.raises(ValueError, match="line 4: a value is empty or NaN"):
        read([*SCAN[:3], SCAN[3].replace("-16.00", "nan")], channels=1)


@pytest.mark.parametrize(
    ("levels", "last_is_idle"),
    [
        pytest.param("10, -41, -42, -43, -44, -45, -46, ", 0, id="empty"),
        pytest.param("10, -40, -40, -40, -40, -40, -40, ", 0, id="empty after equal levels"),
        pytest.param("10, -41, -42, -43, -44, -45, -46, , ", 0, id="empty twice"),
        pytest.param("10, -41, -42, -43, -44, -45, -46, -47, , ,", 1, id="padded"),
        pytest.param("10, -41, -42, -43, -44, -45, -46, -47, -47,", 1, id="repeated and padded"),
        pytest.param("-40, 10, -41, -42, -43, -44, -45, -46, -47, ", 1, id="cropped and empty"),
        pytest.param("-40, 10, -41, -42, -43, -44, -45, -46, -47, nan", 1, id="cropped and NaN"),
    ],
)
def test_an_empty_last_column_shifts_no_bin(read, levels, last_is_idle):
    assert read(hop(levels), missing="busy") == [[0, 1, 1, 1, 1, 1, 1, last_is_idle]] * 4
    assert read(hop(levels), missing="busy", frequencies=(100e6, 100.2e6))[0] == [0, 1]
    if not last_is_idle:
        with pytest.raises(ValueError, match="line 1: a value is empty or NaN"):
            read(hop(levels))


@pytest.mark.parametrize("filled", [0, 3])
def test_a_last_column_that_is_mostly_empty_is_read(read, filled):
    lines = hop("10, -41, -42, -43, -44, -45, -46, ")
    lines[filled] += "-47"
    assert [slot[7] for slot in read(lines, missing="busy")] == [n == filled for n in range(4)]


def test_a_gap_in_the_repeated_level_shifts_no_bin(read):
    lines = hop("10, -41, -42, -43, -43", high=100_300_000)
    lines[1] = lines[1].removesuffix("-43") + "nan"
    assert read(lines) == [[0, 1, 1]] * 4


@pytest.mark.parametrize(("bins", "span", "step"), [(512, 125, "0.24"), (1024, 3906, "3.81")])
@pytest.mark.parametrize("last", ["-41", "", "-41, -41"])
def test_a_coarse_step_shifts_no_bin(read, bins, span, step, last):
    levels = ", ".join(["10", *["-40", "-42"] * (bins // 2 - 1), last])
    (slot, *_) = read(hop(levels, 100_000_000 + span, step), missing="idle")
    assert slot == [0] + [1] * (bins - 1)


def test_a_line_with_too_few_levels_is_refused(read):
    with pytest.raises(ValueError, match="7 levels, but its hop has 8 bins"):
        read(hop("10, -41, -42, -43, -44, -45, -46"), missing="idle")
