"""Competing operators, through PettingZoo."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal
from pettingzoo import test as zoo
from pettingzoo.test.state_test import state_test

import cvno_gym
import transcription
from cvno_gym import Series, Trace, competition_v0, decode_observation, encode_action
from models import EXTRAS
from scenarios import hidden, scenarios, seeds

COMPETING = scenarios(
    **dict.fromkeys(("hidden", "timed", "measured"), st.booleans()),
    two_stage=False,
    operators=st.sampled_from([2, 3, 8]),
    price_spread=st.sampled_from([0.25, 3.0, 1e-4]),
)


def actions_for(env, steps, seed=0):
    shape = steps, len(env.possible_agents), *env.action_space("operator_0").shape
    rows = np.random.default_rng(seed).uniform(-1.2, 1.2, shape)
    return [dict(zip(env.possible_agents, row, strict=True)) for row in rows]


@settings(max_examples=60)
@given(COMPETING, seeds)
def test_each_operator_plays_the_slot_of_the_equations_with_its_share(s, seed):
    env, count = competition_v0.parallel_env(s), s.operators
    observations = env.reset(seed=seed)[0]
    queues = [(np.zeros(s.areas), np.zeros(s.sensing_channels)) for _ in range(count)]
    ledgers = [transcription.Ledger(s) if s.has_deadlines else None for _ in range(count)]
    told, posted = [None] * count, np.full((count, s.areas), s.max_price)
    for actions in actions_for(env, 5, seed):
        draws = [hidden(env, operator) for operator in range(count)]
        for i, name in enumerate(env.agents):
            alone = transcription.observe(s, draws[i], *queues[i], None, told[i], ledgers[i])
            expected = np.append(alone, np.roll(posted, -i, 0) / s.max_price)
            assert_allclose(observations[name], expected, atol=1e-6, rtol=1e-6)
            assert observations[name] in env.observation_space(name)
            for shared in ("market", "demand", "demand_kind", "time_of_day"):
                assert_equal(getattr(draws[i], shared), getattr(draws[0], shared))

        observations, rewards, _, _, infos = env.step(actions)
        posted = (
            np.array([transcription.split(s, a)[0] + 1 for a in actions.values()]) / 2 * s.max_price
        )
        for i, (name, share) in enumerate(
            zip(env.agents, transcription.user_shares(s, posted), strict=True)
        ):
            draws[i].demand *= share
            info, debt = transcription.slot(
                s, draws[i], *queues[i], actions[name], None, ledgers[i]
            )
            for key, value in info.items():
                assert_allclose(infos[name][key], value, atol=1e-8, err_msg=key)
            assert rewards[name] == infos[name]["profit"]
            queues[i] = info["backlog"], debt
            told[i] = transcription.feedback(s, draws[i], actions[name])


def test_operators_have_draws_of_their_own_but_one_day():
    ramp, idle = np.arange(1.0, 101), np.random.default_rng(0).random(1000) < 0.5
    env = competition_v0.parallel_env(
        demand_series=Series(ramp / 50), leasing_price_series=ramp, trace=Trace(idle), **EXTRAS
    )
    env.reset(seed=1)
    first, second = hidden(env, 0), hidden(env, 1)
    for own in ("gain", "idle", "sensing_noise", "arrival_noise"):
        assert (getattr(first, own) != getattr(second, own)).any()
    assert first.leasing_price == second.leasing_price == pytest.approx(50 * first.demand[0])
    infos = env.step(
        {"operator_0": encode_action(env), "operator_1": encode_action(env, lease=True)}
    )[-1]
    assert [info["switching"] for info in infos.values()] == pytest.approx([0, 3.6])


@pytest.mark.parametrize("env_id", ["CVNO-v0", "CVNO-TwoStage-v0"])
def test_one_operator_is_the_single_environment(env_id):
    single = gym.make(env_id, max_episode_steps=20, backlog_penalty=0.1)
    env = competition_v0.parallel_env(single, max_episode_steps=20, backlog_penalty=0.1)
    for seed in (5, None):
        assert_equal([part["operator_0"] for part in env.reset(seed=seed)], single.reset(seed=seed))
        for actions in actions_for(env, 20):
            assert_equal(
                [part["operator_0"] for part in env.step(actions)],
                single.step(actions["operator_0"]),
            )
        assert env.agents == []


@pytest.mark.filterwarnings("ignore:.*(Box|observation space|normalized|zeros|negative).*")
def test_pettingzoos_own_tests_pass():
    zoo.parallel_api_test(competition_v0.parallel_env(), num_cycles=60)
    zoo.api_test(competition_v0.env(operators=3), num_cycles=60)
    zoo.parallel_seed_test(competition_v0.parallel_env)
    zoo.seed_test(competition_v0.env)
    state_test(competition_v0.env(), competition_v0.parallel_env())
    assert cvno_gym.__getattr__("competition_v0") is competition_v0


def test_a_seed_fixes_whole_episodes_and_no_draw_depends_on_an_action():
    def play(seed, action_seed):
        env, steps = competition_v0.parallel_env(max_episode_steps=60), []
        for episode_seed in (seed, None):
            env.reset(seed=episode_seed)
            steps += [env.step(actions) for actions in actions_for(env, 60, action_seed)]
        gains = [
            [decode_observation(env, seen).gain for seen in step[0].values()] for step in steps
        ]
        return steps, np.array(gains)

    steps, gains = play(3, 0)
    assert_equal(play(3, 0)[0], steps)
    assert_equal(play(3, 1)[1], gains)
    assert (play(4, 0)[1] != gains).all() and (gains[:60] != gains[60:]).all()


def test_it_pickles_in_mid_episode_and_gives_out_only_copies():
    env = competition_v0.parallel_env(render_mode="ansi")
    env.reset(seed=0)
    first, *later = actions_for(env, 5)
    observations, _, _, _, infos = env.step(first)
    copies = pickle.loads(pickle.dumps(env)), copy.copy(env)
    assert_equal(env.state(), np.hstack([*observations.values()]))
    observations["operator_0"][:] = infos["operator_1"]["backlog"][:] = -1
    assert env.state() in env.state_space
    for actions in later:
        expected = env.step(actions)
        for other in copies:
            assert_equal(other.step(actions), expected)

    turns = competition_v0.env()
    turns.reset(seed=0)
    turns.step(first["operator_0"])
    turns = pickle.loads(pickle.dumps(turns))
    turns.step(first["operator_1"])
    assert_equal(turns.last()[-1]["profit"], infos["operator_0"]["profit"])


@pytest.mark.parametrize("make", [competition_v0.parallel_env, competition_v0.env])
def test_copies_of_a_game_differ_until_a_reset_has_fixed_its_future(make):
    def starts(game):
        copies = game, copy.copy(game), copy.deepcopy(game), pickle.loads(pickle.dumps(game))
        for each in copies:
            each.reset()
        return {each.state().tobytes() for each in copies}

    assert len(starts(make())) == 4
    (seeded := make()).reset(seed=0)
    assert len(starts(seeded)) == 1


def test_in_turns_an_action_counts_as_it_was_given_and_a_copy_moves_alone():
    game = competition_v0.env(max_episode_steps=1)
    game.reset(seed=0)
    action = encode_action(game, price=1.25)
    copy.copy(game).step(action)
    with pytest.raises(ValueError, match="for operator_0, an action must be finite"):
        game.step(action * np.nan)
    assert game.agent_selection == "operator_0"
    game.step(action)
    action[:] = encode_action(game, price=3.75)
    game.step(action)
    assert_equal(
        decode_observation(game, game.observe("operator_0")).posted_prices, [[1.25], [3.75]]
    )
    game.step(None), game.step(None)
    assert game.agents == [] and str(game) == "cvno_competition_v0"


def test_operators_are_rendered_side_by_side():
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = competition_v0.parallel_env(render_mode=mode)
        env.reset(seed=0)
        env.step(
            {
                "operator_0": encode_action(env, price=1.25),
                "operator_1": encode_action(env, price=3.75, lease=True),
            }
        )
        frames[mode] = env.render()
    assert frames["rgb_array"].shape == (416, 2 * 720, 3)
    assert any(
        line.split() == ["price", "1.25", "price", "3.75"] for line in frames["ansi"].splitlines()
    )
    assert any(
        line.split() == ["use", "." * 12, "use", "L" * 12] for line in frames["ansi"].splitlines()
    )


def test_bad_use_is_explained():
    for make in (gym.make, gym.make_vec):
        with pytest.raises(ValueError, match=r"parallel_env.*versus"):
            make("CVNO-v0", operators=2)
    for name, value in {"two_stage": True, "process": lambda *_: {}, "operators": 9}.items():
        with pytest.raises(ValueError, match=name):
            competition_v0.parallel_env(**{name: value})
    env = competition_v0.parallel_env()
    action = encode_action(env)
    with pytest.raises(gym.error.ResetNeeded):
        env.step({})
    seen = env.reset(seed=0)[0]["operator_0"]
    with pytest.raises(ValueError, match="one for each of operator_0, operator_1"):
        env.step({"operator_0": action})
    with pytest.raises(ValueError, match="for operator_1, an action must be finite"):
        env.step({"operator_0": action, "operator_1": action * np.nan})
    with pytest.raises(ValueError, match="the rivals' queues"):
        env.reset(options={"observation": seen})


def test_max_cycles_and_raw_env_are_as_in_pettingzoos_own_envs():
    zoo.max_cycles_test(competition_v0)
    raw = competition_v0.raw_env(max_cycles=2)
    raw.reset(seed=0)
    turns = 0
    for name in raw.agent_iter():
        raw.step(None if raw.truncations[name] else raw.action_space(name).sample())
        turns += 1
    assert turns == 2 * 2 + 2
    with pytest.raises(ValueError, match="give only one"):
        competition_v0.env(max_cycles=2, max_episode_steps=3)
