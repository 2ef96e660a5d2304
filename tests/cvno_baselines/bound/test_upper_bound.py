"""`upper_bound` against scenarios small enough to solve, and against the agents."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from cvno_baselines import (
    PMC,
    AdaptivePMC,
    NoBoundError,
    PlaceholderPMC,
    PMCPlus,
    evaluate,
    upper_bound,
)
from cvno_baselines.controllers.pricing_rules import BLIND
from cvno_baselines.controllers.tuning.searches import search_params
from cvno_gym import Scenario, Trace, scenario_of
from scenarios import IDS, scenarios, with_money
from untuned import cold

SMALL = scenario_of("small")
GAINS = stats.rayleigh.ppf((np.arange(200) + 0.5) / 200, scale=4.5)
"""Equally likely gains: the midpoint rule."""

ONE_LEASED = Scenario(
    sensing_channels=0,
    leasing_channels=1,
    leasing_prices=(1.0,),
    market_states=(1.0,),
    demand_scale=0.5,
    file_sizes=((1, 1),),
    buffer_size=30,
)
ONE_SENSED = ONE_LEASED.replace(
    sensing_channels=1,
    leasing_channels=0,
    sensing_costs=(0.5,),
    false_alarm_probabilities=0.0,
    missed_detection_probabilities=0.1,
    collision_limits=0.02,
)


def best_profit(use, success, power, cost, most_used, gains=GAINS):
    """Return the best profit from one channel, at the price whose demand equals the service.

    `use(knob)` gives the share of the slots with each gain in which the channel is bought, and
    `power(shares)` the power that it then gets.
    """

    def profit(knob):
        shares = use(knob)
        service = success * np.mean(shares * np.log2(1 + gains * power(shares)))
        return service * (5 - np.sqrt(service / 0.5)) - cost * shares.mean()

    highest = optimize.brentq(lambda knob: use(knob).mean() - most_used, 1e-9, 1000)
    return -optimize.minimize_scalar(lambda knob: -profit(knob), bounds=(1e-9, highest)).fun


def best_gains_first(share):
    return np.clip(share * len(GAINS) - np.arange(len(GAINS))[::-1], 0, 1)


def in_proportion_to_gain(factor):
    return np.minimum(factor * GAINS, 1)


@pytest.mark.parametrize(
    ("s", "success", "reported", "cost", "most_used"),
    [
        (ONE_LEASED, 1, 1, 1.0, 1 - 1e-6),
        (ONE_LEASED.replace(leasing_prices=(6.0,)), 1, 1, 6.0, 1 - 1e-6),
        (ONE_SENSED, 0.6, 0.64, 0.5, 0.02 / 0.04),
    ],
)
def test_one_channel_gets_the_optimum_of_the_relaxation(s, success, reported, cost, most_used):
    """The power limit is relaxed to its mean over sensing results and over a random purchase."""
    exact = best_profit(best_gains_first, success, lambda _: 8, cost, most_used)
    relaxed = best_profit(
        in_proportion_to_gain, success, lambda shares: 8 / reported / shares, cost, most_used
    )
    assert exact - 0.005 < upper_bound(s, 0).value == pytest.approx(relaxed, abs=0.01)


@pytest.mark.parametrize("law", [stats.gamma(0.5, scale=2), stats.lognorm(1.5)])
def test_the_bound_follows_the_law_of_fading(law):
    gains = 4.5 * law.ppf((np.arange(4000) + 0.5) / 4000)

    def use(factor):
        return np.minimum(factor * gains, 1)

    relaxed = best_profit(use, 1, lambda shares: 8 / shares, 1.0, 0.95, gains)
    bound = upper_bound(ONE_LEASED.replace(gain_distribution=law), 0).value
    assert bound == pytest.approx(relaxed, abs=0.01)
    assert abs(bound - upper_bound(ONE_LEASED, 0).value) > 0.03


def best_score(penalty, per_packet=10):
    """Solve `ONE_LEASED` by relative value iteration, on a fine grid of backlogs."""
    backlogs, prices = np.arange(30 * per_packet + 1) / per_packet, np.linspace(0, 5, 101)
    users = np.arange(45)
    chances = stats.poisson.pmf(users, 0.5 * (5 - prices[:, None]) ** 2)
    admitted = np.minimum(users[:, None], np.floor(30 - backlogs))  # (users, backlog left)
    following = np.rint((backlogs + admitted) * per_packet).astype(int)
    revenue = prices[:, None] * (chances @ admitted)
    left = np.maximum(backlogs[:, None] - np.log2(1 + 8 * GAINS), 0)
    value = np.zeros_like(backlogs)
    while True:
        after = (revenue + chances @ (value - penalty * backlogs)[following]).max(0)
        change = np.maximum(after[:, None], np.interp(left, backlogs, after) - 1.0).mean(1) - value
        if np.ptp(change) < 1e-3:
            return change.mean()
        value += (change - change[0]) / 2


@pytest.mark.parametrize(("penalty", "slack"), [(0.02, 0.1), (0.3, 0.5)])
def test_the_bound_with_a_penalty_lies_just_above_exact_value_iteration(penalty, slack):
    exact = best_score(penalty)
    assert exact - 0.005 < upper_bound(ONE_LEASED, penalty).value < exact + slack


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "reference"), [(0, 58.7), (0.1, 52.5)])
def test_the_papers_scenario_gets_the_reference_figures(penalty, reference):
    """A buffer of 400 packets is never met at this penalty, and shortens the iteration."""
    bound = upper_bound(Scenario(buffer_size=400), penalty)
    assert bound.value == pytest.approx(reference, abs=0.2)
    assert 0 < bound.error < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS[:4])
def test_pmc_plus_comes_close_to_the_bound_where_nothing_is_hidden(env_id):
    env = gym.make(env_id, sensing_channels=6, leasing_channels=4, demand_scale=0.4)
    result = evaluate(
        PMCPlus(env, 300, warm_start=False), env, seeds=4, slots=10_000, max_slots=10_000
    )
    assert 0.98 * upper_bound(env, 0).value < result.profit.mean
    assert result.profit.low < upper_bound(env, 0).value


def assert_bounded(agent, s, penalty):
    result = evaluate(agent, s, penalty, seeds=8, burn_in=2000, slots=4000, max_slots=4000)
    bound = upper_bound(s, penalty)
    allowed = bound.at(result.expected_collision_ratio.mean * s.limits) + bound.error
    assert result.score.mean - 2 * result.score.half_width <= allowed + 1e-4 * s.max_price


@pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
@settings(max_examples=6)
@given(scenarios(sensing_channels=3, demand_scale=0.5), st.sampled_from([1, 1e-4, 3e5]))
@pytest.mark.slow
def test_no_controller_beats_the_bound_at_its_own_collision_rates(s, money):
    s = with_money(s, money)
    for controller in (PMC, PMCPlus):
        assert_bounded(cold(controller, s, 30 / money), s, 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
@settings(max_examples=4)
@given(
    scenarios(
        areas=1,
        markov=False,
        day_amplitude=0.0,
        gain_correlation=0.0,
        leasing_price_persistence=0.0,
        frame_slots=1,
        buffer_size=60,
        sensing_channels=3,
        demand_scale=0.2,
    )
)
def test_no_controller_beats_the_bound_with_a_penalty(s):
    for controller in (PMC, PMCPlus):
        assert_bounded(cold(controller, s, 10), s, 0.05)
    constants = search_params(s, 0.05, 0.12, BLIND, False).params.constants
    for controller in (PlaceholderPMC, AdaptivePMC):
        assert_bounded(controller(s, constants=constants), s, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "table", [((0, 10), (5, 0)), ((0, 10), (5, 0.001), (1000, 0)), ((0, 60), (0.01, 10), (5, 0))]
)
def test_the_bound_holds_where_demand_is_a_sliver_of_the_prices(table):
    s = ONE_LEASED.replace(
        demand_table=table, max_price=1000, leasing_channels=8, leasing_prices=(0.01,)
    )
    score = evaluate(
        PMCPlus(s, 20, warm_start=False), s, 0.01, seeds=4, burn_in=100, slots=2000
    ).score
    assert score.low < upper_bound(s, 0.01).value < 1.03 * score.high


def test_editing_a_bound_leaves_later_ones_alone():
    first = upper_bound(ONE_SENSED, 0)
    expected = first.at(0.03)
    first.collision_prices[:] = first.limits[:] = 0
    assert upper_bound(ONE_SENSED, 0).at(0.03) == expected > first.value


def test_at_moves_with_the_collision_rates():
    bound = upper_bound(ONE_SENSED, 0)
    assert bound.at(0.02) == bound.value
    for limit in (0.018, 0.022):
        moved = upper_bound(ONE_SENSED.replace(collision_limits=limit), 0).value
        assert moved - 0.002 < bound.at(limit) < moved + 0.03
    with pytest.raises(ValueError, match="collision_rates"):
        bound.at([0.1, 0.1])


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"areas": 2}, "areas"),
        ({"idle_to_idle": 0.8, "busy_to_idle": 0.3}, "Markov"),
        ({"day_amplitude": 0.5}, "daily"),
        ({"gain_correlation": 0.5}, "correlated"),
        ({"leasing_price_persistence": 0.5}, "persistent"),
        ({"frame_slots": 2}, "frames"),
        ({"demand_scale": 50}, "A_max"),
    ],
)
def test_a_penalty_is_refused_where_the_derivation_fails(fields, reason):
    with pytest.raises(NoBoundError, match=reason):
        upper_bound(SMALL.replace(**fields), 0.1)


def test_a_trace_and_a_negative_penalty_are_refused():
    trace = Trace(np.random.default_rng(0).random((500, 4)) < 0.6)
    with pytest.raises(NoBoundError, match="trace"):
        upper_bound(SMALL.replace(trace=trace))
    with pytest.raises(ValueError, match="backlog_penalty"):
        upper_bound(SMALL, -1)
