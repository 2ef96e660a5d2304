"""The distributions of the world's draws, and their independence from the actions."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal
from scipy import special, stats

from cvno_gym import CVNOEnv, CVNOVectorEnv, decode_observation, encode_action
from scenarios import hidden, random_actions, scenarios, seeds

LEVEL = 1e-4  # Of each statistical test. The seeds are fixed, so none is flaky.
ENVS = 500


def sample(slots=40, price=2.0, **fields):
    """Sense everything in many envs. Return observations and infos, with axes (slot, env, …)."""
    env = CVNOVectorEnv(ENVS, **{"sensing_channels": 2, "leasing_channels": 2, **fields})
    action = encode_action(env, price=price, technology=[1] * ENVS, sense=True)
    observation, rows = env.reset(seed=0)[0], []
    for _ in range(slots):
        seen = vars(decode_observation(env, observation))
        observation, _, _, _, info = env.step(action)
        rows.append(seen | info)
    drawn = SimpleNamespace(**{key: np.array([row[key] for row in rows]) for key in rows[0]})
    drawn.idle = drawn.expected_collisions == 0
    drawn.demand = drawn.arrivals + drawn.blocked
    return drawn


def assert_shares(values, outcomes, chances):
    counts = [np.isclose(values, outcome).sum() for outcome in outcomes]
    assert stats.chisquare(counts, np.multiply(chances, np.size(values))).pvalue > LEVEL


def assert_chance(flags, chance):
    assert stats.binomtest(int(flags.sum()), flags.size, chance).pvalue > LEVEL


def assert_rayleigh(gains, scale):
    assert stats.kstest(gains.ravel(), stats.rayleigh(scale=scale).cdf).pvalue > LEVEL


def assert_poisson(counts, rate):
    """Spread each count over its step of the distribution function, which makes it uniform."""
    within = np.random.default_rng(0).random(counts.shape)
    uniform = stats.poisson.cdf(counts - 1, rate) + within * stats.poisson.pmf(counts, rate)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > LEVEL


def test_the_default_world_is_that_of_section_7():
    world = sample(areas=2)
    assert_rayleigh(world.gain[:, :, 0], 4.5)
    assert_rayleigh(world.gain[:, :, 1], 5.5)
    assert_shares(world.market, [1, 2], [0.5, 0.5])
    assert_shares(world.leasing_price, [0.5, 1, 1.5, 2, 2.5], [0.2] * 5)
    assert_chance(world.idle, 0.6)
    assert_chance(world.collisions[~world.idle], 0.08)
    assert np.mean(world.demand * world.market) == pytest.approx(5.5 * 9, rel=0.01)


def test_the_papers_constants_are_the_defaults():
    s = CVNOEnv().scenario
    assert (s.sensing_channels, s.leasing_channels, s.max_power, s.buffer_size) == (20, 12, 8, 2000)
    assert (s.user_cap, s.max_arrivals) == (64, 640)
    assert s.sensing_costs == (0, 0.1, 0.5)
    assert s.false_alarm_probabilities == (0.5, 0.1, 0.008)
    assert s.missed_detection_probabilities == (0.5, 0.08, 0.005)
    assert_equal(s.limits, [0.001] * 10 + [0.005] * 10)


def test_draws_are_uncorrelated_across_kinds_channels_areas_slots_and_envs():
    world = sample(areas=2, leasing_availability=0.5)
    kinds = [world.gain, world.market, world.leasing_price, world.offered, world.idle]
    kinds.append(world.demand * world.market)
    table = np.concatenate([kind.reshape(*kind.shape[:2], -1) for kind in kinds], -1)
    neighbours = np.concatenate([table[1:, 1:], table[:-1, 1:], table[1:, :-1]], -1)
    rows = neighbours.reshape(-1, neighbours.shape[-1])
    assert abs(np.triu(np.corrcoef(rows.T), 1)).max() < 5 / np.sqrt(len(rows))


def test_given_probabilities_and_scales_apply_item_by_item():
    world = sample(
        idle_probability=(0.1, 0.8),
        leasing_availability=(0.3, 0.9),
        gain_scale=(1, 2, 3, 4),
        leasing_prices=(1, 3),
        leasing_price_probabilities=(0.9, 0.1),
        market_states=(3, 1, 2),
        market_probabilities=(0.2, 0.7, 0.1),
    )
    for channel, (idle, offered) in enumerate([(0.1, 0.3), (0.8, 0.9)]):
        assert_chance(world.idle[..., channel], idle)
        assert_chance(world.offered[..., channel], offered)
    assert_rayleigh(world.gain / [1, 2, 3, 4], 1)
    assert_shares(world.leasing_price, [1, 3], [0.9, 0.1])
    assert_shares(world.market, [3, 1, 2], [0.2, 0.7, 0.1])


def test_false_alarms_come_at_the_technologys_rate():
    env = CVNOVectorEnv(ENVS, two_stage=True, idle_probability=1.0)
    env.reset(seed=0)
    observation = env.step(encode_action(env, technology=[1] * ENVS, sense=True))[0]
    assert_chance(~decode_observation(env, observation).found_idle, 0.1)


@pytest.mark.parametrize("rate", [0.05, 9, 480, 520, 5000])
def test_users_are_poisson(rate):
    world = sample(8, file_sizes=(1, 1), market_states=(1,), demand_scale=rate / 9)
    assert_poisson(world.demand, rate)


def test_the_rate_of_users_follows_the_day():
    world = sample(file_sizes=(1, 1), day_amplitude=0.8, day_slots=16)
    assert_equal(np.diff(world.time_of_day, axis=0) % 16, 1)
    assert_shares(world.time_of_day[0], range(16), [1 / 16] * 16)
    day = 1 + 0.8 * np.sin(2 * np.pi * world.time_of_day / 16)
    assert_poisson(world.demand, 9 * day[..., None] / world.market)


def test_file_sizes_mix_the_applications():
    world = sample(
        max_users=1,
        demand_scale=100,
        file_sizes=((1, 3), (3, 4), (9, 9)),
        application_probabilities=(0.6, 0.3, 0.1),
    )
    assert_shares(world.demand, [1, 2, 3, 4, 9], [0.2, 0.2, 0.35, 0.15, 0.1])


def test_markov_channels_start_stationary_and_show_their_previous_state():
    world = sample(idle_to_idle=(0.8, 0.1), busy_to_idle=(0.3, 0.3))
    assert_equal(world.was_idle[1:], world.idle[:-1])
    for channel, (stay, share) in enumerate([(0.8, 0.6), (0.1, 0.25)]):
        idle, was_idle = world.idle[..., channel], world.was_idle[..., channel]
        assert_chance(was_idle[0], share)
        assert_chance(idle[was_idle], stay)
        assert_chance(idle[~was_idle], 0.3)


def test_correlated_gains_stay_rayleigh_with_the_gauss_markov_correlation():
    gain, rho = sample(gain_correlation=0.8).gain, 0.8
    assert_rayleigh(gain[0], 4.5)
    assert_rayleigh(gain[-1], 4.5)
    for lag in (1, 3):
        product = np.pi / 2 * special.hyp2f1(-0.5, -0.5, 1, rho ** (2 * lag))
        expected = (product - np.pi / 2) / (2 - np.pi / 2)
        found = np.corrcoef(gain[lag:].ravel(), gain[:-lag].ravel())[0, 1]
        assert_allclose(found, expected, atol=0.02)


def test_a_persistent_price_is_kept_or_drawn_again():
    price = sample(leasing_price_persistence=0.7).leasing_price
    assert_chance(price[1:] == price[:-1], 0.7 + 0.3 / 5)
    assert_shares(price[[0, -1]], [0.5, 1, 1.5, 2, 2.5], [0.2] * 5)


def test_a_frame_holds_gains_price_and_offers_and_nothing_else():
    world = sample(12, frame_slots=4, leasing_availability=0.5)
    assert_equal(world.frame_slot[:, 0], np.arange(12) % 4)

    def changes(values):
        return [slot for slot in range(1, 12) if (values[slot] != values[slot - 1]).any()]

    assert changes(world.gain) == changes(world.leasing_price) == changes(world.offered) == [4, 8]
    assert changes(world.market) == changes(world.idle) == list(range(1, 12))


@given(scenarios(hidden=st.booleans()), seeds)
def test_two_policies_on_one_seed_meet_the_same_world(scenario, seed):
    def worlds(policy):
        env, met = CVNOEnv(scenario), []
        for episode_seed in (seed, None):
            env.reset(seed=episode_seed)
            for action in random_actions(env, 6, policy):
                env.step(action)
                draws = hidden(env)
                sizes = [draws.file_size(scenario.areas - 1, user) for user in range(3)]
                met.append(vars(draws) | {"file_size": sizes, "last_power": None})
        return met

    assert_equal(worlds(0), worlds(1))


def test_a_lower_price_only_adds_users():
    cheap, dear = sample(5, price=1.9).demand, sample(5, price=2.0).demand
    assert (cheap >= dear).all()
    assert (cheap > dear).any()
