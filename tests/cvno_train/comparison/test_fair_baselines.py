"""Baselines are tuned under every limit, and a table says when that leaves none to trust."""

import math

import numpy as np
import pytest

from comparing import LEASING, fixed, rough, rows
from cvno_baselines import PMC, LeaseOnly, PMCPlus, best_V, evaluate
from cvno_baselines.controllers.pmc import roughly_warm_pmc
from cvno_baselines.controllers.tuning.one_setting import Merit, _best_rung
from cvno_gym import scenario_of

pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")


@pytest.mark.parametrize("window", [range(-47, -42), range(-9, -4), range(21, 26), range(0)])
def test_the_search_finds_the_best_rung_within_a_limit_wherever_that_is_kept(window):
    def merit(rung):
        slack = 0.0 if rung in window else -1 - 0.01 * abs(rung)  # It looks easiest at the best.
        return Merit(slack, 100 - abs(rung))

    expected = max(window or [0], key=lambda rung: merit(rung).score)
    assert _best_rung(merit, range(-80, 81), 16, 8) == expected


def test_a_setting_that_scores_less_than_selling_nothing_keeps_no_limit():
    s = LEASING.replace(extra_costs={"rent": lambda slots: np.full(len(slots.price), 2.0)})
    assert Merit.of(s, 0.1, -1.9, [0.5]).slack == 0
    assert Merit.of(s, 0.1, -2.1, [0.5]).slack == -math.inf


@pytest.mark.slow
def test_pmc_is_tuned_under_a_drop_limit():
    s = scenario_of("small").replace(deadlines=4, drop_limits=0.025)
    values = best_V(s, 0.1, roughly_warm_pmc), 6, 10.5
    tuned, smaller, larger = (evaluate(PMC(s, V, warm_start=True), s, 0.1) for V in values)
    assert tuned.keeps_limits and larger.verdict == "breaks"
    assert smaller.score.mean < tuned.score.mean < larger.score.mean


@pytest.mark.slow
@pytest.mark.parametrize("controller", [PMCPlus, LeaseOnly])
def test_no_V_of_a_grid_keeps_an_extra_limit_at_a_better_score(controller):
    s = scenario_of("small").replace(extra_limits={"sales": (lambda x: x.arrivals.sum(1), 4.0)})

    def result(V):
        return evaluate(controller(s, V), s, 0.1, seeds=8, slots=8000)

    grid = [result(V) for V in 100 * 2.0 ** np.arange(-7, 1)]
    best = max(each.score.mean for each in grid if each.extra_ratio["sales"].mean < 1)
    assert best < max(each.score.mean for each in grid) - 0.2
    tuned = result(best_V(s, 0.1, controller))
    assert tuned.extra_ratio["sales"].mean < 1.05 and tuned.score.mean > best - 0.05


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
