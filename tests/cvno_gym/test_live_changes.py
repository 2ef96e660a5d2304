"""What may be set on an environment that exists, and what its cost means."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from cvno_baselines import FixedPrice, evaluate
from cvno_gym import CVNOEnv, Scenario, Series, competition_v0, encode_action
from cvno_gym.sb3 import SB3VecEnv


@pytest.mark.parametrize("name", ["demand_scale", "collision_penalty", "backlog_penalty", "V"])
def test_a_field_or_a_penalty_cannot_be_set(name):
    env = gym.make("CVNO-v0")
    setters = [env.set_wrapper_attr, gym.make_vec("CVNO-v0", 2, "sync").set_attr]
    setters += [SB3VecEnv(gym.make_vec("CVNO-v0", 2, mode)).set_attr for mode in (None, "sync")]
    setters += [env.unwrapped.__setattr__, competition_v0.parallel_env().__setattr__]
    for setter in setters:
        with pytest.raises(AttributeError, match=f"{name} is fixed"):
            setter(name, 0.2)


def test_a_field_that_was_set_on_a_librarys_wrapper_is_found_before_any_score():
    env = gym.make("CVNO-v0")
    env.demand_scale = 0.2
    with pytest.raises(ValueError, match="demand_scale was set on the wrapper TimeLimit"):
        evaluate(FixedPrice(env), env)


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("name", ["CVNO-v0", "CVNO-Markov-v0", "CVNO-Hidden-v0"])
def test_a_copy_with_a_new_generator_has_a_future_of_its_own(name, vector):
    env = gym.make_vec(name, 1) if vector else gym.make(name)
    action = encode_action(env, price=1, sense=True)
    action = action[None] if vector else action
    env.reset(seed=0)
    foreseen, real = [], []
    for slot in range(150):
        model = copy.deepcopy(env)
        model.unwrapped.np_random = np.random.default_rng(slot)
        foreseen.append(model.step(action)[-1])
        real.append(env.step(action)[-1])
    for key in "collisions", "arrivals":
        guess, truth = (np.ravel([info[key] for info in each]) for each in (foreseen, real))
        assert guess.mean() == pytest.approx(truth.mean(), 0.2) and (guess != truth).mean() > 0.2


def test_a_new_generator_before_a_reset_seeds_that_episode():
    env = CVNOEnv()
    env.reset(seed=1)
    env.np_random = np.random.default_rng(5)
    other, action = CVNOEnv(), encode_action(env, price=1, sense=True)
    np.testing.assert_equal(
        [env.reset(), env.step(action)], [other.reset(seed=5), other.step(action)]
    )


def test_measured_data_cannot_be_given_another_future():
    env = CVNOEnv(demand_series=Series([1, 2, 3, 4]))
    env.reset(seed=0)
    env.np_random = np.random.default_rng(0)
    with pytest.raises(ValueError, match="cannot be given another future"):
        env.step(encode_action(env))


@pytest.mark.parametrize("share", [0.02, 0.1, 1.0])
def test_a_mean_cost_of_d_holds_every_channel_to_1_plus_d_times_its_limit(share):
    s, slots = Scenario(sensing_channels=3, leasing_channels=0), 4000
    envs, generator = (
        gym.make_vec("CVNO-v0", 64, scenario=s, max_episode_steps=-1),
        np.random.default_rng(0),
    )
    envs.reset(seed=0)
    cost, collisions = 0.0, 0.0
    for _ in range(slots):
        sense = (generator.random((64, 1)) < share) & [True, False, False]
        info = envs.step(encode_action(s, technology=1, sense=sense))[-1]
        cost, collisions = cost + info["cost"].mean(), collisions + info["collisions"].mean(0)
    beyond_the_first_two = (collisions[0] - 2) / slots / s.limits[0]
    assert beyond_the_first_two <= 1.05 * (1 + cost / slots)
    assert cost / slots <= 1.05 * collisions[0] / slots / s.limits[0]


@pytest.mark.parametrize("mode", [None, "sync"])
def test_the_adapter_keeps_the_records_of_episodes(mode):
    envs = SB3VecEnv(RecordEpisodeStatistics(gym.make_vec("CVNO-v0", 3, mode, max_episode_steps=4)))
    envs.reset()
    infos = [info for _ in range(8) for info in envs.step(np.zeros((3, 36), np.float32))[3]]
    assert [info["episode"]["l"] for info in infos if "episode" in info] == [4] * 6


def test_the_adapter_gives_out_no_array_that_the_inner_env_reuses_and_reads_its_own_mode():
    def adapted(**keywords):
        return gym.make_vec("CVNO-v0", 2, "sync", keywords, max_episode_steps=2)

    def played(inner):
        envs = SB3VecEnv(inner)
        envs.seed(0)
        return [envs.reset(), *(envs.step(np.zeros((2, 36), np.float32)) for _ in range(5))]

    expected, reusing = played(adapted()), adapted(copy=False)
    other = adapted(autoreset_mode="SameStep")
    np.testing.assert_equal(played(reusing), expected)
    np.testing.assert_equal(played(other), expected)
