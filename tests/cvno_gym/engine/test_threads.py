"""Threads change no result, and leave the process as they found it."""

import copy
import gc
import multiprocessing
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from scenarios import IDS, random_actions
from systems import needs_fork

pytestmark = pytest.mark.slow


def play(env, actions):
    return [env.step(action) for action in actions]


def started(threads, env_id="CVNO-v0", count=7):
    env = gym.make_vec(env_id, count, threads=threads, max_episode_steps=12)
    env.reset(seed=5)
    return env


def helpers():
    return {thread for thread in threading.enumerate() if thread.name == "cvno-gym"}


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("threads", [2, 3, 16])
def test_results_do_not_depend_on_the_threads(env_id, threads):
    alone, shared = started(1, env_id), started(threads, env_id)
    actions = random_actions(alone, 40)
    assert data_equivalence(play(alone, actions), play(shared, actions), exact=True)


def test_threads_take_actions_of_any_type_and_layout():
    alone, shared = started(1), started(2)
    doubles = np.random.default_rng(0).uniform(-1, 1, (9, 36, 7)).transpose(0, 2, 1)
    actions = [*doubles, doubles[0].round().astype(int), doubles[1].tolist()]
    assert data_equivalence(play(alone, actions), play(shared, actions), exact=True)


def test_results_do_not_depend_on_the_number_of_envs():
    few, many = started(1, count=2), started(2, count=50)
    for action in random_actions(many, 30):
        np.testing.assert_array_equal(few.step(action[:2])[0], many.step(action)[0][:2])


@pytest.mark.parametrize("closed", [True, False])
def test_helpers_are_opt_in_and_end_with_the_env(closed):
    before = helpers()
    plain, env = started(1), started(3)
    play(plain, random_actions(plain, 1))
    assert helpers() <= before
    play(env, random_actions(env, 1))
    new = helpers() - before
    assert len(new) == 2
    if closed:
        env.close()
    else:
        del env
        gc.collect()
    for thread in new:
        thread.join(30)
    assert not helpers() & new


def test_a_bad_action_in_the_last_share_changes_nothing():
    env, twin = started(2), started(1)
    actions = random_actions(env, 2)
    with pytest.raises(ValueError, match="environment 6"):
        env.step(np.where(np.arange(7)[:, None] == 6, np.nan, actions[0]))
    assert data_equivalence(play(env, actions), play(twin, actions), exact=True)


def test_a_copy_continues_identically():
    env = started(2)
    actions = random_actions(env, 20)
    play(env, actions[:5])
    twin = copy.deepcopy(env)
    assert data_equivalence(play(env, actions), play(twin, actions), exact=True)


@needs_fork
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_goes_on_without_the_helpers():
    env, context = started(2), multiprocessing.get_context("fork")
    actions, results = random_actions(env, 3), context.Queue()
    play(env, actions)
    child = context.Process(target=lambda: results.put(play(env, actions)))
    child.start()
    assert data_equivalence(results.get(timeout=60), play(env, actions), exact=True)
    child.join()
