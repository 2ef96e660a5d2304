"""The Gymnasium contract: checkers, episodes, resets, copies and wrappers."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_equal
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

from cvno_gym import Scenario, decode_observation, encode_action, scenario_of
from scenarios import IDS, random_actions

MAKERS = pytest.mark.parametrize(
    "make", [gym.make, lambda *id_, **kw: gym.make_vec(*id_, 3, **kw)], ids=["single", "vector"]
)


@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_checker_passes(env_id):
    check_env(gym.make(env_id).unwrapped)


@pytest.mark.parametrize("env_id", IDS)
def test_stable_baselines3s_checker_passes(env_id):
    check_env_for_sb3(gym.make(env_id))


@pytest.mark.parametrize(
    ("env_id", "steps"), list(zip(IDS, [1000, 1000, 1000, 2000, 1000, 1000], strict=True))
)
def test_an_episode_is_truncated_after_1000_slots(env_id, steps):
    env = gym.make(env_id)
    env.reset(seed=0)
    ends = [env.step(action)[2:4] for action in random_actions(env, steps)]
    assert ends == [(False, False)] * (steps - 1) + [(False, True)]


def test_keywords_override_the_scenario_which_replaces_the_preset():
    assert scenario_of(gym.make("CVNO-Multi-v0")) == Scenario(areas=2)
    assert scenario_of(gym.make("CVNO-Markov-v0")) == Scenario(idle_to_idle=0.8, busy_to_idle=0.3)
    given = Scenario(max_power=2, buffer_size=9)
    env = gym.make("CVNO-Multi-v0", scenario=given, max_power=3)
    assert scenario_of(env) == Scenario(max_power=3, buffer_size=9)
    env = gym.make("CVNO-TwoStage-v0", scenario="multi")
    assert scenario_of(env) == Scenario(areas=2, two_stage=True)


@MAKERS
def test_a_seed_fixes_all_later_episodes_whatever_came_before(make):
    env = make("CVNO-TwoStage-v0", scenario="correlated", areas=2)

    def episodes(seed):  # An odd number of steps leaves a slot half played.
        actions = random_actions(env, 5)
        return [[env.reset(seed=each), *map(env.step, actions)] for each in (seed, None)]

    first, other = episodes(0), episodes(10)
    assert_equal(episodes(0), first)
    assert len({episode[0][0].tobytes() for episode in first + other}) == 4


@MAKERS
def test_returned_arrays_belong_to_the_caller(make):
    env = make("CVNO-Multi-v0", max_episode_steps=4)
    actions = random_actions(env, 6)
    results, snapshots = [], []
    for action in [None, *actions, None]:
        results.append(env.reset(seed=0) if action is None else env.step(action))
        snapshots.append(copy.deepcopy(results[-1]))
    assert_equal(results, snapshots)
    assert_equal(actions, random_actions(env, 6))

    observation, info = results[-1]
    observation[...] = info["backlog"][...] = 99
    assert_equal(env.step(actions[0]), snapshots[1])


def wandering_price(slot, previous, rng):
    level = 0.5 * (previous["memory"] if previous else 1) + rng.random()
    return {"leasing_price": level, "memory": level}


@MAKERS
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    ("env_id", "process"), [("CVNO-Markov-v0", None), ("CVNO-TwoStage-v0", wandering_price)]
)
def test_a_copy_made_in_mid_episode_continues_identically(make, clone, env_id, process):
    env = make(env_id, areas=2, gain_correlation=0.9, process=process, max_episode_steps=10)
    actions = random_actions(env, 14)
    env.reset(seed=0)
    for action in actions[:5]:
        env.step(action)
    twin = clone(env)
    expected = [*map(env.step, actions[5:]), env.reset()]
    del env
    assert_equal([*map(twin.step, actions[5:]), twin.reset()], expected)


def test_reset_options_set_the_queues_for_one_episode():
    env = gym.make("CVNO-Multi-v0", sensing_channels=2)
    options = {"backlog": [30, 1.5], "collision_debt": 1800}
    observation, info = env.reset(seed=0, options=options)
    assert_equal(info["backlog"], [30, 1.5])
    assert_allclose(decode_observation(env, observation).collision_debt, 1800, rtol=1e-5)
    assert_equal(env.step(encode_action(env))[-1]["backlog"], [30, 1.5])
    plain = decode_observation(env, env.reset(seed=0)[0])
    assert_equal([plain.backlog, plain.collision_debt], np.zeros((2, 2)))
    assert_equal(plain.gain, decode_observation(env, observation).gain)


def test_standard_wrappers_see_the_same_episode():
    plain = gym.make("CVNO-v0", max_episode_steps=8)
    env = wrappers.RecordEpisodeStatistics(gym.make("CVNO-v0", max_episode_steps=8))
    env = wrappers.RescaleAction(env, np.float32(0), np.float32(1))
    env = wrappers.NormalizeReward(wrappers.NormalizeObservation(env))
    env = wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2))
    plain.reset(seed=0)
    env.reset(seed=0)
    total = 0
    for action in random_actions(plain, 8).clip(-1, 1):
        total += plain.step(action)[1]
        observation, _, _, truncated, info = env.step((action + 1) / 2)
        assert np.isfinite(observation).all()
    assert truncated
    assert info["episode"]["r"] == pytest.approx(total, rel=1e-5)
    assert scenario_of(env) == Scenario()
