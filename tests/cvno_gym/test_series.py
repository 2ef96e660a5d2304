"""Series of demand, leasing prices and gains, in the slot and for those who play it."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

import transcription
from comparing import LEASING, rough
from cvno_baselines import (
    PMC,
    Beliefs,
    GuidedAction,
    NoBoundError,
    PlaceholderPMC,
    evaluate,
    load_agent,
    record,
    upper_bound,
    wrapped_agent,
)
from cvno_gym import (
    CVNOEnv,
    CVNOVectorEnv,
    Scenario,
    Series,
    Trace,
    decode_observation,
    encode_action,
    scenario_of,
)
from cvno_gym.scenario import series_of
from cvno_train import train
from scenarios import hidden, random_actions, scenarios, seeds

MEASURED = scenarios(hidden=st.booleans(), timed=st.booleans(), measured=True)
RAMP = np.arange(1.0, 21)
WAVE = 1 + 0.8 * np.sin(np.arange(2400) * np.pi / 200)


@given(MEASURED, seeds)
def test_each_slot_plays_the_row_that_the_transcription_does(s, seed):
    env, rows = CVNOEnv(s), {name: seed % len(x.replayed) for name, x in series_of(s).items()}
    env.reset(seed=seed, options={"row": rows})
    for action in random_actions(env, 24):
        draws = hidden(env)
        for name, series in series_of(s).items():
            slot = (
                draws.slot
                if name == "demand_series"
                else draws.slot // s.frame_slots * s.frame_slots
            )
            row, found = (
                transcription.replayed(series, rows[name], slot),
                np.ravel(getattr(draws, name[:-7])),
            )
            if name == "gain_series" and len(row) == 1:
                assert np.isin(found, series.replayed.clip(1e-12)).all()
                found = found[:1]
            assert_allclose(found, np.resize(row, len(found)), atol=1e-11)
        env.step(action)


@given(
    scenarios(
        hidden=st.booleans(),
        timed=st.booleans(),
        leasing_prices=(1.5,),
        leasing_price_probabilities=None,
        leasing_price_persistence=0.0,
    ),
    seeds,
)
def test_a_constant_series_gives_the_scenario_that_it_equals(s, seed):
    series = {"demand_series": Series([2.0]), "leasing_price_series": [1.5] * 3}
    measured = CVNOEnv(
        s, leasing_prices=Scenario.leasing_prices, gain_scale=None, gain_correlation=0, **series
    )
    plain = CVNOEnv(s, demand_scale=2 * s.demand_scale, gain_scale=None, gain_correlation=0)
    measured.reset(seed=seed), plain.reset(seed=seed)
    for action in random_actions(plain, 20):
        (found, *results), (expected, *usual) = measured.step(action), plain.step(action)
        assert_equal(results, usual)
        assert_equal(
            vars(decode_observation(measured, found)) | {"demand": None},
            vars(decode_observation(plain, expected)),
        )


def test_a_constant_gain_gives_what_a_process_does():
    measured, drawn = CVNOEnv(gain_series=[3.0]), CVNOEnv(process=lambda *_: {"gain": 3})
    measured.reset(seed=0), drawn.reset(seed=0)
    for action in random_actions(drawn, 20):
        assert_equal(measured.step(action)[1:], drawn.step(action)[1:])


def test_starts_are_uniform_shared_by_equal_series_and_own_to_each_channel():
    envs = CVNOVectorEnv(4000, demand_series=RAMP, leasing_price_series=2 * RAMP, gain_series=RAMP)
    seen = decode_observation(envs, envs.reset(seed=0)[0])
    assert_allclose(seen.leasing_price, 2 * seen.demand[:, 0], rtol=1e-6)
    assert_allclose(
        np.bincount(seen.demand[:, 0].round().astype(int))[1:] / 4000, [0.1] * 10, atol=0.02
    )
    assert abs(np.corrcoef(seen.gain[:, 0].T) - np.eye(32)).max() < 0.07
    later = decode_observation(envs, envs.step(np.zeros(envs.action_space.shape))[0])
    assert_allclose(later.gain, seen.gain.round() % 10 + 1, rtol=1e-6)


def rows_at_the_start(s):
    envs = CVNOVectorEnv(50, scenario=s)
    seen = decode_observation(envs, envs.reset(seed=0)[0])
    return seen.demand[:, 0].round(), seen.leasing_price.round()


def test_series_that_are_nearly_in_step_get_advice_that_works():
    demand, prices = (Series(np.arange(rows), part="evaluation") for rows in (40, 41))
    s = Scenario(demand_series=demand, leasing_price_series=prices)
    with pytest.raises(ValueError, match=r"unrelated rows.* values\[:40\]"):
        CVNOEnv(s)
    cut = Series(prices.values[:40], part="evaluation")
    assert_equal(*rows_at_the_start(s.replace(leasing_price_series=cut)))


@pytest.mark.parametrize("prices", [Series(np.arange(5), 4), Series(RAMP, train_share=0.75)])
def test_equally_long_series_that_are_split_differently_are_refused(prices):
    with pytest.raises(ValueError, match=r"last \(10, 10\) and .* split them alike"):
        CVNOEnv(demand_series=RAMP, leasing_price_series=prices)


@pytest.mark.parametrize("prices", [Series(np.arange(10), 2), np.arange(22), np.ones(21)])
def test_series_in_step_unrelated_or_constant_get_no_such_warning(prices):
    s = Scenario(demand_series=RAMP, leasing_price_series=prices)
    assert CVNOEnv(s).scenario == s


def test_nothing_is_clipped_where_the_evaluation_part_dwarfs_the_other():
    spike = Series([1.0, 90.0], part="evaluation")
    env = CVNOEnv(
        demand_series=spike, leasing_price_series=spike, gain_series=spike, buffer_size=10**6
    )
    observation = env.reset(seed=0)[0]
    seen, info = decode_observation(env, observation), env.step(encode_action(env, price=0))[-1]
    assert observation in env.observation_space
    assert_allclose([seen.demand[0], seen.leasing_price, *seen.gain[0]], 90, rtol=1e-6)
    assert info["arrivals"] == pytest.approx(90 * 25 * 5.5 / seen.market, rel=0.15)


def test_reset_chooses_the_row_of_a_trace_too_and_only_for_that_episode():
    idle = np.random.default_rng(0).random((40, 3)) < 0.5
    envs = CVNOVectorEnv(
        2, sensing_channels=3, trace=Trace(idle), demand_series=np.arange(40), max_episode_steps=1
    )
    seen = decode_observation(envs, envs.reset(seed=0, options={"row": [0, 7]})[0])
    assert_equal(seen.was_idle, idle[[19, 6]])
    assert_allclose(seen.demand[:, 0], [0, 7], rtol=1e-6)
    starts = {envs.step(np.zeros(envs.action_space.shape))[0][0, -1] for _ in range(20)}
    assert len(starts) > 4
    for row, message in (
        (20, r"\[0, 19\]"),
        (0.5, "whole number"),
        ({"gain_series": 0}, "name in row"),
    ):
        with pytest.raises(ValueError, match=message):
            envs.reset(options={"row": row})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"demand_series": [1, np.nan]}, "row 1 .* has nan"),
        ({"leasing_price_series": [1, -2]}, "row 1 .* has -2"),
        ({"gain_series": "gains.csv"}, "such as read_series returns"),
        ({"demand_series": np.ones((4, 2))}, "one column, or one per area"),
        ({"gain_series": RAMP, "gain_scale": 2}, "gain_scale has no effect"),
        ({"leasing_price_series": RAMP, "leasing_prices": 2}, "leasing_prices has no effect"),
        ({"demand_series": [1e6, 1]}, "peak rate of users"),
    ],
)
def test_bad_series_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        Scenario(**keywords)


def test_a_series_is_stored_whole_in_files_specs_and_pickles(tmp_path):
    frame = pd.DataFrame({"a": RAMP / 7, "b": RAMP})
    s = scenario_of("deadline").replace(
        demand_series=Series(frame, 5, 0.25), gain_series=frame["a"]
    )
    s.save(tmp_path / "s.toml")
    spec = gym.make("CVNO-Deadline-v0", demand_series=s.demand_series, gain_series=frame["a"]).spec
    copies = Scenario.load(tmp_path / "s.toml"), pickle.loads(pickle.dumps(s)), copy.deepcopy(s)
    for other in (*copies, scenario_of(gym.make(type(spec).from_json(spec.to_json())))):
        assert other == s != s.replace(demand_series=Series(frame, 4, 0.25))
        assert not other.demand_series.values.flags.writeable


def test_agents_are_scored_on_the_second_part_and_there_is_no_bound():
    s = LEASING.replace(leasing_price_series=RAMP / 10)
    assert set(record(PMC(s, V=100, warm_start=False), s, 30)["leasing_price"].round(3)) == set(
        RAMP[10:] / 10
    )
    with pytest.raises(NoBoundError, match="a series"):
        upper_bound(s)


def test_the_filter_takes_the_series_out_of_what_it_learns():
    s = Scenario(
        demand_kinds=((0.5, 5), (2, 5)), demand_change_probability=0, demand_series=[4, 4, 0, 0]
    )
    env = Beliefs(CVNOEnv(s))
    for seed in range(6):
        env.reset(seed=seed)
        beliefs = [env.step(encode_action(s, price=2))[0] for _ in range(5)][-1][-2:]
        assert beliefs[hidden(env).demand_kind[0]] > 0.99


def test_offsets_follow_each_areas_demand():
    s = Scenario(areas=2, demand_series=[[4, 1], [0, 3]] * 2)
    slopes = np.zeros((4, 3))
    slopes[1, 0] = 0.6
    agent = PlaceholderPMC(s, constants=(50, 1, 1, 0), slopes=slopes)
    price = (agent.predict(CVNOEnv(s).reset(options={"row": 0})[0])[0][:2] + 1) * 2.5
    assert_allclose(price, (5 + 2 * (1 + 0.6 * np.log2(np.array([2.1, 0.6]) / 1.1))) / 3, rtol=1e-5)


def test_a_slow_series_gets_a_warning_and_no_false_drift():
    s = Scenario(sensing_channels=0, demand_series=Series(np.geomspace(1e-3, 4, 2000), 20, 1))
    with pytest.warns(UserWarning, match="takes 40,000 slots to play") as warned:
        result = evaluate(PMC(s, V=100, warm_start=False), s, seeds=8, burn_in=300, slots=2000)
    assert len(warned) == 1 and not result.drifting and "raise slots to 80,000" in str(result)


@pytest.mark.slow
def test_a_report_shows_a_short_series_and_warns_of_it(tmp_path):
    with pytest.warns(UserWarning, match="only 10 rows"):
        comparison = rough(env=LEASING.replace(demand_series=RAMP / 10), out=tmp_path)
    (panel,) = comparison.figures()["series"].axes
    assert panel.get_title("right") == "Evaluation: mean 1.55" and "only 10 rows" in str(comparison)
    assert (tmp_path / "series.png").exists()


@pytest.mark.release
def test_a_learned_agent_keeps_the_limits_where_the_parts_differ(tmp_path):
    s = scenario_of("small").replace(demand_series=WAVE * np.repeat([1, 3], 1200))
    assert PlaceholderPMC(s).slopes[1][0] > 0.1
    run = train(s, steps=8192, checkpoints=1, out=tmp_path / "run")
    env = GuidedAction(CVNOEnv(s), tuned_for=0.1)
    for agent in load_agent(run, s), wrapped_agent(lambda _: np.zeros(3), env):
        result = evaluate(agent, s, 0.1, seeds=8, slots=4000)
        assert result.keeps_limits and result.worst_ratio.mean > 0.9
