"""A run folder, a frozen study and an `EnvSpec` of format 4's release open whole."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from cvno_baselines import Beliefs, LagrangianReward, ThresholdAction, load_agent
from cvno_gym import CVNOEnv
from cvno_train import compare
from record import STORED, stored

STUDY = "frozen_study_4.json"


def test_a_run_with_a_price_on_energy_gives_its_agent():
    env = CVNOEnv("small", energy_price=2)
    observation = env.reset(seed=0, options={"backlog": 40})[0]
    action = load_agent(STORED / "run_4", env).predict(observation)[0]
    np.testing.assert_allclose(action, stored("run_4/action.json"), atol=1e-5)


@pytest.mark.slow
def test_that_run_is_finished_from_its_checkpoint(cvno):
    shutil.copytree(STORED / "run_4", "run", ignore=shutil.ignore_patterns("result.json"))
    cvno("train", "--out", "run", "--resume")
    assert json.loads(Path("run/result.json").read_text())["steps"] == 2048


def test_a_frozen_study_still_makes_a_report(tmp_path):
    from cvno_train.comparison.outcome import Comparison

    Comparison(stored(STUDY)).save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    rows = [row for point in stored(STUDY)["points"] for row in point["agents"]]
    assert len(rows) > 10 and all(f"{row['score']['mean']:.2f} ±" in page for row in rows)


@pytest.mark.slow
def test_the_agent_of_a_frozen_study_joins_a_new_one_at_each_value():
    def scores(results):
        rows = [row for point in results["points"] for row in point["agents"]]
        return [row["score"] for row in rows if row["name"] == "run_4"]

    lengths = {"seeds": 4, "slots": 500, "max_slots": 500}
    joined = compare({"earlier": STORED / STUDY}, quick=True, shipped=False, **lengths)
    assert scores(joined.results) == scores(stored(STUDY)) != []


def test_an_env_spec_with_moved_wrappers_makes_the_same_environment():
    loaded = gym.make(EnvSpec.from_json((STORED / "env_spec_4.json").read_text()))
    made = LagrangianReward(ThresholdAction(Beliefs(gym.make("CVNO-Hidden-v0"))), 0.1)
    actions = np.zeros((6, *made.action_space.shape), np.float32)
    played = [[env.reset(seed=1), *map(env.step, actions)] for env in (loaded, made)]
    np.testing.assert_equal(*played)
