"""Training where kinds are hidden: on the filter's beliefs, and with a learned memory."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_equal

from cvno_baselines import VectorBeliefs, record
from cvno_baselines.learned.recurrent import MemoryNetwork
from cvno_baselines.learned.tracking import BayesTracker
from cvno_baselines.wrappers.beliefs import VectorTracking
from cvno_gym import CVNOVectorEnv, encode_action, scenario_of
from cvno_train.training.checkpoint import pack, unpack
from cvno_train.training.learner import Learner
from cvno_train.training.memory import LearningMemory
from cvno_train.training.settings import Settings
from scenarios import no_prices, random_actions

SMALL = scenario_of("hidden").replace(sensing_channels=3, leasing_channels=2, demand_scale=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "fields"),
    [
        ("guided", {}),
        ("recurrent", {"areas": 2, "day_amplitude": 0.5}),
        ("recurrent", {"channel_kinds": None}),
        ("recurrent", {"demand_kinds": None}),
    ],
    ids=str,
)
def test_a_resumed_and_exported_agent_plays_the_trained_policy(policy, fields):
    s = SMALL.replace(missed_detection_probabilities=0.0, **fields)  # So prices stay at 0.
    settings = Settings(policy=policy, steps=512, envs=8, hidden=(8,))
    learner, resumed = Learner(s, settings), Learner(s, settings)
    before = learner.agent_arrays()
    learner.learn(None)
    resumed.restore(unpack(pack(learner.state())))
    assert_equal(resumed.agent_arrays(), learner.agent_arrays())
    assert all((a != before[n]).any() for n, a in learner.agent_arrays().items() if "weight" in n)

    tracker = learner._memory.network if policy == "recurrent" else BayesTracker(s)
    envs, agent, interface = (
        VectorTracking(CVNOVectorEnv(5, s), tracker),
        resumed.agent(),
        learner.interface(),
    )
    observations, state = envs.reset(seed=0, options={"backlog": 20})[0], None
    for _ in range(10):
        choices = learner.model.predict(
            interface.features(observations, no_prices(s)), deterministic=True
        )[0]
        actions, state = agent.predict(
            observations[:, : envs.env.observation_space.shape[1]], state
        )
        assert_allclose(actions, interface.actions(observations, choices, no_prices(s)), atol=1e-5)
        observations = envs.step(actions)[0]
    staged = record(agent, s, 10)["profit"]
    resumed.scenario = s.replace(two_stage=True)
    assert_allclose(record(resumed.agent(), resumed.scenario, 10)["profit"], staged, atol=1e-4)


@pytest.mark.slow
def test_the_memory_learns_to_believe_what_the_filter_does():
    own = VectorTracking(CVNOVectorEnv(96, SMALL), LearningMemory(SMALL, 8, seed=0))
    exact, rng = VectorBeliefs(CVNOVectorEnv(96, SMALL)), np.random.default_rng(0)
    own.reset(seed=0), exact.reset(seed=0)
    for _ in range(600):
        price, sense = rng.uniform(1, 3, (96, 1)), rng.random((96, 3)) < 0.7
        action = encode_action(SMALL, price=price, technology=2, sense=sense)
        learned, known = (envs.step(action)[0][:, -12:] for envs in (own, exact))
    curves = [size * (highest - 2) ** 2 for size, highest in SMALL.demand_kinds]
    assert np.corrcoef(learned[:, :3].ravel(), known[:, :3].ravel())[0, 1] > 0.9
    assert np.corrcoef(learned[:, 3:] @ curves, known[:, 3:] @ curves)[0, 1] > 0.9


def test_the_memory_starts_afresh_with_each_episode():
    torch.manual_seed(0)
    envs = VectorTracking(CVNOVectorEnv(2, SMALL), MemoryNetwork(SMALL, 4))
    episodes = [
        [envs.reset(seed=0)[0], *(envs.step(a)[0] for a in random_actions(envs, 3))]
        for _ in range(2)
    ]
    assert_equal(*episodes)


def test_the_recurrent_policy_needs_something_to_remember(cvno):
    assert "CVNO-Hidden-v0" in cvno("train", "--policy", "recurrent", fails=True)
