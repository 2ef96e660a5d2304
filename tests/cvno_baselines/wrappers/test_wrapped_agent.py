"""`wrapped_agent`, and what `evaluate` says when it is missing."""

from contextlib import closing
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

from cvno_baselines import (
    ChannelFeatures,
    DiscreteAction,
    GuidedAction,
    LagrangianReward,
    ThresholdAction,
    VectorChannelFeatures,
    VectorGuidedAction,
    VectorLagrangianReward,
    evaluate,
    wrapped_agent,
)
from cvno_baselines.learned import policy_agent as pipeline
from cvno_gym import CVNOEnv, scenario_of
from cvno_gym.sb3 import SB3VecEnv
from systems import START_METHOD

SMALL, PRICE, EPISODE = scenario_of("small"), 3.0, 9
BRIEFLY = {"seeds": 2, "burn_in": 0, "slots": 2, "max_slots": 2}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")]

reward = partial(LagrangianReward, collision_prices=PRICE)
vector_reward = partial(VectorLagrangianReward, collision_prices=PRICE)
guided = partial(GuidedAction, collision_prices=PRICE)
features = partial(ChannelFeatures, collision_prices=PRICE)
frames = partial(wrappers.FrameStackObservation, stack_size=3)
rescaled = partial(wrappers.RescaleAction, min_action=np.float32(-2), max_action=np.float32(1))
dimmed = partial(
    wrappers.TransformObservation,
    func=lambda seen: seen * ([0.5] * 9 + [1] * 4),
    observation_space=None,
)
normalized = wrappers.NormalizeObservation
VECTORS = {
    "sync": lambda makers: SB3VecEnv(gym.vector.SyncVectorEnv(makers)),
    "async": lambda makers: SB3VecEnv(gym.vector.AsyncVectorEnv(makers, context=START_METHOD)),
    "dummy": DummyVecEnv,
    "subproc": partial(SubprocVecEnv, start_method=START_METHOD),
}


@pytest.fixture(autouse=True)
def _calibration_finds_the_wrappers_price(monkeypatch):
    monkeypatch.setattr(pipeline, "calibrated_multipliers", lambda *_, **__: PRICE)


def make(*layers, env=None):
    env = env or gym.make("CVNO-v0", scenario=SMALL, max_episode_steps=EPISODE)
    for layer in layers:
        env = layer(env)
    return env


def native(*layers):
    return make(*layers, env=gym.make_vec("CVNO-v0", 2, scenario=SMALL, max_episode_steps=EPISODE))


class Recurrent:
    """It reacts to all that it has seen in an episode, and keeps a log."""

    def __init__(self, env):
        self.space, self.log = env.action_space, []
        shape = np.prod(env.observation_space.shape), *self.space.shape
        self.weights = np.random.default_rng(0).normal(0, 0.2, shape)

    def predict(self, observation, state, episode_start, deterministic):
        self.log.append(observation.copy())
        push = observation.reshape(len(observation), -1) @ self.weights
        if state is not None:
            push += (state.T * ~episode_start).T / 2
        discrete = isinstance(self.space, gym.spaces.Discrete)
        return (10 * push).astype(int) % 28 if discrete else np.tanh(push), push


def assert_plays_as_at_home(home, debt=2.0):
    """Play two episodes and more, in the Stable-Baselines3 env `home` and in a plain one."""
    policy, twin, plain = Recurrent(home), Recurrent(home), SB3VecEnv(native())
    agent = wrapped_agent(twin, home)
    for env in (home, plain):
        env.seed(5)
        env.set_options({"collision_debt": debt})
    seen, observations = home.reset(), plain.reset()
    state, memory, starts = None, None, np.ones(2, bool)
    for _ in range(2 * EPISODE + 3):
        choices, state = policy.predict(seen, state, starts, True)
        actions, memory = agent.predict(observations, memory, starts)
        assert twin.log[-1] == pytest.approx(policy.log[-1], abs=1e-4)
        seen, _, starts, infos = home.step(choices)
        observations, _, _, plain_infos = plain.step(actions)
        for key in ("profit", "backlog"):
            assert infos[0][key] == pytest.approx(plain_infos[0][key], abs=1e-3)
    return agent


def warm_up(env):
    env.seed(0)
    env.reset()
    for _ in range(30):
        env.step(np.zeros((env.num_envs, *env.action_space.shape)))
    return env


@pytest.mark.parametrize("kind", VECTORS)
@pytest.mark.parametrize(
    ("layers", "label"),
    [
        ((Monitor, reward, frames, rescaled), "own"),
        ((features, reward, partial(frames, padding_type="zero")), "own"),
        ((guided, reward, wrappers.NormalizeReward), "guided"),
        ((partial(guided, summary=False), features), "guided"),
        ((partial(DiscreteAction, collision_prices=PRICE), frames), "guided"),
        ((partial(ThresholdAction, collision_prices=PRICE),), "threshold"),
    ],
)
def test_single_wrappers_are_carried_over(kind, layers, label):
    with closing(VECTORS[kind]([partial(make, *layers)] * 2)) as home:
        assert assert_plays_as_at_home(home).style == label


@pytest.mark.parametrize("layers", [(dimmed,), (dimmed, guided), (guided, wrappers.ClipAction)])
def test_functions_are_carried_over_even_under_the_solver(layers):
    assert_plays_as_at_home(DummyVecEnv([partial(make, *layers)] * 2))


@pytest.mark.parametrize(
    "layers",
    [
        (vector_reward, VectorChannelFeatures),
        (partial(VectorGuidedAction, collision_prices=PRICE), vector_reward),
        (
            partial(
                wrappers.vector.RescaleAction, min_action=np.float32(-2), max_action=np.float32(1)
            ),
        ),
        (partial(wrappers.vector.TransformObservation, func=np.sqrt),),
    ],
)
def test_vector_wrappers_are_carried_over(layers):
    assert_plays_as_at_home(SB3VecEnv(native(*layers)))


def test_a_vector_reward_hides_the_debts_from_features_in_other_processes():
    workers = gym.vector.AsyncVectorEnv([partial(make, features)] * 2, context=START_METHOD)
    with closing(SB3VecEnv(vector_reward(workers, collision_prices=7))) as home:
        assert_plays_as_at_home(home)


@pytest.mark.parametrize("order", ["first", "last"])
def test_stable_baselines_normaliser_and_frame_stack_are_carried_over(order):
    normaliser = warm_up(VecNormalize(SB3VecEnv(native(vector_reward)), clip_obs=1.5))
    normaliser.training = False
    assert_plays_as_at_home(VecFrameStack(normaliser, 3, channels_order=order))


@pytest.mark.parametrize("kind", VECTORS)
def test_gymnasiums_normaliser_is_carried_over(kind):
    with closing(warm_up(VECTORS[kind]([partial(make, reward, normalized)] * 2))) as home:
        home.env_method("set_wrapper_attr", "obs_rms", home.get_attr("obs_rms")[0])
        home.env_method("set_wrapper_attr", "update_running_mean", False)
        assert_plays_as_at_home(home)


def test_a_normaliser_is_frozen_as_it_is_now():
    envs, observation = native(wrappers.vector.NormalizeObservation), make().reset(seed=0)[0]
    seen = envs.reset(seed=0)[0][0]
    agent = wrapped_agent(lambda seen: seen[:10], envs)
    envs.reset(seed=9)
    assert agent.predict(observation)[0] == pytest.approx(seen[:10])


def test_the_solver_answers_to_debts_that_the_policy_does_not_see():
    agent = wrapped_agent(lambda seen: np.zeros(3), make(reward, guided))
    starts = ({"backlog": 50, "collision_debt": debt} for debt in (0, 1e6))
    free, indebted = (agent.predict(make().reset(seed=0, options=o)[0])[0][4:8] for o in starts)
    assert (free > 0).any() and not (indebted > 0).any()


def test_a_policy_need_not_take_a_state():
    class Policy:
        def predict(self, observation, deterministic):
            return observation[:, :10], None

    observation = make().reset(seed=0)[0]
    assert (wrapped_agent(Policy(), make()).predict(observation)[0] == observation[:10]).all()


class Noisy(gym.ObservationWrapper):
    def observation(self, observation):
        return observation + 0.1


class Contrary(GuidedAction):
    def step(self, action):
        return super().step(-action)


@pytest.mark.parametrize(
    ("kind", "layer", "name"),
    [
        ("sync", partial(Contrary, collision_prices=1), "Contrary"),
        ("subproc", Noisy, "Noisy .* another process"),
        ("async", dimmed, "TransformObservation .* another process"),
    ],
)
def test_a_refused_wrapper_is_named_and_its_workers_live_on(kind, layer, name):
    with closing(VECTORS[kind]([partial(make, layer, Monitor)])) as home:
        with pytest.raises(ValueError, match=f"the wrapper {name}"):
            wrapped_agent(np.negative, home)
        home.reset()


def idle(observation):
    return np.zeros(10)


@pytest.mark.parametrize("kind", VECTORS)
def test_evaluate_takes_a_vector_envs_backlog_penalty_unless_given_one(kind):
    with closing(VECTORS[kind]([partial(CVNOEnv, SMALL, backlog_penalty=0.5)])) as env:
        assert evaluate(idle, env, **BRIEFLY).backlog_penalty == 0.5
        assert evaluate(idle, env, 0.0, **BRIEFLY).backlog_penalty == 0
