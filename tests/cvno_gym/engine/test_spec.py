"""An environment comes back from its `EnvSpec` in JSON, whatever keywords made it."""

import zlib
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence

from cvno_baselines import DiscreteAction, LagrangianReward
from cvno_gym import Scenario, Trace, scenario_of
from scenarios import random_actions

TRACE = Trace(np.random.default_rng(0).random((50, 20)) < 0.6, train_share=0.4)


def fading(slot, previous, rng):
    return {"gain": rng.exponential(3, (1, 32))}


def assert_recovered(env):
    recovered = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert scenario_of(recovered) == scenario_of(env)
    assert data_equivalence(recovered.reset(seed=0), env.reset(seed=0), exact=True)
    for action in random_actions(env, 10):
        action = int(9 * abs(action)) if action.ndim == 0 else action
        assert data_equivalence(recovered.step(action), env.step(action), exact=True)


@pytest.mark.parametrize("env_id", ["CVNO-v0", "CVNO-TwoStage-v0"])
@pytest.mark.parametrize(
    "keywords",
    [
        {"scenario": Scenario(areas=2, demand_table=[(1, 9), (4, 2)]), "max_price": 6},
        {"scenario": Scenario(trace=TRACE)},
        {"scenario": Scenario(process=fading)},
        {"scenario": Scenario(process=fading), "process": None},
        {"trace": TRACE.using("evaluation")},
        {"process": fading},
        {"demand_series": np.linspace(1, 2, 9), "leasing_price_series": [1, 2, 3, 4]},
        {"collision_limits": np.linspace(0.01, 0.02, 20), "collision_penalty": np.arange(20)},
        {"areas": np.int64(2), "gain_scale": [np.full(32, 3.0), range(1, 33)]},
        {"max_power": np.float32(7.3), "backlog_penalty": np.float64(0.5)},
    ],
)
def test_keywords_survive_json(env_id, keywords):
    assert_recovered(gym.make(env_id, **keywords))


@pytest.mark.parametrize("code", np.typecodes["AllInteger"] + np.typecodes["Float"])
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_every_kind_of_numpy_number_survives_json_at_any_depth(make, code):
    two = np.dtype(code).type(2)
    env = make(
        "CVNO-v0",
        scenario={"preset": np.str_("small"), "areas": two, "file_sizes": ((two, two),)},
        market_states=np.array([two, two], object),
        leasing_prices=np.array([two]),
        max_power=two,
        backlog_penalty=two,
        reveal=np.False_,
    )
    again = make(EnvSpec.from_json(env.spec.to_json())).unwrapped
    assert again.scenario == scenario_of(env) and again.backlog_penalty == 2


def test_the_vector_envs_own_keywords_survive_json():
    mode = gym.vector.AutoresetMode.SAME_STEP
    keywords = {"scenario": Scenario(trace=TRACE), "threads": np.int8(1), "autoreset_mode": mode}
    env = gym.make_vec("CVNO-v0", np.int64(3), **keywords)
    again = gym.make_vec(EnvSpec.from_json(env.spec.to_json()))
    assert (again.num_envs, again.autoreset_mode, again.scenario) == (3, mode, env.scenario)


@pytest.mark.parametrize("spelling", [str, lambda path: path])
def test_a_scenario_file_is_no_longer_needed(spelling, tmp_path):
    Scenario(areas=3).save(tmp_path / "mine.toml")
    env = gym.make("CVNO-v0", scenario=spelling(tmp_path / "mine.toml"))
    (tmp_path / "mine.toml").unlink()
    assert_recovered(env)


def test_the_wrappers_survive_json():
    env = DiscreteAction(gym.make("CVNO-v0"), np.arange(20), packet_unit=2)
    assert_recovered(LagrangianReward(env, 0.3, collision_prices=np.ones(20)))


def test_a_process_without_a_name_stays_in_the_spec_as_it_is():
    env = gym.make("CVNO-v0", process=lambda *arguments: fading(*arguments))
    assert scenario_of(gym.make(env.spec)).process is scenario_of(env).process


def test_an_unknown_keyword_is_refused_in_pythons_words_and_with_a_hint():
    with pytest.raises(TypeError, match=r"unexpected keyword argument 'frameskip'.*frame_slots"):
        gym.make("CVNO-v0", frameskip=1)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_file_is_read_once_and_its_series_is_packed_once(make, tmp_path):
    Scenario(demand_series=np.random.default_rng(1).random(99)).save(path := tmp_path / "mine.toml")
    with (
        mock.patch.object(Scenario, "load", wraps=Scenario.load) as load,
        mock.patch.object(zlib, "compress", wraps=zlib.compress) as compress,
    ):
        env = make("CVNO-v0", scenario=path)
        make("CVNO-v0", scenario=scenario_of(env))
    assert load.call_count == 1 and compress.call_count <= 1
