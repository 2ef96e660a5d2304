"""Another unit of money only scales the results, and no agent misreads another scenario."""

import numpy as np
import pytest

from cvno_baselines import (
    PMC,
    CollisionShield,
    LeaseOnly,
    PMCPlus,
    best_V,
    evaluate,
    load_agent,
    upper_bound,
)
from cvno_baselines.controllers.tuning.one_setting import best_fixed_price
from cvno_baselines.learned.interfaces import INTERFACES
from cvno_gym import CVNOVectorEnv, Scenario, scenario_of
from scenarios import no_prices, with_money

SMALL = scenario_of("small").replace(collision_limits=0.004, buffer_size=100)
LEASING = SMALL.replace(sensing_channels=0)
BRIEF = {"seeds": 4, "burn_in": 200, "slots": 1000, "max_slots": 1000}
MONEY = pytest.mark.parametrize("money", [1e-4, 1e6])
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")]


def observations(s, backlog=50):
    return CVNOVectorEnv(100, s).reset(seed=0, options={"backlog": backlog})[0]


@pytest.mark.parametrize("money", [1e-4, 37, 1e6])
def test_the_best_settings_scale_with_money(money):
    s = with_money(LEASING, money)
    assert best_V(s, 0.1 * money) * money == pytest.approx(best_V(LEASING, 0.1))
    assert best_fixed_price(s, 0.1 * money) == pytest.approx(money * best_fixed_price(LEASING, 0.1))


@MONEY
@pytest.mark.parametrize("make", [PMCPlus, lambda s, V: PMC(s, V, warm_start=True)])
def test_calibrated_scores_scale_with_money_and_print_alike(make, money):
    s = with_money(SMALL, money)
    usual = evaluate(make(SMALL, 10), SMALL, 0.1, **BRIEF)
    scaled = evaluate(make(s, 10 / money), s, 0.1 * money, **BRIEF)
    assert scaled.score.mean == pytest.approx(money * usual.score.mean, rel=1e-3)
    assert float(str(scaled).split()[1]) == pytest.approx(scaled.score.mean, rel=1e-3)


@MONEY
@pytest.mark.parametrize("penalty", [0, 0.1])
def test_the_bound_scales_with_money(penalty, money):
    s = SMALL.replace(sensing_channels=1, leasing_channels=1, collision_limits=0.0005)
    usual, scaled = upper_bound(s, penalty), upper_bound(with_money(s, money), penalty * money)
    assert scaled.value == pytest.approx(money * usual.value, rel=1e-4)
    assert scaled.collision_prices == pytest.approx(money * usual.collision_prices, rel=1e-2)


@pytest.mark.parametrize(
    ("fields", "penalty"),
    [
        ({"file_sizes": (300, 800), "demand_scale": 0.001, "buffer_size": 10**6}, 1e-4),
        (
            {"buffer_size": 10, "leasing_prices": (6,), "file_sizes": (1, 2), "demand_scale": 1},
            0.01,
        ),
        ({"demand_table": ((0, 5), (5, 0)), "max_price": 1e6, "demand_scale": 1}, 0.1),
    ],
    ids=["large files", "a tiny buffer", "a far q_max"],
)
def test_the_best_v_is_found_at_other_sizes(fields, penalty):
    s = LEASING.replace(**fields)

    def score(V):
        result = evaluate(LeaseOnly(s, V), s, penalty, seeds=8, burn_in=2000, slots=10_000)
        return -np.inf if result.drifting else result.score.mean

    assert score(best_V(s, penalty, LeaseOnly)) > 0.97 * max(map(score, np.geomspace(0.1, 1e4, 9)))


def test_a_search_that_ends_at_its_edge_says_so():
    def reluctant(s, V):
        return LeaseOnly(s, 4 * V**0.1)

    with pytest.warns(UserWarning, match="ended at its edge"):
        best_V(LEASING.replace(buffer_size=2000), 0.0, reluctant)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"leasing_prices": (0.5, 10)}, "highest leasing price"),
        ({"gain_scale": 9}, "gain_scale"),
        ({"max_price": 6}, "max_price"),
        ({"market_states": (2, 1)}, "market_states"),
        ({"sensing_channels": 3, "leasing_channels": 4}, "length"),
    ],
)
def test_an_agent_that_would_misread_a_scenario_is_refused(fields, cause):
    other = SMALL.replace(**fields)
    for agent in (
        PMC(SMALL, V=100, warm_start=False),
        CollisionShield(PMC(SMALL, V=100, warm_start=False), SMALL),
    ):
        with pytest.raises(ValueError, match=cause):
            evaluate(agent, other, **BRIEF)
    with pytest.raises(ValueError, match=cause):
        CollisionShield(PMC(SMALL, V=100, warm_start=False), other)


def test_an_agent_may_be_wrong_about_probabilities():
    busy = SMALL.replace(idle_probability=0.1, leasing_price_probabilities=(1, 0, 0, 0, 0))
    wrong, right = (
        evaluate(PMCPlus(model, 10, warm_start=False), busy, **BRIEF) for model in (SMALL, busy)
    )
    assert wrong.worst_ratio.mean > 1.3 * right.worst_ratio.mean


@pytest.mark.parametrize("style", ["guided", "direct", "plain"])
@pytest.mark.parametrize(
    "fields",
    [
        {"leasing_prices": (1.0, 10), "leasing_price_probabilities": (1, 0)},
        {"market_states": (7, 2, 1), "market_probabilities": (0, 0, 1)},
        {"gain_scale": 4500, "max_power": 0.008},
    ],
)
def test_a_network_sees_the_same_slot_alike_in_other_units(style, fields):
    home = Scenario(leasing_price_probabilities=(0, 1, 0, 0, 0), market_probabilities=(1, 0))
    other = home.replace(**fields)
    expected = INTERFACES[style](home).features(observations(home), no_prices(home))
    seen = INTERFACES[style](other, trained_on=home).features(observations(other), no_prices(other))
    np.testing.assert_allclose(seen, expected, atol=1e-4)


def test_a_network_counts_a_backlog_in_its_unit():
    s = Scenario()
    seen = INTERFACES["direct"](s, packet_unit=16).features(
        observations(s, backlog=16 * 50), no_prices(s)
    )
    np.testing.assert_allclose(
        seen, INTERFACES["direct"](s).features(observations(s), no_prices(s)), atol=1e-4
    )


def test_a_loaded_agent_is_not_misled_by_a_leasing_price_that_never_comes():
    usual = Scenario(sensing_channels=0)
    rare = usual.replace(
        leasing_prices=(*usual.leasing_prices, 25), leasing_price_probabilities=(*[0.2] * 5, 0)
    )
    scores = [evaluate(load_agent("direct-0.1", s), s, 0.1, **BRIEF).score for s in (usual, rare)]
    assert scores[1].mean == pytest.approx(scores[0].mean, abs=0.02)
