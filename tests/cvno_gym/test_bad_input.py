"""Bad actions, scenarios, keywords and options are refused, with a message that helps."""

import copy
import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_equal

from cvno_gym import Scenario
from cvno_gym.files.scenario_file import scenario_from_dict
from scenarios import random_actions


def with_last_entry(action, value):
    spoilt = action.copy()
    spoilt.flat[-1] = value
    return spoilt


@pytest.mark.parametrize("env_id", ["CVNO-v0", "CVNO-TwoStage-v0"])
@pytest.mark.parametrize("vector", [False, True])
def test_a_bad_action_raises_before_any_state_changes(env_id, vector):
    env = gym.make_vec(env_id, 2, max_episode_steps=3) if vector else gym.make(env_id)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    for action in random_actions(env, 6):
        bad = [with_last_entry(action, value) for value in (np.nan, np.inf, -np.inf)]
        bad += [action[..., 1:], action[None], action[0], action.astype(str), action + 0j]
        for spoilt in [*bad, None, [[0], [0, 0]]]:
            with pytest.raises(ValueError, match="an action must"):
                env.step(spoilt)
        assert_equal(env.step(action), twin.step(action))


def test_huge_finite_actions_and_plain_lists_count_as_their_clipped_values():
    env, twin = gym.make("CVNO-TwoStage-v0", areas=2), gym.make("CVNO-TwoStage-v0", areas=2)
    env.reset(seed=0)
    twin.reset(seed=0)
    for action in np.sign(random_actions(env, 6)):
        huge = action.astype(float) * np.linspace(1e300, 2e300, len(action))
        assert_equal(env.step(huge.tolist()), twin.step(action))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_step_before_the_first_reset_raises(make):
    env = make("CVNO-v0")
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sensing_channels": -1}, r"sensing_channels .*\[0, 4096\]"),
        ({"leasing_channels": 2.5}, "leasing_channels must be a whole number"),
        ({"areas": 0}, r"areas .*\[1, 256\]"),
        ({"idle_probability": 1.1}, r"idle_probability .*\[0, 1\]"),
        ({"collision_limits": (0.1, 0.2)}, r"collision_limits .*one per sensing channel \(20\)"),
        ({"idle_to_idle": 0.8}, "idle_to_idle and busy_to_idle go together"),
        ({"idle_to_idle": 0.8, "busy_to_idle": 0.3, "idle_probability": 0.2}, "follows from"),
        ({"sensing_costs": (0.1,)}, "false_alarm_probabilities .*sensing_costs"),
        ({"leasing_prices": ()}, "leasing_prices must hold 1 to"),
        ({"market_probabilities": (0.5, 0.6)}, "market_probabilities must add up to 1"),
        ({"market_probabilities": 1.0}, r"market_probabilities .*per market state \(2\)"),
        ({"gain_scale": ((1.0,) * 32,) * 2}, "gain_scale .*one list per area"),
        ({"max_power": 0}, r"max_power .*\[1e-09, "),
        ({"max_power": 10**400}, r"max_power .*\[1e-09, "),
        ({"demand_scale": 1e6}, "peak rate of users .*demand_scale"),
        ({"demand_table": ((0, 1), (1, 2))}, "demand_table prices must rise and rates must not"),
        ({"demand_table": ((0, 3), (5, 1))}, "demand_table .*no demand at max_price"),
        ({"file_sizes": ((5, 2),)}, r"file_sizes .*\[5, "),
        ({"allocator": "longest"}, "allocator .*did you mean 'longest_queue'"),
    ],
)
def test_an_impossible_scenario_names_the_field_and_what_it_may_hold(fields, message):
    with pytest.raises(ValueError, match=message):
        Scenario(**fields)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1, "text", [[[1]]], {"a": 1}], ids=str)
def test_every_field_is_checked(value):
    for field in dataclasses.fields(Scenario):
        with pytest.raises(ValueError, match=field.name):
            Scenario(**{field.name: value})


def test_a_scenario_is_frozen_and_keeps_no_link_to_its_arguments():
    limits = np.full(20, 0.01)
    scenario = Scenario(collision_limits=limits, file_sizes=[[1, 4]])
    limits[:] = 0.5
    assert {scenario} == {Scenario(collision_limits=(0.01,) * 20, file_sizes=((1, 4),))}
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.areas = 2


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"sensing_chanels": 4}, TypeError, "did you mean 'sensing_channels'"),
        ({"colision_penalty": 4}, TypeError, "did you mean 'collision_penalty'"),
        ({"scenario": "markow"}, ValueError, "did you mean 'markov'"),
        ({"scenario": 3}, TypeError, "expected a Scenario"),
        ({"two_stage": True}, ValueError, "CVNO-TwoStage-v0"),
        ({"backlog_penalty": -1}, ValueError, r"backlog_penalty .*\[0, inf\)"),
        ({"collision_penalty": [1, 2]}, ValueError, "collision_penalty .*per sensing channel"),
        ({"V": 10}, ValueError, "V has an effect only"),
        ({"reward": "drift_plus_penalty"}, ValueError, "V, with reward"),
        ({"reward": "drift_plus_penalty", "V": 1, "backlog_penalty": 1}, ValueError, "at 0"),
    ],
)
def test_bad_keywords_are_explained(make, keywords, error, message):
    with pytest.raises(error, match=message):
        make("CVNO-v0", **keywords)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backlogs": 1}, "did you mean 'backlog'"),
        ({"backlog": 2001}, r"backlog .*\[0, 2000\]"),
        ({"backlog": 5, "collision_debt": np.nan}, "collision_debt"),
        ({"collision_debt": [1, 2]}, "collision_debt .*shape"),
    ],
)
def test_bad_reset_options_raise_before_any_state_changes(make, options, message):
    env = make("CVNO-v0")
    env.reset(seed=0)
    twin, action = copy.deepcopy(env), random_actions(env, 1)[0]
    with pytest.raises(ValueError, match=message):
        env.reset(seed=1, options=options)
    assert_equal([env.step(action), env.reset()], [twin.step(action), twin.reset()])


def test_a_flat_gain_scale_that_could_mean_two_things_is_refused_unless_it_was_stored():
    bands = {"sensing_channels": 1, "leasing_channels": 1, "areas": 2}
    for make in Scenario, lambda **fields: scenario_from_dict(fields):
        with pytest.raises(ValueError, match="one number per area or one per channel"):
            make(**bands, gain_scale=(1, 2))
    stored = scenario_from_dict({"format_version": 1, **bands, "gain_scale": [1, 2]})
    assert stored.gain_scales.tolist() == [[1, 1], [2, 2]]
    assert Scenario(**bands, gain_scale=[(1, 2)] * 2).gain_scales.tolist() == [[1, 2], [1, 2]]
