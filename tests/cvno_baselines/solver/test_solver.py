"""The compiled solver against the plain one, and against exhaustive search."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from cvno_baselines import MPMC, PMC, LeaseOnly, PMCPlus
from cvno_baselines.solver import flips
from cvno_baselines.solver.candidates import Candidates
from cvno_gym import Scenario, decode_observation, scenario_of
from plain_pmc import FirstStage, best_objective, best_price, channels_alike
from scenarios import scenarios, seeds
from transcription import PlainEnv, observe, split, user_rate
from untuned import cold

Vs = st.sampled_from([100.0, 2.0, 20.0, 1000.0])
CONTROLLERS = pytest.mark.parametrize("controller", [PMC, PMCPlus])


def observations(s, V, seed, count, debts=(0, 1, 30, 1e6), ties=True):
    """Yield states with empty to overfull queues, Z/V up to one of `debts`, and some tied gains."""
    world = PlainEnv(s)
    world.reset(seed)
    rng = world.rng
    for _ in range(count):
        draws = world.draw(0, rng.random(s.sensing_channels) < 0.5)
        if ties and rng.random() < 0.2:
            draws.gain = np.ceil(draws.gain / s.gain_scales) * s.gain_scales
        backlog = V * rng.random(s.areas) * rng.choice([0, 0.1, 1, 2, 2, 8], s.areas)
        debt = V * rng.choice(debts) * rng.random(s.sensing_channels) ** 2
        yield observe(s, draws, np.minimum(backlog, 2000), debt)


def decision(s, action):
    _, technology, sense, lease, _, _ = split(s, action)
    return technology.argmax(), np.flatnonzero(np.concatenate([sense, lease]) > 0)


def achieved(agent, observation):
    """Return the plain objective of the agent's decision."""
    s = agent.scenario
    technology, channels = decision(s, agent.predict(observation)[0])
    seen = decode_observation(s, observation)
    return FirstStage(s, seen, agent.V, technology, isinstance(agent, PMCPlus)).objective(channels)


def close_to(value):
    return pytest.approx(value, rel=1e-6, abs=1e-8)


@CONTROLLERS
@settings(max_examples=60)
@given(s=scenarios(two_stage=False), V=Vs, seed=seeds)
def test_pruning_loses_nothing_to_the_plain_threshold_search(controller, s, V, seed):
    agent = cold(controller, s, V)
    for observation in observations(s, V, seed, 4):
        plain = best_objective(s, decode_observation(s, observation), V, controller is PMCPlus)
        compiled = achieved(agent, observation)
        assert compiled == close_to(plain) or (compiled > plain and not channels_alike(s))


@CONTROLLERS
@pytest.mark.parametrize(("preset", "count"), [("paper", 20), ("multi", 10), ("markov", 4)])
def test_presets_get_the_plain_decision(controller, preset, count):
    s = scenario_of(preset)
    agent = cold(controller, s, 30)
    for observation in observations(s, 30, 0, count, debts=(0, 30)):
        plain = best_objective(s, decode_observation(s, observation), 30, controller is PMCPlus)
        assert achieved(agent, observation) == close_to(plain)


def gaps(s, debts, count, controller=PMC):
    """Return the share of the exhaustive optimum of (29) that is missed in each state."""
    agent, missed = cold(controller, s, 100), []
    for observation in observations(s, 100, 1, count, debts, ties=False):
        seen = decode_observation(s, observation)
        best = best_objective(s, seen, 100, controller is PMCPlus, FirstStage.exhaustive_search)
        if best > 0:
            missed.append(1 - achieved(agent, observation) / best)
    return np.array(missed)


LOW_POWER = Scenario(sensing_channels=4, leasing_channels=2, max_power=1.0)


@pytest.mark.parametrize("fields", [{}, {"idle_to_idle": 0.8, "busy_to_idle": 0.3}])
def test_thresholds_are_exact_while_debts_are_equal(fields):
    assert gaps(LOW_POWER.replace(**fields), [0], 40) == close_to(0)


@pytest.mark.parametrize(
    "fields", [{}, {"idle_to_idle": (0.95, 0.8, 0.6, 0.4), "busy_to_idle": (0.1, 0.5, 0.3, 0.7)}]
)
def test_the_search_stays_near_the_optimum_where_proposition_1_fails(fields):
    missed = gaps(LOW_POWER.replace(**fields), [30], 80)
    assert missed.min() > -1e-6
    assert np.mean(missed > 1e-6) < 0.15
    assert missed.mean() < 0.005


def test_no_single_flip_improves_on_the_decision_for_unlike_channels():
    s = Scenario(sensing_channels=8, idle_probability=np.linspace(0.1, 0.95, 8), max_power=2.0)
    agent = PMC(s, V=100, warm_start=False)
    for observation in observations(s, 100, 2, 60):
        technology, channels = decision(s, agent.predict(observation)[0])
        problem = FirstStage(s, decode_observation(s, observation), 100, technology)
        flipped = [problem.objective(np.setxor1d(channels, i)) for i in range(s.channels)]
        assert max(flipped) <= problem.objective(channels) + 1e-6


@pytest.mark.parametrize("count", [3, 10, 300])
def test_the_bound_that_rules_out_flips_is_never_too_low(count):
    rng, each, bounds = np.random.default_rng(count), Candidates.zeros(1, count), np.empty(count)
    for _ in range(100):
        value, weight, floor, cost = rng.lognormal(0, 1, (4, count))
        each.value, each.weight, each.floor, each.cost = value, weight, floor, cost
        each.log_worth = log_worth = np.log(weight / floor)
        chosen, cap = rng.random(count) < rng.random(), rng.choice([1, np.inf])
        flips._bound_flips(each, chosen, flips._sums_of(each, chosen, 2.0), cap, bounds)
        sets = chosen ^ np.eye(count, dtype=bool)
        log_prices = np.log((sets @ weight).clip(1e-300) / (2 + sets @ floor))
        service = sets @ (value * log_worth) - sets @ value * log_prices
        assert not (bounds < np.minimum(service, cap) - sets @ cost - 1e-9).any()


def test_the_best_price_of_a_long_rough_table_beats_a_fine_grid():
    prices, grid = np.linspace(0, 5, 2000), np.linspace(0, 5, 100_001)
    rates = np.append(np.random.default_rng(0).exponential(0.01, 1999).cumsum()[::-1], 0)
    s = Scenario(demand_table=np.c_[prices, rates].tolist())
    agent = PMC(s, 100, warm_start=False)
    for observation in observations(s, 100, 0, 20):
        posted = (split(s, agent.predict(observation)[0])[0] + 1) / 2 * s.max_price
        tried = np.append(posted, grid)
        cost = decode_observation(s, observation).backlog / 100
        margins = (tried - cost) * np.interp(tried, prices, rates)
        assert margins[0] >= margins.max() - 1e-5


@given(s=scenarios(two_stage=False), V=Vs, seed=seeds)
def test_a_fixed_technology_is_used_at_its_best(s, V, seed):
    fixed = seed % s.technologies
    agent = PMC(s, V, technology=fixed, warm_start=False)
    for observation in observations(s, V, seed, 2):
        plain = FirstStage(s, decode_observation(s, observation), V, fixed).threshold_search()
        assert decision(s, agent.predict(observation)[0])[0] == fixed
        assert achieved(agent, observation) >= plain * (1 - 1e-6) - 1e-8


@given(s=scenarios(two_stage=False), V=Vs, seed=seeds)
def test_lease_only_solves_the_problem_without_the_sensing_band(s, V, seed):
    agent = LeaseOnly(s, V)
    for observation in observations(s, V, seed, 2):
        problem = FirstStage(s, decode_observation(s, observation), V, None)
        channels = decision(s, agent.predict(observation)[0])[1]
        assert (channels >= s.sensing_channels).all()
        assert problem.objective(channels) == close_to(problem.threshold_search())


@given(s=scenarios(two_stage=False, demand_scale=1.0), V=Vs, seed=seeds)
def test_no_price_that_scipy_finds_earns_more(s, V, seed):
    (observation,) = observations(s, V, seed, 1)
    seen = decode_observation(s, observation)
    posted = (
        (split(s, PMC(s, V, warm_start=False).predict(observation)[0])[0] + 1) / 2 * s.max_price
    )

    def loss(price, area):
        return (seen.backlog[area] / V - price) * user_rate(s, seen.market_index[area], price, 0)

    edges = np.array([0, 0.2, 0.5, 0.9, 1]) * s.max_price  # A table may bend at each.
    for area in range(s.areas):
        pieces = itertools.pairwise(edges)
        least = min(optimize.minimize_scalar(loss, bounds=b, args=(area,)).fun for b in pieces)
        assert loss(posted[area], area) <= min(least, 0) + 1e-4
    assert (posted[seen.backlog > V * s.max_price] == s.max_price).all()
    if s.demand_table is None:
        assert posted == pytest.approx(best_price(s, seen.backlog, V), abs=1e-5)


def test_mpmc_is_pmc_with_one_area():
    s = Scenario()
    batch = np.array(list(observations(s, 100, 3, 50)))
    assert np.array_equal(
        MPMC(s, V=100, warm_start=False).predict(batch)[0],
        PMC(s, V=100, warm_start=False).predict(batch)[0],
    )


@CONTROLLERS
@given(s=scenarios(), seed=seeds)
def test_a_decision_does_not_depend_on_those_before_it(controller, s, seed):
    batch, agent = np.array(list(observations(s, 20, seed, 12))), cold(controller, s, 20)
    assert np.array_equal(agent.predict(batch)[0], agent.predict(batch[::-1])[0][::-1])
