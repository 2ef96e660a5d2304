"""Baselines are tuned under every limit, and a table says when that leaves none to trust."""

import pytest

from comparing import fixed, rough, rows
from cvno_gym import scenario_of

pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")


@pytest.mark.slow
def test_under_a_limit_that_the_controllers_cannot_keep_no_loser_is_ranked_and_the_table_warns():
    gap = {"gap": (lambda slots: abs(slots.price[:, 0] - slots.price[:, 1]), 0.002)}
    s = scenario_of("multi").replace(gain_scale=(2, 6), extra_limits=gap)
    comparison = rough({"fixed": fixed}, s, seeds=8, burn_in=1500, shipped=False)
    ranked = [row for row in comparison.results["agents"] if row["rank"]]
    assert ranked and all(row["score"]["mean"] >= 0 for row in ranked)
    for text in (str(comparison), comparison.records()[0]["notes"]):
        assert "no fair baseline" in text and "Solver" in text


def test_a_table_whose_best_controller_leads_does_not_warn():
    comparison = rough()
    assert rows(comparison.results)["PlaceholderPMC"]["rank"] == 1
    assert "no fair baseline" not in str(comparison)
