"""A policy plays behind a user's wrappers as it would in that environment, or is refused."""

import json
import sys
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.registration import EnvSpec
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecNormalize,
)

from comparing import rows
from cvno_baselines import (
    PMC,
    CollisionShield,
    DiscreteAction,
    FixedPrice,
    GuidedAction,
    KeepBest,
    LagrangianReward,
    LeaseOnly,
    PlaceholderPMC,
    VectorLagrangianReward,
    evaluate,
    load_agent,
    record,
    wrapped_agent,
)
from cvno_baselines.learned import policy_agent as pipeline
from cvno_gym import CVNOEnv, CVNOVectorEnv, encode_action, scenario_of
from cvno_train import compare, train
from systems import START_METHOD

SMALL = scenario_of("small")
BRIEFLY = {"seeds": (3, 4, 5), "burn_in": 0, "slots": 30, "max_slots": 30}
pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
reward = partial(LagrangianReward, collision_prices=1)


@pytest.fixture(autouse=True)
def _no_calibration(monkeypatch):
    monkeypatch.setattr(pipeline, "calibrated_multipliers", lambda _, s, start, **__: start)


class Taxed(gym.RewardWrapper):
    def reward(self, reward):
        return reward - 1000


class Dearer(CVNOEnv):
    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, reward - 1, *rest


class Blurred(gym.ObservationWrapper):
    """Remembers, and reuses its array."""

    def reset(self, **keywords):
        self.mean = np.zeros(self.observation_space.shape, np.float32)
        return super().reset(**keywords)

    def observation(self, observation):
        self.mean += 0.3 * (observation - self.mean)
        return self.mean


class InADict(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Dict(all=env.observation_space)

    def observation(self, observation):
        return {"all": observation[::-1]}


class Sluggish(gym.ActionWrapper):
    last = 0

    def action(self, action):
        self.last = 0.5 * (self.last + action)
        return self.last


class WithLastAction(gym.Wrapper):
    """Changes both sides in a step of its own."""

    def reset(self, **keywords):
        self.last = 0
        return self.env.reset(**keywords)

    def step(self, action):
        observation, *rest = self.env.step(action * np.float32(0.8) - self.last)
        self.last = action[0] / 4
        return observation + self.last, *rest


class Logger(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.file, self.profits = sys.stdout, []

    def step(self, action):
        *results, info = self.env.step(action)
        self.profits.append(info["profit"] - self.unwrapped.backlog_penalty)
        return *results, info | {"mine": 1}


class ShowsReward(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation + np.float32(reward), reward, *rest


class Repeats(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Masked(DiscreteAction):
    def action_masks(self):
        return np.arange(28) < 3


class Doubled(gym.vector.VectorObservationWrapper):
    def observations(self, observations):
        return 2 * observations


class Shifted(VecEnvWrapper):
    def reset(self):
        self.last = self.venv.reset()
        return self.last

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        shown, self.last = self.last, observations
        return shown, *rest


def small(**keywords):
    return gym.make("CVNO-v0", scenario=SMALL, **keywords)


WEIGHTS = np.random.default_rng(0).normal(size=(SMALL.channels + 7, 10))


class Linear:
    """Has the predict of d3rlpy."""

    def predict(self, x):
        return np.tanh((x["all"] if isinstance(x, dict) else x) @ WEIGHTS).astype(np.float32)


def profits_in(make):
    """Return each seed's mean profit, from the wrapped environment itself."""
    found = []
    for seed in BRIEFLY["seeds"]:
        env, profits = make(), []
        if isinstance(env, VecEnv):
            env.seed(seed)
            observation = env.reset()
        else:
            observation, _ = env.reset(seed=seed)
        for _ in range(BRIEFLY["slots"]):
            observation, *_, info = env.step(Linear().predict(observation))
            profits.append(np.ravel((info[0] if isinstance(info, list) else info)["profit"])[0])
        found.append(np.mean(profits))
    return found


def normalised():
    env = VecNormalize(DummyVecEnv([small]), training=False)
    env.obs_rms.mean += 0.3
    return env


PLAYABLE = {
    "memory of observations": lambda: Blurred(small()),
    "dict": lambda: InADict(small()),
    "memory of actions": lambda: Sluggish(small()),
    "both sides": lambda: WithLastAction(small()),
    "stacked": lambda: Logger(Sluggish(WithLastAction(Blurred(Taxed(small()))))),
    "rescaled": lambda: wrappers.RescaleAction(small(), np.float32(-2), np.float32(2)),
    "delayed": lambda: wrappers.DelayObservation(small(), 2),
    "vector": lambda: Doubled(CVNOVectorEnv(2, SMALL)),
    "of Stable-Baselines3": lambda: Shifted(DummyVecEnv([lambda: Blurred(small())] * 2)),
    "normalised": normalised,
}


@pytest.mark.parametrize("name", PLAYABLE)
def test_a_policy_earns_what_it_would_in_the_wrapped_environment(name):
    make = PLAYABLE[name]
    expected = profits_in(make)
    assert expected != pytest.approx(profits_in(small))
    for agent, env in (Linear(), make()), (wrapped_agent(Linear(), make()), SMALL):
        found = [row["profit"] for row in evaluate(agent, env, **BRIEFLY).records()]
        assert found == pytest.approx(expected, 1e-5)
    assert record(Linear(), make(), 30, 3)["profit"].mean() == pytest.approx(expected[0], 1e-5)


def test_a_comparison_and_a_shield_apply_the_wrappers_too():
    env = Sluggish(small())
    table = compare({"mine": Linear()}, env, baselines=["PMC"], quick=True, **BRIEFLY)
    assert rows(table.results)["mine"]["samples"]["profit"] == pytest.approx(
        profits_in(lambda: Sluggish(small())), 1e-5
    )
    shielded = record(CollisionShield(Linear(), env, 1000), env, 30)
    assert (shielded["profit"] == record(Linear(), env, 30)["profit"]).all()


def test_a_logger_is_left_alone_and_our_own_agents_play_without_wrappers():
    env = Logger(small())
    assert evaluate(Linear(), env, **BRIEFLY).score == evaluate(Linear(), SMALL, **BRIEFLY).score
    assert env.profits == []
    ours = FixedPrice(SMALL)
    plain = evaluate(ours, SMALL, **BRIEFLY)
    assert evaluate(ours, Sluggish(small()), **BRIEFLY).score == plain.score
    assert "leaves out what Taxed does" in str(evaluate(ours, Taxed(small()), **BRIEFLY))


@pytest.mark.parametrize("kind", [ShowsReward, Repeats, Masked])
def test_a_wrapper_that_cannot_be_played_is_refused_by_name(kind):
    env = kind(small(), 1) if kind is Masked else kind(small())
    for call in evaluate, wrapped_agent, lambda policy, env: compare({"mine": policy}, env):
        with pytest.raises(ValueError, match=f"wrapper {kind.__name__} cannot be played"):
            call(Linear(), env)


def test_a_wrapper_in_another_process_that_cannot_be_made_again_is_refused():
    with closing(SubprocVecEnv([lambda: Sluggish(small())], start_method=START_METHOD)) as env:
        with pytest.raises(ValueError, match=r"Sluggish .* another process"):
            evaluate(Linear(), env)
        assert env.reset().shape == (1, 13)


def test_a_subclass_of_the_environment_with_its_own_step_is_refused_for_every_agent():
    with pytest.raises(ValueError, match="Dearer has a step"):
        evaluate(FixedPrice(SMALL), Dearer(SMALL))


def test_a_model_is_not_scored_without_the_wrappers_of_its_training():
    model = PPO("MlpPolicy", normalised(), n_steps=64)
    with pytest.raises(ValueError, match="trained behind VecNormalize"):
        evaluate(model, SMALL)


@pytest.mark.parametrize("kind", [Taxed, Sluggish, Blurred, reward])
def test_train_refuses_a_wrapper_that_it_would_leave_out(kind, tmp_path):
    env = kind(small())
    with pytest.raises(ValueError, match=f"leave out the wrapper {type(env).__name__}"):
        train(env, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "make",
    [
        lambda: Taxed(small()),
        lambda: Dearer(SMALL),
        partial(small, reward="drift_plus_penalty", V=9),
    ],
    ids=["wrapper", "subclass", "drift"],
)
@pytest.mark.parametrize("vector", [False, True])
def test_the_lagrangian_refuses_a_reward_that_it_would_replace(make, vector):
    def step():
        if vector:
            env = VectorLagrangianReward(gym.vector.SyncVectorEnv([make]), collision_prices=1)
        else:
            env = reward(make())
        env.reset(seed=0, options={"backlog": 500})
        env.step(np.ones(env.action_space.shape))

    with pytest.raises(ValueError, match="would leave out"):
        step()


@pytest.mark.parametrize("two_stage", [False, True])
@pytest.mark.parametrize(("given", "taken"), [(None, 0.3), (0.5, 0.5)])
def test_it_takes_the_environments_backlog_penalty_unless_given_one(two_stage, given, taken):
    env = reward(CVNOEnv(SMALL, backlog_penalty=0.3, two_stage=two_stage), given)
    env.reset(seed=0, options={"backlog": 500})
    infos = [env.step(np.zeros(env.action_space.shape))[-1] for _ in range(4)]
    backlog = sum(info["played"] * info["backlog"][0] for info in infos)
    assert infos[-1]["episode_score"] == pytest.approx(
        infos[-1]["episode_profit"] - taken * backlog
    )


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
    with pytest.raises(ValueError, match=r"set on the wrapper Monitor.*set_wrapper_attr"):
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


def test_keep_best_saves_the_best_policy_within_the_limits_with_its_normaliser(tmp_path):
    env = VecNormalize(DummyVecEnv([lambda: reward(small())]), norm_obs=False)
    callback, saved = KeepBest(tmp_path / "best", every=10), []
    policies = {
        "colliding": PMC(SMALL, 12, warm_start=False),
        "poor": LeaseOnly(SMALL, 200),
        "good": LeaseOnly(SMALL, 12),
        "worse": LeaseOnly(SMALL, 100),
        "colliding again": PMC(SMALL, 12, warm_start=False),
    }
    for number, (name, policy) in enumerate(policies.items(), 1):
        model = SimpleNamespace(
            predict=policy.predict,
            save=partial(lambda name, _: saved.append(name), name),
            get_env=lambda: env,
            get_vec_normalize_env=lambda: env,
        )
        callback.init_callback(model)
        for model.num_timesteps in 10 * number - 5, 10 * number:
            callback.on_step()
    assert saved == ["colliding", "poor", "good"] and callback.best.keeps_limits
    assert (tmp_path / "best.pkl").exists()
