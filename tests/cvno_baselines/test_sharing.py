"""Threads may share agents, wrappers and environments, and a copy of one is its own."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_equal

from cvno_baselines import (
    PMC,
    FixedPrice,
    GuidedAction,
    PMCPlus,
    VectorGuidedAction,
    evaluate,
    load_agent,
)
from cvno_baselines.controllers.axes import Axis
from cvno_baselines.controllers.tuning import climb
from cvno_baselines.controllers.tuning.trials import Trial, TrialConfig
from cvno_gym import CVNOEnv, CVNOVectorEnv, Scenario, Trace

MULTI = Scenario(areas=2)


def sharing_buffers(thing):
    buffers = []
    return pickle.loads(pickle.dumps(thing, 5, buffer_callback=buffers.append), buffers=buffers)


ENVS = pytest.mark.parametrize(
    "make",
    [
        CVNOEnv,
        lambda: CVNOVectorEnv(64),
        lambda: CVNOVectorEnv(8, threads=2),
        lambda: GuidedAction(CVNOEnv(), 5.0),
        lambda: VectorGuidedAction(CVNOVectorEnv(64), 5.0),
    ],
    ids=["single", "vector", "threaded", "wrapper", "vector wrapper"],
)


@pytest.fixture
def pool():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(2) as threads:
        yield threads
    sys.setswitchinterval(interval)


@pytest.mark.parametrize("twin", [lambda agent: agent, copy.copy, sharing_buffers])
@pytest.mark.parametrize(
    "make", [PMC, PMCPlus, FixedPrice, lambda s: load_agent("guided-multi-0.1", s)]
)
def test_two_threads_get_the_actions_that_one_would(make, twin, pool):
    agent, env = make(MULTI), CVNOVectorEnv(300, MULTI)
    batches = [env.reset(seed=seed, options={"backlog": 9 * seed})[0] for seed in range(12)]
    agents = [agent, twin(agent)] * 6
    shared = pool.map(lambda each, batch: each.predict(batch)[0], agents, batches)
    assert_equal(list(shared), [agent.predict(batch)[0] for batch in batches])


def test_two_threads_evaluate_one_agent(pool):
    agent = PMCPlus(MULTI, 10, warm_start=False)

    def profit(seeds):
        return evaluate(agent, MULTI, seeds=seeds, burn_in=500, slots=2000, max_slots=2000).profit

    assert list(pool.map(profit, [(1, 2), (3, 4)])) == [profit((1, 2)), profit((3, 4))]


@ENVS
def test_two_threads_each_get_whole_steps_of_one_episode(make, pool):
    shared, alone = make(), make()
    action = np.full(shared.action_space.shape, 0.1)

    def outcome(env):
        observation, reward, *_ = env.step(action)
        return observation.tobytes(), np.sum(reward)

    for env in (shared, alone):
        env.reset(seed=0)
    assert sorted(pool.map(outcome, [shared] * 60)) == sorted(map(outcome, [alone] * 60))


@ENVS
def test_a_shallow_copy_plays_its_own_episode(make):
    env = make()
    env.reset(seed=0)
    twin, actions = copy.copy(env), np.full((3, *env.action_space.shape), 0.1)
    assert_equal(list(map(env.step, actions)), list(map(twin.step, actions)))


def test_a_trace_cannot_be_edited_through_what_it_returns():
    trace = copy.deepcopy(Trace(np.arange(40) % 3 > 0))
    expected = trace.idle_chances.tolist()
    trace.idle_chances[:] = 0
    assert trace.idle_chances.tolist() == expected
    with pytest.raises(ValueError, match="read-only"):
        trace.idle[0] = True


def test_two_threads_can_search_for_constants_at_the_same_time(monkeypatch):
    both_are_inside = Barrier(2, timeout=60)

    def trial(conditions, point):
        both_are_inside.wait()
        return Trial(-((point["x"] - 1) ** 2), 0, 1, 1, 1, (), (), ())

    monkeypatch.setattr(climb, "try_params", trial)
    space = SimpleNamespace(axes={"x": Axis(0, 1, -3, 3)}, params_at=lambda point: point)
    with ThreadPoolExecutor(2) as pool:
        task = climb.climb, TrialConfig.of(MULTI, 0.1, 1), space, {"x": 0}
        for search in [pool.submit(*task), pool.submit(*task)]:
            assert search.result().best["x"] == pytest.approx(1)
