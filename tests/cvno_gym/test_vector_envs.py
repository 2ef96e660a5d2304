"""The native vector env and its Stable-Baselines3 adapter against those libraries' own."""

from contextlib import closing
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import NormalizeReward, RecordEpisodeStatistics
from numpy.testing import assert_equal
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from cvno_gym import CVNOVectorEnv, Scenario, scenario_of
from cvno_gym.sb3 import SB3VecEnv
from scenarios import random_actions
from systems import START_METHOD

MODES = pytest.mark.parametrize("mode", AutoresetMode)


def drawn_price(slot, previous, rng):
    return {"leasing_price": rng.random()}


def native_and_sync(env_id, mode, **keywords):
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, max_episode_steps=5, **keywords)
    assert isinstance(native, CVNOVectorEnv)
    sync = gym.make_vec(
        env_id, 3, "sync", {"autoreset_mode": mode}, max_episode_steps=5, **keywords
    )
    return native, sync


def play(env, steps=20):
    """Play across episode ends, which a partial reset puts out of step with each other."""
    results = [env.reset(seed=7, options={"backlog": 12})]
    for step, action in enumerate(random_actions(env, steps)):
        results.append(env.step(action))
        ended = results[-1][3]
        if step == 1:
            results.append(env.reset(options={"reset_mask": np.arange(env.num_envs) == 1}))
        elif ended.any() and env.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
            results.append(env.reset(options={"reset_mask": ended}))
    return results


def assert_identical(results, expected):
    for step, pair in enumerate(zip(results, expected, strict=True)):
        assert data_equivalence(*pair, exact=True), f"result {step}: {pair}"


@MODES
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("CVNO-v0", {"collision_penalty": 2.0}),
        ("CVNO-Multi-v0", {"frame_slots": 2, "gain_correlation": 0.5, "day_amplitude": 0.5}),
        ("CVNO-Markov-v0", {"reward": "drift_plus_penalty", "V": 10}),
        ("CVNO-TwoStage-v0", {"areas": 2, "process": drawn_price}),
        ("CVNO-Hidden-v0", {"areas": 2, "reveal": True, "channel_change_probability": 0.5}),
        ("CVNO-Deadline-v0", {"areas": 3, "deadlines": (1, 0, 3), "drop_penalty": 2.0}),
    ],
)
def test_the_native_env_equals_a_sync_vector_env(env_id, keywords, mode):
    native, sync = native_and_sync(env_id, mode, **keywords)
    assert native.observation_space == sync.observation_space
    assert native.action_space == sync.action_space
    assert_identical(play(native), play(sync))


def test_a_list_of_seeds_may_leave_some_envs_on_their_stream():
    results = [
        [env.reset(seed=seed) for seed in ([5, 3, 9], [None, 3, None])]
        for env in native_and_sync("CVNO-v0", AutoresetMode.NEXT_STEP)
    ]
    assert_identical(*results)


def test_without_autoreset_an_ended_env_cannot_be_stepped():
    env = gym.make_vec("CVNO-v0", 2, autoreset_mode="disabled", max_episode_steps=1)
    first, second = random_actions(env, 2)
    env.reset(seed=0)
    env.step(first)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(second)


def test_vector_wrappers_see_the_same_episodes():
    def returns(env):
        env = NormalizeReward(RecordEpisodeStatistics(env))
        env.reset(seed=0)
        rewards = [env.step(action)[1] for action in random_actions(env, 12)]
        assert len(env.env.return_queue) == 6
        return rewards, list(env.env.return_queue)

    assert_equal(*map(returns, native_and_sync("CVNO-v0", AutoresetMode.NEXT_STEP)))


def test_fresh_worker_processes_give_the_same_episodes():
    makers = [partial(gym.make, "cvno_gym:CVNO-Multi-v0", max_episode_steps=5)] * 2
    with closing(gym.vector.AsyncVectorEnv(makers, context="spawn")) as workers:
        results = play(workers)
    assert_identical(results, play(gym.make_vec("CVNO-Multi-v0", 2, max_episode_steps=5)))


def play_sb3(env):
    """Seeds and options hold for one reset only."""
    env.seed(3)
    env.set_options([{"backlog": 40}, {}])
    results = []
    for _ in range(2):
        results.append((env.reset(), list(env.reset_infos)))
        for action in np.random.default_rng(0).uniform(-1, 1, (12, 2, *env.action_space.shape)):
            observations, rewards, done, infos = env.step(action)
            rewards = rewards.astype(np.float32)
            results.append((observations, rewards, done, list(infos), list(env.reset_infos)))
    return results


@MODES
@pytest.mark.parametrize("env_id", ["CVNO-Multi-v0", "CVNO-TwoStage-v0"])
def test_the_adapter_equals_a_dummy_vec_env(env_id, mode):
    adapter = SB3VecEnv(gym.make_vec(env_id, 2, autoreset_mode=mode, max_episode_steps=5))
    dummy = DummyVecEnv([partial(gym.make, env_id, max_episode_steps=5)] * 2)
    assert_equal(play_sb3(adapter), play_sb3(dummy))
    assert scenario_of(adapter) == scenario_of(dummy)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_adapter_equals_a_subproc_vec_env():
    adapter = SB3VecEnv(gym.make_vec("CVNO-v0", 2, max_episode_steps=5))
    makers = [partial(gym.make, "cvno_gym:CVNO-v0", max_episode_steps=5)] * 2
    with closing(SubprocVecEnv(makers, START_METHOD)) as workers:
        assert_equal(play_sb3(adapter), play_sb3(workers))
        assert scenario_of(workers) == Scenario()


def test_the_adapter_copies_only_the_info_asked_for():
    env = SB3VecEnv(gym.make_vec("CVNO-v0", 2, max_episode_steps=1), info_keys=("cost",))
    env.reset()
    _, rewards, _, infos = env.step(random_actions(env.env, 1)[0])
    assert infos[0].keys() == {"cost", "TimeLimit.truncated", "terminal_observation"}
    assert_equal(env.batch_info["profit"].astype(np.float32), rewards)


def test_the_adapter_reaches_the_single_envs_as_a_dummy_vec_env_does():
    sync = NormalizeReward(gym.make_vec("CVNO-Multi-v0", 2, "sync", render_mode="rgb_array"))
    adapter = SB3VecEnv(sync)
    dummy = DummyVecEnv([partial(gym.make, "CVNO-Multi-v0", render_mode="rgb_array")] * 2)
    for env in (adapter, dummy):
        env.seed(0)
        env.reset()
        env.set_attr("_max_episode_steps", 1, indices=[1])
        assert env.step(np.zeros((2, *env.action_space.shape)))[2].tolist() == [False, True]
    assert_equal(adapter.render(), dummy.render())
    assert_equal(adapter.env_method("render", indices=1), dummy.env_method("render", indices=1))
    assert scenario_of(adapter) == scenario_of("multi")
    adapter.set_attr("gamma", 0.5)
    assert sync.gamma == 0.5


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_adapter_reaches_the_envs_of_worker_processes():
    with closing(
        SB3VecEnv(gym.make_vec("CVNO-v0", 2, "async", {"context": START_METHOD}))
    ) as adapter:
        assert not adapter.has_attr("note")
        adapter.set_attr("note", [1, 2])
        assert adapter.env.get_attr("note") == ([1, 2], [1, 2])
        assert scenario_of(adapter) == Scenario()
        with pytest.raises(ValueError, match="all environments or to none"):
            adapter.set_attr("note", 3, indices=0)


@pytest.mark.parametrize(("limit", "sync_ends"), [(None, True), (-1, False)])
def test_only_minus_one_is_endless_in_both_kinds_of_vector_env(limit, sync_ends):
    for mode, ends in (("vector_entry_point", False), ("sync", sync_ends)):
        env = gym.make_vec("CVNO-v0", 1, mode, max_episode_steps=limit)
        env.reset(seed=0)
        assert any(env.step(action)[3][0] for action in random_actions(env, 1000)) == ends


class Sparse(gym.Wrapper):
    """Adds a nested entry to some steps of the environments whose seed is odd."""

    def step(self, action):
        *results, info = super().step(action)
        if self.np_random_seed % 2 and info["backlog"][0] % 2 < 1:
            info = info | {"mine": {"deep": {"backlog": info["backlog"][0]}}, "flag": 1}
        return *results, info


def monitored(steps):
    return Monitor(Sparse(gym.make("CVNO-v0", scenario="small", max_episode_steps=steps)))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("keys", [None, ("mine", "flag")])
def test_the_adapter_gives_each_env_its_own_nested_infos_and_episodes(mode, keys):
    makers = [partial(monitored, steps) for steps in (3, 4, 5)]
    adapter = SB3VecEnv(gym.vector.SyncVectorEnv(makers, autoreset_mode=mode), keys)
    dummy, seen = DummyVecEnv(makers), set()
    for envs in (adapter, dummy):
        envs.seed(0), envs.reset()
    for _ in range(20):
        actions = np.zeros((3, *dummy.action_space.shape), np.float32)
        for own, other in zip(adapter.step(actions)[3], dummy.step(actions)[3], strict=True):
            for info in (own, other):
                info.get("episode", {}).pop("t", None)
            for key in ("mine", "flag", "episode"):
                assert own.get(key) == other.get(key)
            seen |= own.keys()
    assert {"mine", "episode"} < seen


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "kind", [gym.vector.SyncVectorEnv, partial(gym.vector.AsyncVectorEnv, context=START_METHOD)]
)
def test_the_adapter_knows_each_envs_wrappers(kind):
    makers = [partial(monitored, 3), partial(gym.make, "cvno_gym:CVNO-v0", scenario="small")]
    with closing(SB3VecEnv(RecordEpisodeStatistics(kind(makers)))) as adapter:
        assert adapter.env_is_wrapped(Monitor) == [True, False]
        assert adapter.env_is_wrapped(gym.wrappers.ClipAction, 0) == [False]
        assert adapter.env_is_wrapped(gym.Wrapper) == [True, True]
        assert adapter.env_is_wrapped(RecordEpisodeStatistics) == [True, True]


def test_the_native_env_has_a_seed_for_each_env_as_a_sync_env_does():
    native, sync = (gym.make_vec("CVNO-v0", 3, mode) for mode in ("vector_entry_point", "sync"))
    drawn = native.np_random_seed
    assert_equal(native.reset()[0], sync.reset(seed=list(drawn))[0])
    for envs in (native, sync):
        envs.reset(seed=[4, None, 9])
    assert native.np_random_seed == sync.np_random_seed == (4, drawn[1], 9)


@pytest.mark.parametrize("each", [False, True])
def test_setting_the_generator_fixes_all_later_episodes(each):
    def episodes(seed):
        envs = gym.make_vec("CVNO-v0", 2, max_episode_steps=1)
        rngs = [np.random.default_rng([seed, env]) for env in range(2)]
        envs.np_random = rngs if each else rngs[0]
        assert envs.np_random is rngs[0] and envs.np_random_seed == (-1, -1)
        actions = np.zeros(envs.action_space.shape)
        with pytest.raises(gym.error.ResetNeeded):
            envs.step(actions)
        return np.array([envs.reset()[0], *(envs.step(actions)[0] for _ in range(2))])

    assert_equal(episodes(1), episodes(1))
    assert (episodes(1) != episodes(2)).any(2).all() and np.diff(episodes(1), axis=1).any(2).all()
