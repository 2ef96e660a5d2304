"""`reset` from an observation: the same present, and a future of its own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

from cvno_gym import CVNOEnv, CVNOVectorEnv, Trace, decode_observation, encode_action
from models import EXTRAS
from scenarios import random_actions, scenarios, seeds

UNOBSERVED = ("key", "users_key", "idle", "sensing_noise", "arrival_noise", "file_key")


@settings(max_examples=80)
@given(
    scenarios(hidden=st.booleans(), timed=st.booleans(), buffer_size=2000), seeds, st.integers(0, 2)
)
def test_given_the_same_luck_it_goes_on_as_the_original(s, seed, steps):
    s = s.replace(reveal=s.hidden, observe_last_decision=True, **EXTRAS)
    env, model = CVNOEnv(s), CVNOEnv(s)
    actions, seen = random_actions(env, 16, seed), env.reset(seed=seed)[0]
    for action in actions[: 6 + steps]:
        seen = env.step(action)[0]
    assert_equal(model.reset(seed=seed + 1, options={"observation": seen})[0], seen)

    truth, world = env._simulator.state.world, model._simulator.state.world
    assert truth.key != world.key and truth.slot % s.frame_slots == world.slot
    for name in (*UNOBSERVED, "slot"):
        setattr(world, name, getattr(truth, name))
    for action in actions[8:]:
        (expected, _, _, _, expected_info), (found, _, _, _, info) = (
            env.step(action),
            model.step(action),
        )
        assert_allclose(found, expected, atol=1e-3)
        for key, value in expected_info.items():
            assert_allclose(info[key], value, atol=1e-3, rtol=1e-4, err_msg=key)


def test_each_future_is_drawn_from_the_chain():
    env, futures = CVNOEnv("markov"), CVNOVectorEnv(4000, "markov")
    seen = env.reset(seed=0)[0]
    futures.reset(seed=0, options={"observation": seen})
    following = futures.step(np.tile(encode_action(env), (4000, 1)))[0]
    expected = np.where(decode_observation(env, seen).was_idle, 0.8, 0.3)
    assert_allclose(decode_observation(env, following).was_idle.mean(0), expected, atol=0.03)


def test_in_mid_slot_a_channel_that_was_found_idle_is_busy_by_bayes_rule():
    env, futures = CVNOEnv(two_stage=True), CVNOVectorEnv(4000, two_stage=True)
    env.reset(seed=0)
    action = encode_action(env, technology=1, sense=True)
    seen = env.step(action)[0]
    futures.reset(seed=0, options={"observation": seen})
    collisions = futures.step(np.tile(action, (4000, 1)))[-1]["collisions"].mean(0)
    busy = 0.4 * 0.08 / (0.4 * 0.08 + 0.6 * 0.9)
    assert_allclose(collisions, busy * decode_observation(env, seen).found_idle, atol=0.015)


def test_a_batch_takes_one_observation_each_and_a_mask():
    envs = CVNOVectorEnv(3)
    first, second = envs.reset(seed=0)[0], envs.reset(seed=7)[0]
    mask = np.array([True, False, True])
    found = envs.reset(options={"observation": first, "reset_mask": mask})[0]
    assert_equal(found, np.where(mask[:, None], first, second))


@pytest.mark.parametrize(
    ("keywords", "missing"),
    [
        ({"scenario": "hidden"}, "hidden kinds"),
        ({"trace": Trace(np.arange(8) % 2 == 0)}, "place in the trace"),
        ({"demand_series": [1, 2]}, "place in the demand_series"),
        ({"process": lambda *_: {}}, "memory of the process"),
        (EXTRAS, "observe_last_decision=True"),
    ],
)
def test_it_says_what_an_observation_lacks(keywords, missing):
    env = CVNOEnv(**keywords)
    with pytest.raises(ValueError, match=missing):
        env.reset(options={"observation": env.reset(seed=0)[0]})


def test_a_wrong_observation_is_refused():
    env = CVNOEnv()
    seen = env.reset(seed=0)[0]
    for options, message in [
        ({"observation": seen[1:]}, "has the shape"),
        ({"observation": seen * np.nan}, "each entry of observation"),
        ({"observation": seen - 0.5}, "outside the observation space"),
        ({"observation": seen, "backlog": 3}, "no other option"),
    ]:
        with pytest.raises(ValueError, match=message):
            env.reset(options=options)
