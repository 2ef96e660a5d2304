"""`decode_observation` and `encode_action` undo the environment's scaling."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

import transcription
from cvno_gym import CVNOEnv, Scenario, decode_observation, encode_action
from scenarios import hidden, random_actions, scenarios, seeds


@given(scenarios(hidden=st.booleans()), seeds)
def test_an_observation_decodes_to_the_state(s, seed):
    env, rng = CVNOEnv(s), np.random.default_rng(seed)
    backlog = rng.uniform(0, s.buffer_size, s.areas)
    debt = 10 ** rng.uniform(-3, 9, s.sensing_channels)
    observation, _ = env.reset(seed=seed, options={"backlog": backlog, "collision_debt": debt})
    seen = decode_observation(env, observation)
    assert_allclose(seen.backlog, backlog, rtol=1e-5)
    assert_allclose(seen.collision_debt, debt, rtol=1e-5)
    for action in random_actions(env, 4, seed):
        seen, draws = decode_observation(env, env.step(action)[0]), hidden(env)
        assert_allclose(seen.gain, draws.gain, rtol=1e-5)
        assert_allclose(seen.leasing_price, draws.leasing_price, rtol=1e-5)
        assert_equal(seen.market, np.take(s.market_states, draws.market))
        assert_equal(seen.offered, draws.offered)
        kind = draws.channel_kind if s.reveal and s.channel_kinds and s.sensing_channels else None
        assert_allclose(
            seen.idle_chance, transcription.idle_chance(s, draws.was_idle, kind), atol=1e-7
        )
        assert_equal(seen.was_idle, draws.was_idle if s.markov or kind is not None else None)
        assert_equal(seen.channel_kind, kind)
        assert_equal(seen.demand_kind, draws.demand_kind if s.reveal and s.demand_kinds else None)
        assert_equal(seen.time_of_day, draws.time_of_day if s.day_amplitude else None)
        assert_equal(seen.frame_slot, draws.slot % s.frame_slots if s.frame_slots > 1 else None)


@given(scenarios(two_stage=True), seeds)
def test_an_encoded_decision_is_the_one_played(s, seed):
    env, rng = CVNOEnv(s), np.random.default_rng(seed)
    env.reset(seed=seed)
    price, technology = rng.uniform(0, s.max_price, s.areas), rng.integers(s.technologies)
    sense, lease = rng.random(s.sensing_channels) < 0.7, rng.random(s.leasing_channels) < 0.7
    power, area = rng.uniform(1, 9, s.channels), rng.integers(s.areas, size=s.channels)
    action = encode_action(
        env, price=price, technology=technology, sense=sense, lease=lease, power=power, area=area
    )
    assert action in env.action_space

    seen = decode_observation(env, env.step(action)[0])
    assert_allclose(seen.price, price, atol=1e-6)
    assert_equal([seen.phase, seen.technology, seen.sense], [1, technology, sense])
    assert_equal(seen.lease, lease & seen.offered)

    power *= np.concatenate([seen.found_idle, seen.lease])
    power *= s.max_power / (power.sum() or 1)
    success = np.concatenate([hidden(env).idle, seen.lease])
    rates = success * np.log2(1 + seen.gain[area, np.arange(s.channels)] * power)
    assert_allclose(env.step(action)[-1]["rate"], np.bincount(area, rates, s.areas), rtol=1e-5)


def test_a_batch_is_its_rows():
    env = CVNOEnv("markov", areas=2, two_stage=True, day_amplitude=0.5, frame_slots=2)
    env.reset(seed=0)
    observations = [env.step(action)[0] for action in random_actions(env, 3)]
    rows = [vars(decode_observation(env, row)) for row in observations]
    stacked = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    assert_equal(vars(decode_observation(env, observations)), stacked)

    prices = [[1, 2], [3, 4], [0, 5]]
    actions = [encode_action(env, price=prices[k], technology=k, lease=True) for k in range(3)]
    assert_equal(encode_action(env, price=prices, technology=range(3), lease=True), actions)


@pytest.mark.parametrize(
    "parts",
    [{"price": 5.1}, {"technology": 3}, {"technology": 0.5}, {"sense": [True] * 3}, {"power": 1}],
    ids=str,
)
def test_an_impossible_decision_names_its_part(parts):
    with pytest.raises(ValueError, match=next(iter(parts))):
        encode_action(Scenario(), **parts)


def test_an_observation_of_another_scenario_is_refused():
    with pytest.raises(ValueError, match=r"shape \(55,\)"):
        decode_observation(Scenario(), CVNOEnv("multi").reset()[0])


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"price": float("nan")}, "price must be a number in"),
        ({"lease": [0, 1, np.nan, 0] * 3}, "each entry of lease"),
        ({"lease": [[1], [1, 0]]}, "lease must be a number or an array"),
        ({"sense": np.ones(19, bool)}, r"sense .* shape \(20,\), not \(19,\)"),
        ({"price": [[1], [2]], "technology": [0, 1, 2]}, "technology is a batch of shape"),
    ],
    ids=str,
)
def test_a_malformed_part_is_refused_with_its_cause(parts, cause):
    with pytest.raises(ValueError, match=cause):
        encode_action(Scenario(), **parts)


def test_writing_into_a_result_changes_no_later_one():
    scenario, observation = Scenario(), CVNOEnv().reset(seed=0)[0]
    kept = copy.deepcopy([vars(decode_observation(scenario, observation)), encode_action(scenario)])
    for array in (
        *vars(decode_observation(scenario, observation)).values(),
        encode_action(scenario),
    ):
        if isinstance(array, np.ndarray):
            array[...] = 0
    assert_equal([vars(decode_observation(scenario, observation)), encode_action(scenario)], kept)
