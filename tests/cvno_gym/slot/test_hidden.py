"""Hidden kinds: their law, what the observation tells of them, and what it must not."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

import transcription
from cvno_baselines.simulation.rollout import steps_per_slot
from cvno_gym import (
    CVNOEnv,
    CVNOVectorEnv,
    Trace,
    decode_observation,
    encode_action,
    scenario_of,
)
from cvno_gym.view.canvas import INK
from cvno_gym.view.picture import USE
from scenarios import hidden, random_actions, scenarios, seeds

HIDDEN = scenario_of("hidden")
TRACE = Trace(np.random.default_rng(0).random(500) < 0.7)


def within_chance(events, chance):
    return abs(events.mean() - chance) < 4.5 * np.sqrt(chance * (1 - chance) / events.size)


def test_kinds_and_states_start_stationary_and_follow_their_chain():
    kinds = (0.1, 2), (0.9, 30), (0.5, 8)
    s = HIDDEN.replace(channel_kinds=kinds, channel_change_probability=0.1, reveal=True)
    envs = CVNOVectorEnv(2000, s, demand_change_probability=0.2)
    actions = np.zeros(envs.action_space.shape)
    seen = [envs.reset(seed=0)[0], envs.step(actions)[0], envs.step(actions)[0]]
    first, second, third = (decode_observation(s, batch) for batch in seen)
    before, after = (
        3 * second.was_idle + first.channel_kind,
        3 * third.was_idle + second.channel_kind,
    )
    for state, chance in enumerate(transcription.stationary(s).ravel()):
        assert within_chance(before == state, chance)
        for following, step in enumerate(transcription.joint_chain(s)[state]):
            assert within_chance(after[before == state] == following, step)
    assert all(within_chance(first.demand_kind == kind, 1 / 9) for kind in range(9))
    assert within_chance(first.demand_kind != second.demand_kind, 0.2 * 8 / 9)


@pytest.mark.parametrize(
    "fields", [{}, {"areas": 2}, {"two_stage": True}, {"trace": TRACE}], ids=lambda f: "".join(f)
)
def test_worlds_that_differ_only_in_what_was_not_sensed_look_alike(fields):
    """The twin has other kinds, another past and other states wherever nobody looks."""
    env, rng = CVNOEnv(HIDDEN, **fields), np.random.default_rng(0)
    env.reset(seed=0, options={"backlog": 300})
    twin, s = copy.deepcopy(env), env.scenario
    world, other = env._simulator.state.world, twin._simulator.state.world
    for slot, actions in enumerate(random_actions(env, 120).reshape(60, 2, -1)):
        sensed = transcription.split(s, actions[0])[2] > 0
        other.idle = np.where(sensed, world.idle, ~world.idle)
        other.was_idle = ~world.was_idle
        other.channel_kind = rng.integers(9, size=20)
        other.demand_kind = world.demand_kind
        if slot % 2:  # Nobody comes at q_max, whatever the kind of demand.
            actions[0, : s.areas], other.demand_kind = 1, (world.demand_kind + 4) % 9
        for action in actions[: steps_per_slot(s)]:
            assert_equal(env.step(action), twin.step(action))


@given(scenarios(hidden=True, reveal=False), seeds)
def test_reveal_changes_nothing_but_what_it_adds(s, seed):
    envs = CVNOEnv(s), CVNOEnv(s, reveal=True)
    for env in envs:
        env.reset(seed=seed)
    for action in random_actions(envs[0], 8, seed):
        (plain, *rest), (revealed, *same) = (env.step(action) for env in envs)
        assert_equal(rest, same)
        shown = vars(decode_observation(envs[1], revealed))
        for name, value in vars(decode_observation(s, plain)).items():
            if value is not None and name != "idle_chance":
                assert_equal(shown[name], value)


@given(scenarios(hidden=True, two_stage=False, demand_scale=st.sampled_from([1.0, 40.0])), seeds)
def test_feedback_decodes_to_the_last_slot(s, seed):
    env = CVNOEnv(s)
    assert decode_observation(s, env.reset(seed=seed)[0]).last_technology == -1
    for action in random_actions(env, 3, seed):
        draws = hidden(env)
        observation, *_, info = env.step(action)
        seen, decision = (
            decode_observation(s, observation),
            transcription.first_stage(s, draws, action),
        )
        assert_equal(
            [seen.last_sensed, seen.last_found_idle], [decision.sense, decision.found_idle]
        )
        assert_equal(
            [seen.last_technology, seen.last_collided], [decision.technology, info["collisions"]]
        )
        assert_equal(seen.last_users, transcription.users(s, draws, decision.price))
        assert_allclose(seen.last_price, decision.price, atol=1e-6)
    assert_equal(env.reset(seed=seed)[0], CVNOEnv(s).reset(seed=seed)[0])


def test_a_hidden_trace_replays_as_a_shown_one_does():
    shown, concealed = gym.make("CVNO-v0", trace=TRACE), gym.make("CVNO-Hidden-v0", trace=TRACE)
    revealed = gym.make("CVNO-Hidden-v0", trace=TRACE, reveal=True)
    envs, action = (shown, concealed, revealed), encode_action(HIDDEN, sense=True)
    for env in envs:
        env.reset(seed=3)
    for _ in range(20):
        steps = [env.step(action) for env in envs]
        seen = [decode_observation(env, step[0]) for env, step in zip(envs, steps, strict=True)]
        assert_equal(*(step[-1]["expected_collisions"] for step in steps[:2]))
        assert_equal([seen[1].was_idle, seen[2].was_idle], [None, seen[0].was_idle])
        assert_allclose(seen[1].idle_chance, TRACE.replayed.mean(), atol=0.01)


def test_the_view_shows_the_truth_of_the_slot_just_played():
    fields = {"demand_change_probability": 1.0, "leasing_channels": 0}
    text, picture = (CVNOEnv(HIDDEN, render_mode=mode, **fields) for mode in ("ansi", "rgb_array"))
    text.reset(seed=0), picture.reset(seed=0)
    for action in random_actions(text, 3):
        draws = hidden(text)
        text.step(action), picture.step(action)
        size, highest = HIDDEN.demand_kinds[draws.demand_kind[0]]
        assert f"s={size:g} w={highest:g}" in text.render()
        assert f"truly busy  {''.join(np.where(draws.idle, '.', '#'))}" in text.render()
        middles = np.linspace(USE.left, USE.right, 41)[1::2].astype(int)
        assert_equal((picture.render()[USE.bottom - 2, middles] == INK).all(1), ~draws.idle)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"channel_kinds": ()}, "1 to 256 rows of"),
        ({"channel_kinds": (0.5, 3)}, r"rows of \(idle share, memory\)"),
        ({"channel_kinds": [(0.5, 0.5)]}, "each memory in channel_kinds"),
        ({"demand_kinds": [(1, 5.5)]}, r"each highest price in demand_kinds .* \(0, 5\]"),
        ({"demand_change_probability": 2}, "demand_change_probability"),
        ({"demand_table": [(0, 5), (4, 0)]}, "both give the demand"),
        ({"idle_to_idle": 0.8, "busy_to_idle": 0.3}, "both give the chain"),
        ({"idle_probability": 0.9}, "follows from channel_kinds"),
        ({"channel_kinds": None, "demand_kinds": None, "reveal": True}, "nothing is hidden"),
    ],
)
def test_impossible_kinds_are_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        HIDDEN.replace(**fields)
