"""The compiled slot against the plain transcription, and what every slot must keep."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

import transcription
from cvno_gym import CVNOEnv, Scenario, encode_action, scenario_of
from scenarios import hidden, random_actions, scenarios, seeds

ANY = scenarios(**dict.fromkeys(("hidden", "timed", "measured", "priced"), st.booleans()))
BRIEF_KINDS = {
    "channel_kinds": ((0.1, 1), (0.6, 1.5)),
    "demand_kinds": ((0.5, 3), (2, 5)),
    **dict.fromkeys(("channel_change_probability", "demand_change_probability"), 0.9),
}


def assert_same_info(info, expected):
    assert info.keys() == expected.keys()
    for key, value in expected.items():
        assert np.shape(info[key]) == np.shape(value), key
        assert_allclose(info[key], value, rtol=1e-8, atol=1e-8, err_msg=key)


@settings(max_examples=160)
@given(ANY, seeds)
@example(scenario_of("deadline"), 0)
@example(Scenario(areas=3, deadlines=(1, 3, 2), demand_scale=0.15), 0)
@example(scenario_of("paper"), 0)
@example(scenario_of("hidden"), 0)
@example(scenario_of("multi"), 0)
@example(scenario_of("markov"), 0)
@example(Scenario(areas=2, gain_distribution="lognorm(2)"), 0)
@example(Scenario(two_stage=True), 0)
@example(Scenario(sensing_channels=0, leasing_channels=0, areas=2), 0)
def test_slots_follow_the_equations(s, seed):
    env = CVNOEnv(s)
    observation, info = env.reset(seed=seed)
    backlog, debt = np.zeros(s.areas), np.zeros(s.sensing_channels)
    assert_same_info(info, transcription.quiet_info(s, backlog))
    told, ledger = None, transcription.Ledger(s) if s.has_deadlines else None
    for first, second in random_actions(env, 20, seed).reshape(10, 2, -1):
        draws = hidden(env)
        assert_allclose(
            observation,
            transcription.observe(s, draws, backlog, debt, None, told, ledger),
            atol=1e-6,
        )
        observation, reward, _, _, info = env.step(first)
        if s.two_stage:
            pending = transcription.observe(s, draws, backlog, debt, first, told, ledger)
            assert_allclose(observation, pending, atol=1e-6)
            assert_same_info(info, transcription.quiet_info(s, backlog))
            assert reward == 0
            observation, reward, _, _, info = env.step(second)
        expected, debt = transcription.slot(s, draws, backlog, debt, first, second, ledger)
        if s.prices_energy and draws.gain.min(initial=1) < 1e-6:  # 1/h then swamps the powers.
            rounding = info["energy_cost"] - expected["energy_cost"]
            assert abs(rounding) <= 1e-3 * s.energy_price
            expected |= {
                "energy_cost": info["energy_cost"],
                "profit": expected["profit"] - rounding,
            }
        assert_same_info(info, expected)
        assert reward == info["profit"]
        backlog, told = info["backlog"], transcription.feedback(s, draws, first)


@given(ANY, seeds)
def test_packets_power_and_observations_stay_within_bounds(s, seed):
    env = CVNOEnv(s)
    observation, info = env.reset(seed=seed)
    assert observation in env.observation_space
    for action in random_actions(env, 40, seed):
        before = info["backlog"]
        observation, _, _, _, info = env.step(action)
        assert observation in env.observation_space
        gone = info["served"] + info.get("expired", 0)
        assert_allclose(info["backlog"], before - gone + info["arrivals"], atol=1e-9)
        assert (info["served"] <= np.minimum(before, info["rate"])).all()
        assert ((info["backlog"] >= 0) & (info["backlog"] <= s.buffer_size)).all()
        assert (info["arrivals"] + info["blocked"] <= s.max_arrivals).all()
        power = hidden(env).last_power
        assert (power >= 0).all()
        assert power.sum() <= s.max_power * (1 + 1e-9)


def test_observations_stay_in_the_space_with_every_quantity_at_its_cap():
    env = CVNOEnv(
        process=lambda *_: {"gain": 27, "idle": False}, missed_detection_probabilities=1.0
    )
    env.reset(seed=0, options={"backlog": 2000, "collision_debt": 1e9})
    for _ in range(200):
        assert env.step(encode_action(env, price=0, sense=True))[0] in env.observation_space


def test_a_small_file_is_admitted_after_a_large_one_was_blocked():
    env = CVNOEnv(file_sizes=((1, 1), (50, 50)), buffer_size=40)
    env.reset(seed=0)
    draws = hidden(env)
    info = env.step(encode_action(env, price=1))[-1]
    rate = 16 / env.scenario.market_states[draws.market[0]]
    users = transcription.poisson_quantile(rate, draws.arrival_noise[0], 64)
    sizes = [draws.file_size(0, user) for user in range(users)]
    assert 1 in sizes[sizes.index(50) :]
    assert_equal([info["arrivals"], info["blocked"]], [[sizes.count(1)], [50 * sizes.count(50)]])
    assert info["revenue"] == pytest.approx(sizes.count(1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "kinds"),
    [
        ("CVNO-v0", {}),
        ("CVNO-TwoStage-v0", {}),
        ("CVNO-Hidden-v0", BRIEF_KINDS),
        ("CVNO-Deadline-v0", {"deadlines": 2}),
    ],
)
def test_the_plain_env_has_the_same_long_run_means(env_id, kinds):
    compiled = gym.make(env_id, scenario="small", buffer_size=30, **kinds).unwrapped
    actions, flows = random_actions(compiled, 2000), []
    for env in (compiled, transcription.PlainEnv(compiled.scenario)):
        assert env.reset(seed=0)[0] in compiled.observation_space
        infos = [env.step(action)[-1] for action in actions]
        keys = ("profit", "leasing_cost", "cost", "rate", "arrivals")
        flows.append(np.array([np.hstack([info[key] for key in keys]) for info in infos]))
    difference = flows[0] - flows[1]
    assert (abs(difference.mean(0)) < 4 * difference.std(0) / np.sqrt(len(actions))).all()
