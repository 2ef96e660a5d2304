"""A short form of `make survey`, on the two scenarios where training is likeliest to collapse."""

import runpy
from pathlib import Path

import numpy as np
import pytest

SURVEY = runpy.run_path(str(Path(__file__).parents[1] / "train/survey.py"))


@pytest.mark.release
@pytest.mark.parametrize("fixed", [1, 4], ids=["a deadline on six channels", "little power"])
def test_short_runs_come_near_the_controller_within_the_limits(fixed, tmp_path):
    survey = SURVEY["Survey"](steps=150_000, out=tmp_path)
    cells, passed = survey.row("short", SURVEY["FIXED"][fixed])
    assert passed, cells


def test_a_draw_is_seeded_and_gives_valid_scenarios_with_every_feature():
    first, again = ([SURVEY["drawn"](np.random.default_rng(n)) for n in range(60)] for _ in "12")
    assert first == again and len({case.scenario for case in first}) == 60
    assert len({case.preset for case in first}) == 8
