"""`LagrangianReward(model_free=True)`."""

from contextlib import closing
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cvno_baselines import (
    Beliefs,
    ChannelFeatures,
    DiscreteAction,
    GuidedAction,
    LagrangianReward,
    ThresholdAction,
    VectorBeliefs,
    VectorLagrangianReward,
)
from cvno_baselines.simulation.units import in_money_of
from cvno_baselines.wrappers import base
from cvno_gym import CVNOVectorEnv, encode_action, scenario_of

SMALL = scenario_of("small")


def play(env, steps=80):
    """Return the rewards and the infos of seeded random play."""
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (steps, *env.action_space.shape))
    results = [env.step(action) for action in actions]
    return np.array([result[1] for result in results]), [result[4] for result in results]


def model_free(scenario, penalty=0.1, **keywords):
    return VectorLagrangianReward(CVNOVectorEnv(64, scenario), penalty, model_free=True, **keywords)


def test_the_reward_is_the_lagrangian_less_a_deposit_on_the_growth_of_the_queue():
    rewards, infos = play(model_free(SMALL, collision_prices=3.0, price_step=0))
    before, last = infos[-2:]
    price = sum(i["revenue"].sum() for i in infos) / sum(i["arrivals"].sum() for i in infos)
    plain = last["profit"] - 0.1 * last["backlog"][:, 0] - 3 * last["expected_collisions"].sum(1)
    backlogs = np.array([np.zeros((64, 1))] + [info["backlog"] for info in infos])
    slope = 0.1 * backlogs[1:].mean() / np.mean(np.diff(backlogs, axis=0) ** 2)
    for sign, info in ((-1, last), (1, before)):
        plain += sign * (0.3 * price * info["backlog"] + slope / 2 * info["backlog"] ** 2)[:, 0]
    assert_allclose(np.corrcoef(rewards[-1], plain)[0, 1], 1, atol=1e-9)
    assert 0.7 < rewards.std() < 2  # The spread lags, since this queue keeps growing.


def test_a_false_model_changes_no_reward(monkeypatch):
    told = CVNOVectorEnv(64, SMALL)
    false = SMALL.replace(idle_probability=0.1, sensing_costs=(3, 2, 1), max_price=50)
    monkeypatch.setattr(base, "scenario_of", lambda env: false)
    rewards = play(VectorLagrangianReward(told, model_free=True))[0]
    monkeypatch.undo()
    assert (rewards == play(model_free(SMALL))[0]).all()


def test_the_unit_of_money_changes_no_reward():
    in_cents = play(model_free(in_money_of(SMALL, 0.01), penalty=10))[0]
    assert_allclose(in_cents, play(model_free(SMALL))[0], atol=1e-6)


def test_multipliers_start_from_the_prices_paid_and_follow_each_limit():
    scenario = SMALL.replace(deadlines=1, delay_limit=50)
    env = model_free(scenario)
    action = encode_action(scenario, price=2, technology=0, sense=[1, 0, 0, 0], lease=[0, 0])
    env.reset(seed=0)
    for _ in range(16):
        assert not env.collision_prices.any()
        env.step(np.tile(action, (64, 1)))
    assert_allclose([*env.collision_prices, *env.drop_prices], 4, rtol=0.05)
    first = env.state_dict()
    for _ in range(32):
        env.step(np.tile(action, (64, 1)))
    assert env.collision_prices[3] < first["collision_prices"][3]
    assert env.collision_prices[0] > env.collision_prices[1]
    assert 0 < env.extra_prices[0] < first["extra_prices"][0]


def test_a_checkpoint_restores_the_measured_scales():
    env, other = model_free(SMALL), model_free(SMALL)
    play(env, 32)
    other.load_state_dict(env.state_dict())
    assert (play(env)[0] == play(other)[0]).all()


def test_a_single_env_is_made_again_from_its_spec():
    env = LagrangianReward(gym.make("CVNO-v0"), model_free=True)
    assert (play(gym.make(env.spec), 5)[0] == play(env, 5)[0]).all()


@pytest.mark.parametrize(
    "knowing", [Beliefs, ChannelFeatures, DiscreteAction, GuidedAction, ThresholdAction]
)
def test_wrappers_that_know_the_model_are_refused_on_either_side(knowing):
    env = gym.make("CVNO-Hidden-v0")
    if knowing is not Beliefs:
        knowing = partial(knowing, collision_prices=1.0)
    with pytest.raises(ValueError, match="know the scenario's model"):
        knowing(gym.wrappers.RecordEpisodeStatistics(LagrangianReward(env, model_free=True)))
    with pytest.raises(ValueError, match="know the scenario's model"):
        LagrangianReward(knowing(env), model_free=True)


@pytest.mark.parametrize("mode", ["sync", pytest.param("async", marks=pytest.mark.slow)])
def test_vector_beliefs_are_refused_with_a_model_free_reward_at_any_level(mode):
    vector = gym.make_vec("CVNO-Hidden-v0", 2)
    wrappers = [partial(LagrangianReward, model_free=True)]
    with closing(gym.make_vec("CVNO-Hidden-v0", 2, mode, wrappers=wrappers)) as singles:
        for env in (singles, VectorLagrangianReward(vector, model_free=True)):
            with pytest.raises(ValueError, match="know the scenario's model"):
                VectorBeliefs(env)
    with pytest.raises(ValueError, match="know the scenario's model"):
        VectorLagrangianReward(VectorBeliefs(vector), model_free=True)
