"""The action wrappers, `ChannelFeatures`, and their vector forms."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from cvno_baselines import (
    ChannelFeatures,
    DiscreteAction,
    GuidedAction,
    PMCPlus,
    ThresholdAction,
    VectorChannelFeatures,
    VectorDiscreteAction,
    VectorGuidedAction,
    VectorThresholdAction,
    evaluate,
    load_agent,
    wrapped_agent,
)
from cvno_baselines.agent import BatchPolicy
from cvno_baselines.learned.interfaces import ThresholdInterface
from cvno_baselines.simulation.limits import Limits
from cvno_gym import CVNOEnv, CVNOVectorEnv, decode_observation, scenario_of
from scenarios import IDS, random_actions

SMALL = scenario_of("small")
ALIKE = SMALL.replace(sensing_channels=6, collision_limits=0.002)
WRAPPERS = pytest.mark.parametrize("wrapper", [GuidedAction, ThresholdAction])
VECTOR_FORMS = {
    GuidedAction: VectorGuidedAction,
    ThresholdAction: VectorThresholdAction,
    DiscreteAction: VectorDiscreteAction,
    ChannelFeatures: VectorChannelFeatures,
}
EVERY_WRAPPER = pytest.mark.parametrize("wrapper", VECTOR_FORMS)


@EVERY_WRAPPER
@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
def test_check_env_passes(wrapper, env_id):
    check_env(wrapper(gym.make(env_id), collision_prices=5.0), skip_render_check=True)


@EVERY_WRAPPER
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("env_id", "summary"), [(IDS[1], True), (IDS[2], False), (IDS[3], True)])
def test_the_vector_form_equals_single_envs_across_episode_ends(wrapper, mode, env_id, summary):
    native = gym.make_vec(env_id, 3, max_episode_steps=6, autoreset_mode=mode)
    ours = VECTOR_FORMS[wrapper](native, 5.0, summary)
    singles = [lambda: wrapper(gym.make(env_id, max_episode_steps=6), 5.0, summary)] * 3
    theirs = gym.vector.SyncVectorEnv(singles, autoreset_mode=mode)
    assert data_equivalence(ours.reset(seed=1), theirs.reset(seed=1), exact=True)
    for actions in random_actions(ours, 20):
        actions = (10 * abs(actions)).astype(int) if wrapper is DiscreteAction else actions
        *stepped, info = ours.step(actions)
        *expected, expected_info = theirs.step(actions)
        assert data_equivalence(stepped, expected, exact=True)
        assert data_equivalence(info.get("final_obs"), expected_info.get("final_obs"), exact=True)
        assert stepped[0] in ours.observation_space


class Linear:
    """A policy that reacts to what it sees, around an action of zeros."""

    def __init__(self, env):
        shape = env.observation_space.shape + env.action_space.shape
        self.weights = np.random.default_rng(0).normal(0, 0.02, shape)

    def predict(self, observation, **keywords):
        return (observation @ self.weights).astype(np.float32), None


@pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
@pytest.mark.parametrize(
    ("wrapper", "s", "summary"),
    [(GuidedAction, ALIKE.replace(two_stage=True), True), (ThresholdAction, ALIKE, False)],
)
def test_the_agent_of_a_policy_plays_the_plain_env_identically(wrapper, s, summary):
    wrapped, plain = wrapper(CVNOEnv(s), 0.0, summary), CVNOEnv(s)
    policy = Linear(wrapped)
    agent = wrapped_agent(policy, wrapped)
    assert not wrapped.collision_prices.any()
    wrapped.collision_prices = agent.collision_prices
    seen, observation = wrapped.reset(seed=2)[0], plain.reset(seed=2)[0]
    for _ in range(200):
        seen, *_, info = wrapped.step(policy.predict(seen)[0])
        observation, *_, plain_info = plain.step(agent.predict(observation)[0])
        assert data_equivalence(info, plain_info, exact=True)
    result = evaluate(agent, s, seeds=32, burn_in=1500, slots=1500, max_slots=1500)
    assert result.expected_collision_ratio.mean.mean() == pytest.approx(1, abs=0.1)


def test_a_guided_action_of_zeros_decides_like_pmc_plus():
    wrapped, plain = GuidedAction(gym.make(IDS[1]), 0.0), gym.make(IDS[1])
    agent = PMCPlus(plain, V=50, warm_start=False)
    for seed in range(20):
        start = {"seed": seed, "options": {"backlog": (5 * seed, 40)}}
        wrapped.reset(**start)
        expected = plain.step(agent.predict(plain.reset(**start)[0])[0])[-1]
        assert data_equivalence(wrapped.step(np.zeros(5))[-1], expected)


def test_the_discrete_actions_are_the_documented_menu():
    discrete, guided = (w(gym.make(IDS[1]), 5.0) for w in (DiscreteAction, GuidedAction))
    assert discrete.action_space == gym.spaces.Discrete(28)
    for i, admission in enumerate((0, -0.45, -0.3, -0.15, 0.15, 0.3, 0.45)):
        for j, more in enumerate((0, -0.2, -0.1, 0.1)):
            for env in (discrete, guided):
                env.reset(seed=i, options={"backlog": (70, 90)})
            choices = [admission] * 2 + [admission + more] * 2 + [0]
            assert data_equivalence(discrete.step(4 * i + j), guided.step(choices), exact=True)
    for bad in (-1, 28, 0.5, np.nan, [3]):
        with pytest.raises(ValueError, match="an action must"):
            discrete.step(bad)


def test_channel_features_are_what_the_direct_agent_sees(monkeypatch):
    plain, seen = gym.make(IDS[0]), []
    agent = load_agent("direct-0.1", plain)
    choose = agent._policy.choose
    watched = BatchPolicy(lambda rows: seen.append(rows[0]) or choose(rows))
    monkeypatch.setattr(agent, "_policy", watched)
    wrapped = ChannelFeatures(gym.make(IDS[0]), agent.collision_prices)
    start = {"seed": 0, "options": {"collision_debt": np.arange(20)}}
    features, observation = wrapped.reset(**start)[0], plain.reset(**start)[0]
    for _ in range(20):
        action = agent.predict(observation)[0]
        assert (features == seen[-1]).all()
        features, observation = wrapped.step(action)[0], plain.step(action)[0]


def test_a_threshold_discounts_a_gain_for_its_collision_cost():
    s = scenario_of("markov").replace(areas=2, gain_scale=2.0)
    rng, interface = np.random.default_rng(0), ThresholdInterface(s)
    observations = CVNOVectorEnv(200, s).reset(seed=0, options={"collision_debt": 30})[0]
    choices, prices = rng.uniform(-1, 1, (200, 7)), rng.uniform(0, 10, 20)
    actions = interface.actions(observations, choices, Limits(s).split_multipliers(prices))
    seen, technology = decode_observation(s, observations), choices[:, 2:5].argmax(1)[:, None]
    risk = (1 - seen.idle_chance) * np.take(s.missed_detection_probabilities, technology)
    success = seen.idle_chance * (1 - np.take(s.false_alarm_probabilities, technology))
    discount = 2 ** (-3 * (prices / s.max_price + 0.3) * risk / success)
    is_worth_it = seen.gain.max(1)[:, :20] * discount > 3 * (1 + choices[:, 5:6])
    assert 0.1 < is_worth_it.mean() < 0.9
    assert np.array_equal(actions[:, 5:25] > 0, is_worth_it)


def test_thresholds_run_from_zero_to_three_sigma():
    env = ThresholdAction(gym.make(IDS[0]), 0.0, summary=False)
    for seed, level in enumerate(np.linspace(-1, 1, 9)):
        seen = decode_observation(env, env.reset(seed=seed)[0])
        info = env.step(np.array([0, -1, -1, 1, level, -level]))[-1]
        sensed = seen.gain[0, :20] > (1 + level) / 2 * 3 * 4.5
        leased = seen.gain[0, 20:] > (1 - level) / 2 * 3 * 4.5
        assert info["sensing_cost"] == pytest.approx(0.5 * sensed.sum())
        assert info["leasing_cost"] == pytest.approx(seen.leasing_price * leased.sum())


@WRAPPERS
def test_a_bad_action_is_refused_and_changes_nothing(wrapper):
    env, twin = (wrapper(CVNOEnv(SMALL), 1.0) for _ in range(2))
    good = np.zeros(env.action_space.shape)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(good)
    env.reset(seed=0)
    twin.reset(seed=0)
    for bad in (good + np.nan, good + np.inf, good[1:], good[None], "left"):
        with pytest.raises(ValueError, match="an action must"):
            env.step(bad)
    assert data_equivalence(env.step(good), twin.step(good), exact=True)


@EVERY_WRAPPER
def test_bad_prices_and_foreign_observations_are_refused(wrapper):
    for prices in (-1, [1, 2], np.nan):
        with pytest.raises(ValueError, match="collision_prices"):
            wrapper(CVNOEnv(SMALL), prices)
    with pytest.raises(ValueError, match="own observations"):
        wrapper(gym.wrappers.NormalizeObservation(CVNOEnv(SMALL)), 0.0)
