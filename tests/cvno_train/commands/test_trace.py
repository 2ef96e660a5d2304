"""`cvno trace`, and its picture."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from cvno_gym import Scenario, Trace
from cvno_gym.files.scenario_file import with_settings
from cvno_train.reports.occupancy import occupancy_figure

TABLE = (
    "time,n,a,b,c\n9:00,1,-90,-70,-91\n9:01,2,-90,-90,-92\n9:02,3,-70,-70,-91\n9:03,4,-90,-70,-70\n"
)


def test_it_tells_what_was_read_and_what_was_not(cvno):
    Path("roof.csv").write_text(TABLE)
    out = cvno("trace", "roof.csv", "--threshold", -80)
    assert [" ".join(line.split()) for line in out.splitlines()[1:-1]] == [
        "Slots: 4",
        "Channels: 3",
        "Used: a, b, c",
        "Skipped: time, n: a time or a counter",
        "Part Slots Idle Busiest channel Idlest channel",
        "train 2 83.3% 50.0% 100.0%",
        "evaluation 2 33.3% 0.0% 50.0%",
    ]
    with Image.open("results/occupancy.png") as picture:
        assert picture.format == "PNG"


def test_times_in_disorder_are_refused_unless_the_check_is_off(cvno):
    Path("roof.csv").write_text(TABLE.replace("9:02", "8:02"))
    words = "trace", "roof.csv", "--threshold", -80
    assert "line 4" in cvno(*words, fails=True)
    assert "Slots: 4" in cvno(*words, "--no-check-time")


def test_a_range_of_columns_means_the_same_everywhere(cvno):
    Path("roof.csv").write_text(TABLE)
    Path("roof.toml").write_text('[trace]\npath = "roof.csv"\nthreshold = -80\ncolumns = "3-4"')
    assert "Used: b, c\n" in cvno("trace", "roof.csv", "--threshold", -80, "--columns", "3-4")
    settings = ["trace.path=roof.csv", "trace.threshold=-80", "trace.columns=3-4"]
    for scenario in with_settings(Scenario(), settings), Scenario.load("roof.toml"):
        assert scenario.trace.idle.astype(int).tolist() == [[0, 1], [1, 1], [0, 1], [0, 0]]


def test_it_does_not_write_over_a_users_file(cvno):
    Path("roof.png").write_text(TABLE)
    words = "trace", "roof.png", "--threshold", -80, "--out"
    assert "will not replace roof.png" in cvno(*words, "roof.png", fails=True)
    assert ".png or .pdf" in cvno(*words, "roof.csv", fails=True)


def test_the_picture_averages_a_long_recording_and_marks_the_split():
    slots = np.arange(4000)
    idle = np.column_stack([slots < 1000, slots % 2 == 0])
    band, share = occupancy_figure(Trace(idle, train_share=0.25)).axes[:2]
    busy = band.collections[0].get_array()
    np.testing.assert_array_equal(busy, [np.arange(400) >= 100, np.full(400, 0.5)])
    assert share.patches[0].get_data().values[[0, -1]] == pytest.approx([0.75, 0.25])
    assert band.lines[0].get_xdata()[0] == 1000
    assert band.get_title("right") == "Evaluation: 25.0% idle"
