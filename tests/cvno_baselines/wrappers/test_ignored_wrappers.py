"""Nothing that a user puts around or inside an environment is dropped in silence."""

import json
import re
from contextlib import closing
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.registration import EnvSpec
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from cvno_baselines import (
    PMC,
    Beliefs,
    GuidedAction,
    LagrangianReward,
    PlaceholderPMC,
    VectorLagrangianReward,
    evaluate,
    load_agent,
    record,
    wrapped_agent,
)
from cvno_baselines.learned import policy_agent as pipeline
from cvno_baselines.wrappers.stack.ignored import ignored_wrappers
from cvno_gym import CVNOEnv, CVNOVectorEnv, encode_action, scenario_of
from systems import START_METHOD

SMALL = scenario_of("small")
BRIEFLY = {"seeds": 2, "burn_in": 0, "slots": 2, "max_slots": 2}
pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
reward = partial(LagrangianReward, collision_prices=1)


@pytest.fixture(autouse=True)
def _no_calibration(monkeypatch):
    monkeypatch.setattr(pipeline, "calibrated_multipliers", lambda _, s, start, **__: start)


class Taxed(gym.RewardWrapper):
    def reward(self, reward):
        return reward - 1000


class NoSensing(gym.ActionWrapper):
    def action(self, action):
        return np.minimum(action, 0)


class Dearer(CVNOEnv):
    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, reward - 1, *rest


def small(**keywords):
    return gym.make("CVNO-v0", scenario=SMALL, **keywords)


CHANGED = {
    "Taxed": lambda: Taxed(small()),
    "TransformReward": lambda: wrappers.TransformReward(small(), lambda reward: reward - 1),
    "Dearer": lambda: Dearer(SMALL),
    "NoSensing": lambda: NoSensing(small()),
    "TransformAction": lambda: wrappers.TransformAction(small(), np.negative, None),
}
HOLDERS = {
    "single": lambda make: make(),
    "dummy": lambda make: DummyVecEnv([make]),
    "subproc": lambda make: SubprocVecEnv([make], start_method=START_METHOD),
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("name", CHANGED)
def test_a_change_to_the_task_is_named_even_for_a_controller(name, holder):
    with closing(HOLDERS[holder](CHANGED[name])) as env:
        with pytest.warns(UserWarning, match=f"whatever {name} changes is left out"):
            evaluate(PMC(SMALL, V=100, warm_start=False), env, **BRIEFLY)
        with pytest.warns(UserWarning, match=name):
            record(PMC(SMALL, V=100, warm_start=False), env, 1)


@pytest.mark.parametrize("holder", HOLDERS)
def test_aids_to_learning_are_no_change_to_the_task(holder):
    def make():
        env = wrappers.NormalizeObservation(reward(GuidedAction(small(), 1)))
        return wrappers.NormalizeReward(wrappers.ClipAction(env))

    with closing(HOLDERS[holder](make)) as env:
        assert (
            ignored_wrappers(env)
            == ignored_wrappers(env, PMC(SMALL, V=100, warm_start=False))
            == []
        )


def test_a_function_that_an_agent_carries_over_is_left_out_only_for_the_others():
    env = CHANGED["TransformAction"]()
    assert (
        ignored_wrappers(env, wrapped_agent(lambda _: np.zeros(10), env))
        == []
        != ignored_wrappers(env)
    )


@pytest.mark.parametrize(
    "make",
    [*list(CHANGED.values())[:3], partial(small, backlog_penalty=2)],
    ids=[*list(CHANGED)[:3], "another penalty"],
)
@pytest.mark.parametrize("vector", [False, True])
def test_the_lagrangian_warns_once_of_a_reward_that_it_replaces(make, vector):
    env = reward(make())
    if vector:
        env = VectorLagrangianReward(gym.vector.SyncVectorEnv([make]), collision_prices=1)
    env.reset(seed=0, options={"backlog": 500})
    with pytest.warns(UserWarning, match="leaves out what a reward wrapper") as caught:
        env.step(np.zeros(env.action_space.shape))
    assert caught[0].filename == __file__
    env.step(np.zeros(env.action_space.shape))


@pytest.mark.parametrize("two_stage", [False, True])
def test_it_is_silent_where_that_reward_is_the_score_already(two_stage):
    env = reward(CVNOEnv(SMALL, backlog_penalty=0.3, two_stage=two_stage), 0.3)
    env.reset(seed=0, options={"backlog": 500})
    infos = [env.step(np.zeros(env.action_space.shape))[-1] for _ in range(4)]
    assert infos[-1]["episode_score"] < infos[-1]["episode_profit"] - 200


def test_an_action_wrappers_own_agent_keeps_the_filter_inside_it():
    s = scenario_of("hidden")
    env = GuidedAction(Beliefs(CVNOEnv(s)), 5)
    agents = env.agent(lambda _: np.zeros(4)), wrapped_agent(lambda _: np.zeros(4), env)
    blind = GuidedAction(CVNOEnv(s), 5).agent(lambda _: np.zeros(4))
    own, whole, without = (record(agent, s, 50)["price"] for agent in (*agents, blind))
    assert (own == whole).all() and (own != without).any()
    with pytest.warns(UserWarning, match="without what .*NoSensing changes"):
        GuidedAction(NoSensing(small()), 1).agent(lambda _: np.zeros(3))


def test_an_agent_knows_the_penalty_that_it_was_made_for():
    def penalty(env):
        return wrapped_agent(lambda _: np.zeros(env.action_space.shape), env).backlog_penalty

    assert penalty(GuidedAction(reward(small(), 0.5))) == 0.5
    assert penalty(reward(small(backlog_penalty=0.2), 0)) == 0
    assert penalty(small(backlog_penalty=0.2)) == 0.2 and penalty(small()) is None
    assert load_agent("guided-0.5", "paper").backlog_penalty == 0.5
    assert PlaceholderPMC(SMALL, constants=(20, 0, 0, 0)).backlog_penalty is None


def test_prices_reach_the_wrappers_of_make_vec_env_or_the_right_way_is_named():
    keywords = {"monitor_kwargs": {"info_keywords": ("episode_score",)}, "n_envs": 2}
    with pytest.raises(ValueError, match="in place of wrapper_class"):
        make_vec_env(small, wrapper_class=reward, **keywords)
    envs = make_vec_env(lambda: reward(small(max_episode_steps=1)), **keywords)
    envs.env_method("set_wrapper_attr", "collision_prices", 50)
    envs.reset()
    info = envs.step(np.zeros((2, 10)))[-1][1]
    assert (info["collision_prices"] == 50).all() and "episode_score" in info["episode"]
    envs.set_attr("collision_prices", 7)
    with pytest.warns(UserWarning, match="set on Monitor.*set_wrapper_attr"):
        wrapped_agent(lambda _: np.zeros(10), envs)


@pytest.mark.slow
def test_prices_stop_where_the_excess_costs_all_revenue_and_soon_recover():
    envs = VectorLagrangianReward(CVNOVectorEnv(4096, SMALL), collision_prices=5, price_step=0.03)
    envs.reset(seed=0)

    def play(slots, sense):
        action = encode_action(SMALL, price=np.full((4096, 1), 3), technology=1, sense=sense)
        steps = [envs.step(action) for _ in range(slots // 4096)]
        return np.mean([step[-1]["revenue"] for step in steps]), steps[-1][1]

    revenue, rewards = play(2_000_000, sense=True)
    cost = envs.collision_prices @ (0.4 * 0.08 - SMALL.limits)
    assert 0.7 * revenue < cost < 1.5 * revenue and abs(rewards.mean()) < 5
    play(500_000, sense=False)
    assert envs.collision_prices.max() < 5


def test_numpy_scalars_among_a_wrappers_arguments_survive_its_spec():
    env = GuidedAction(small(), np.float32(2), np.bool_(True), packet_unit=np.int64(4))
    env = LagrangianReward(env, np.float32(0.5), price_step=np.float16(0.25))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.backlog_penalty == 0.5 and (again.collision_prices == 2).all()
    assert json.loads(again.spec.to_json())["additional_wrappers"][0]["kwargs"]["packet_unit"] == 4


@pytest.mark.slow
def test_the_manuals_callback_keeps_the_best_policy_within_the_limits():
    page = (Path(__file__).parents[3] / "docs/own-algorithm.md").read_text("utf-8")
    names = {"wrapped_agent": wrapped_agent}
    exec(re.search(r"from [\w.]+callbacks import.*?return True", page, re.S)[0], names)
    env, callback, saved = DummyVecEnv([lambda: reward(small())]), names["KeepBest"](), []
    policies = {
        "good": PMC(SMALL, 12, warm_start=True),
        "worse": PMC(SMALL, 200, warm_start=True),
        "colliding": PMC(SMALL, 12, warm_start=False),
    }
    for name, policy in policies.items():
        save = partial(lambda name, _: saved.append(name), name)
        callback.model = SimpleNamespace(predict=policy.predict, save=save, get_env=lambda: env)
        callback._on_step()
    assert saved == ["good"]
