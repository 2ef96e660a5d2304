"""The searches for one setting and for many, on functions whose best point is known."""

import functools
import math
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from comparing import LEASING
from cvno_baselines import (
    PMC,
    DriftWarning,
    FixedPrice,
    LeaseOnly,
    PlaceholderPMC,
    PMCPlus,
    best_V,
    evaluate,
)
from cvno_baselines.controllers.axes import Axis
from cvno_baselines.controllers.tuning import climb
from cvno_baselines.controllers.tuning.objective import Merit
from cvno_baselines.controllers.tuning.one_setting import (
    V_at,
    _best_rung,
    best_fixed_price,
    pmc_in_trials,
)
from cvno_baselines.controllers.tuning.trials import Trial, TrialConfig
from cvno_gym import scenario_of

pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")


def earning(score, ratios=()):
    return Trial(score, 0, 1, 1, 1, np.zeros(0), np.array(ratios), np.zeros(0))


def climbed(monkeypatch, score, axes=1):
    monkeypatch.setattr(climb, "try_params", lambda _, x: earning(score(np.array([*x.values()]))))
    axes = dict.fromkeys(range(axes), Axis(0, 1, -1e30, 1e30))
    space = SimpleNamespace(axes=axes, params_at=lambda point: point)
    return climb.climb(TrialConfig.of(LEASING, 0.1, 1), space, dict.fromkeys(axes, 0.0))


def test_a_climb_that_reaches_the_top_has_no_caveat(monkeypatch):
    result = climbed(monkeypatch, lambda x: 9 - ((x - 2) ** 2).sum(), axes=2)
    assert list(result.best.values()) == pytest.approx([2, 2], abs=0.05)
    assert result.caveat is None


def test_a_climb_that_runs_out_of_trials_on_a_slope_says_so(monkeypatch):
    assert "still gaining" in climbed(monkeypatch, lambda x: x.sum()).caveat


def test_a_climb_whose_trials_give_no_number_says_that_it_failed(monkeypatch):
    assert "failed" in climbed(monkeypatch, lambda x: math.nan).caveat


def test_where_no_rung_keeps_a_limit_the_search_takes_the_best_of_the_nearest():
    def merit(rung):  # The ratio is least, and flat, up to rung -24.
        return Merit.of(50 + rung / 4, [1.2 * 2 ** (max(rung + 24, 0) / 8)])

    assert _best_rung(merit, range(-80, 81), 0, 8) == -24


def test_the_values_of_V_within_a_factor_of_four_share_one_calibration():
    s = scenario_of("small")
    offsets = [pmc_in_trials(s, V_at(s, rung))._law.warm_multipliers for rung in (-15, -1, 1)]
    assert offsets[0] == offsets[1] != offsets[2]


def test_best_V_plays_a_users_function_anew_on_each_call(empty_cache):
    factor = [1]

    @functools.wraps(LeaseOnly, updated=())
    def scaled(scenario, V):
        return LeaseOnly(scenario, factor[0] * V)

    before = best_V(LEASING, 0.1, scaled)
    factor[0] = 4
    assert best_V(LEASING, 0.1, scaled) == pytest.approx(before / 4, rel=0.1)
    assert not list(empty_cache.iterdir())
    assert best_V(LEASING, 0.1, LeaseOnly) == pytest.approx(before, rel=0.3)


@pytest.mark.slow
def test_under_a_delay_that_no_V_keeps_pmc_comes_near_it():
    delay = (lambda slots: slots.backlog.sum(1), lambda slots: 1.5 * slots.arrivals.sum(1))
    s = scenario_of("small").replace(extra_limits={"delay": delay})
    result = evaluate(PMC(s, best_V(s), warm_start=True), s, seeds=8)
    assert 1.05 < result.extra_ratio["delay"].mean < 1.2 and result.profit.mean > 6


def test_the_dual_over_trials_mixes_the_two_that_straddle_a_limit():
    played = [(10, 0.5), (16, 1.25), (11, 1.0), (17, 3.0)]
    trials = [earning(score, [ratio])._replace(allowed=np.array([4.0])) for score, ratio in played]
    dual = climb.solve_dual(trials, 0.1)
    assert dual.score == pytest.approx(10 + 6 * 0.5 / 0.75)
    assert dual.multipliers == pytest.approx([6 / (0.75 * 4)])


@pytest.mark.release
def test_under_a_strict_delay_tuning_starts_from_the_better_origin():
    delay = (lambda slots: slots.backlog.sum(1), lambda slots: 1.2 * slots.served.sum(1))
    s = scenario_of("paper").replace(extra_limits={"delay": delay})
    result = evaluate(PlaceholderPMC(s, 0.0), s, 0.0, seeds=16)
    assert result.keeps_limits and result.score.mean > 51.2  # The wrong origin ends at 50.5.


@pytest.mark.parametrize("window", [range(-47, -42), range(-9, -4), range(21, 26), range(0)])
def test_the_search_finds_the_best_rung_within_a_limit_wherever_that_is_kept(window):
    def merit(rung):
        slack = 0.0 if rung in window else -1 - 0.01 * abs(rung)  # It looks easiest at the best.
        return Merit(slack, 100 - abs(rung))

    expected = max(window or [0], key=lambda rung: merit(rung).score)
    assert _best_rung(merit, range(-80, 81), 16, 8) == expected


def test_a_setting_that_scores_less_than_selling_nothing_keeps_no_limit():
    s = LEASING.replace(extra_costs={"rent": lambda slots: np.full(len(slots.price), 2.0)})
    assert earning(-1.9, ratios=[0.5]).merit(s, 0.1).slack == 0
    assert earning(-2.1, ratios=[0.5]).merit(s, 0.1).slack == -math.inf


@pytest.mark.slow
def test_pmc_is_tuned_under_a_drop_limit():
    s = scenario_of("small").replace(deadlines=4, drop_limits=0.025)
    values = best_V(s, 0.1), 6, 10.5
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


def test_a_fixed_price_is_not_one_whose_queue_builds_up_slowly():
    sizes = {"sensing_channels": 16, "leasing_channels": 3, "demand_scale": 1.6, "max_power": 5.3}
    s = scenario_of("correlated").replace(**sizes, collision_limits=0.0015)
    price = best_fixed_price(s, 0.084)
    run = {"seeds": 8, "max_slots": 3000}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DriftWarning)
        scores = [evaluate(FixedPrice(s, price + d), s, 0.084, **run).score for d in (0, 0.125)]
    assert scores[0].mean > scores[1].mean
