"""Zero-shot tests: nobody is told that the network has changed."""

import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from stable_baselines3.common.vec_env import DummyVecEnv

from comparing import FLAGS, LEASING, SHORT, rough, rows
from cvno_baselines import (
    PMC,
    CollisionShield,
    GuidedAction,
    LagrangianReward,
    LeaseOnly,
    VectorGuidedAction,
    evaluate,
    load_agent,
    record,
    wrapped_agent,
)
from cvno_baselines.learned.frozen import unchanged
from cvno_gym import CVNOEnv, Scenario, decode_observation, encode_action
from cvno_gym.sb3 import SB3VecEnv

pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")


def test_each_baseline_plays_with_its_first_setting_and_only_one_is_retuned():
    study = rough(vary={"max_power": [8, 1]}, frozen=True)
    home, changed = map(rows, study.results["points"])
    told = rows(rough(env=LEASING.replace(max_power=1)).results)
    assert set(changed) == {*told, "AdaptivePMC", "PlaceholderPMC retuned"}
    for name, row in rows(rough().results).items():
        assert row["samples"] == home[name]["samples"]
        assert row["setting"] == changed[name]["setting"]
    retuned = changed["PlaceholderPMC retuned"]
    assert retuned["samples"] == told["PlaceholderPMC"]["samples"] and not retuned["rank"]
    assert retuned["score"]["mean"] > changed["PlaceholderPMC"]["score"]["mean"]
    assert study.results["points"][1]["best_baseline"] != retuned["name"]

    V = float(changed["LeaseOnly"]["setting"].removeprefix("V="))
    alone = evaluate(LeaseOnly(LEASING, V), LEASING.replace(max_power=1), 0.1, **SHORT)
    assert changed["LeaseOnly"]["score"]["mean"] == alone.score.mean
    assert "FROZEN" in str(study) and len(study.figures()["study"].axes) == 2


def test_an_agent_is_made_once_and_reads_the_true_gains_and_prices():
    made = []

    def mine(env):
        made.append(env.scenario)

        def act(observation):
            seen = decode_observation(env, observation)
            return encode_action(env, price=4, lease=seen.gain[0] > 3 * seen.leasing_price)

        return act

    other = LEASING.replace(gain_scale=2.0, leasing_prices=(0.2, 0.9))
    study = rough({"mine": mine}, vary={"network": {"other": other}}, frozen=True, slots=200)
    assert made == [LEASING]
    expected = evaluate(mine(CVNOEnv(other)), other, 0.1, **SHORT | {"slots": 200}).score.mean
    assert rows(study.results["points"][0])["mine"]["score"]["mean"] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["guided-0.1", "direct-0.1"])
def test_an_agent_that_is_not_calibrated_decides_as_it_did_at_home(name):
    home, other = Scenario(), Scenario(idle_probability=0.3, gain_scale=3.0, max_power=2.0)
    original, agent = load_agent(name, home), load_agent(name, other, calibrate=False)
    observation = CVNOEnv(other).reset(seed=0, options={"backlog": 40})[0]
    at_home = observation.copy()
    at_home[2:34] *= 3 / 4.5
    assert_allclose(agent.predict(observation)[0], original.predict(at_home)[0], atol=1e-5)
    assert_equal(agent.collision_prices, original.collision_prices)
    text = str(evaluate(agent, other, 0.1, seeds=2, burn_in=0, slots=20, max_slots=20))
    assert "made for another idle_probability" in text and "calibrated anew" not in text
    assert agent.style == original.style


@pytest.mark.parametrize("two_stage", [False, True])
def test_a_budget_of_power_stays_as_much_power(two_stage):
    home = LEASING.replace(energy_price=2, two_stage=two_stage)
    agent, ample, scarce = LeaseOnly(home, 10), *(home.replace(max_power=p) for p in (32, 0.01))
    spent = [record(unchanged(agent, home, s), s, 40)["power_spent"] for s in (home, ample, scarce)]
    assert_allclose(spent[0], spent[1], atol=1e-4)
    assert spent[0].max() > 1 and spent[2].max() == pytest.approx(0.01)
    with pytest.raises(ValueError, match="max_power"):
        record(agent, ample)


def test_a_shield_keeps_its_guarantee():
    home = Scenario(sensing_channels=2, leasing_channels=1)
    changed = home.replace(gain_scale=4.0)
    agent = unchanged(CollisionShield(PMC(home, 10, warm_start=False), home, 2), home, changed)
    assert evaluate(agent, changed, seeds=2, burn_in=50, slots=200, max_slots=200).keeps_limits


def test_stored_results_bring_their_own_first_scenario(tmp_path):
    options = {"vary": {"max_power": [1]}, "frozen": True}
    rough({"mine": LeaseOnly}, **options, out=tmp_path)
    for given in ({}, options):
        (point,) = rough({"old": tmp_path / "results.json"}, None, **given).results["points"]
        assert point["frozen"]["scenario"]["max_power"] == 8 and "mine" in rows(point)


def test_it_takes_a_seat_among_rivals_too():
    s = Scenario(operators=2, idle_probability=0.3)
    alone, seated = (load_agent("guided-0.1", e, calibrate=False) for e in ("paper", s))
    assert_equal(seated.collision_prices, alone.collision_prices)
    assert record(seated, s, 20)["revenue"].any()


def test_a_change_that_no_agent_could_read_is_refused_at_once():
    with pytest.raises(ValueError, match=r"cannot play unchanged.*length of the gain"):
        rough(vary={"leasing_channels": [4, 6]}, frozen=True)
    with pytest.raises(ValueError, match=r"cannot play unchanged.*max_price"):
        load_agent("guided-0.1", Scenario(max_price=6), calibrate=False)
    with pytest.raises(ValueError, match="--frozen is for a study"):
        rough(frozen=True)


@pytest.mark.slow
def test_the_command_marks_who_breaks_a_limit_and_its_results_join_no_others(cvno):
    network = ["--scenario", "small", "--set", "collision_limits=0.01", "--set", "buffer_size=60"]
    study = [*network, "--vary", "collision_limits=0.0001", *FLAGS]
    overview = cvno("compare", *study, "--frozen", "--out", "out").partition("The score at each")[2]
    cells = {line.split()[0]: line for line in overview.splitlines() if line.startswith(" ")}
    assert "×)" in cells["PMCPlus"] and "*" not in cells["LeaseOnly"]
    with open("out/results.json") as file:
        assert json.load(file)["points"][0]["frozen"]["scenario"]["collision_limits"] == 0.01
    assert "--frozen" in cvno("compare", "out/results.json", *study, fails=True)


def wrapped(**fields):
    return LagrangianReward(GuidedAction(gym.make("CVNO-v0", scenario=LEASING, **fields)))


@pytest.mark.parametrize(
    "vector", [DummyVecEnv, gym.vector.SyncVectorEnv, gym.vector.AsyncVectorEnv]
)
def test_a_policy_of_several_scenarios_becomes_an_agent_of_the_first(vector):
    envs = vector([partial(wrapped, max_power=power) for power in (3, 8)])
    agents = [wrapped_agent(lambda _: np.zeros(3), env) for env in (envs, wrapped(max_power=3))]
    envs.close()
    assert agents[0].scenario == LEASING.replace(max_power=3)
    assert_equal(*(record(agent, agent.scenario, 20) for agent in agents))


def test_a_mixture_that_cannot_work_says_so_before_any_training():
    plain = [partial(CVNOEnv, LEASING, max_power=power) for power in (3, 8)]
    with pytest.raises(ValueError, match="wrap each environment by itself"):
        VectorGuidedAction(gym.vector.SyncVectorEnv(plain))
    with pytest.warns(UserWarning, match="differ in their largest gain_scale"):
        SB3VecEnv(gym.vector.SyncVectorEnv([partial(wrapped, gain_scale=g) for g in (2, 4)]))
