"""What users stored with a release opens whole. Each file in `stored/` was written by one."""

import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import tomli_w
from gymnasium.envs.registration import EnvSpec

from cvno_baselines import GuidedAction, load_agent
from cvno_gym import CVNOEnv, Scenario, Trace, scenario_of
from record import STORED, stored

LEASING = Scenario(sensing_channels=0, leasing_channels=4)


def as_scenario(fields, folder):
    """JSON files hold their scenario with the keys of a scenario file."""
    (folder / "scenario.toml").write_text(tomli_w.dumps(fields))
    return Scenario.load(folder / "scenario.toml")


def test_a_scenario_file_is_saved_again_with_every_value(tmp_path):
    Scenario.load(STORED / "scenario_1.toml").save(tmp_path / "again.toml")
    again = (tmp_path / "again.toml").read_text().splitlines()
    lost = set((STORED / "scenario_1.toml").read_text().splitlines()) - set(again)
    assert [line for line in lost if not line.startswith(("#", "format_version"))] == []


def test_a_pickled_scenario_is_equal_and_plays_alike():
    loaded = pickle.loads((STORED / "scenario_1.pickle").read_bytes())
    trace = Trace(np.arange(24).reshape(12, 2) % 3 > 0, 0.75, "evaluation")
    made = Scenario(sensing_channels=2, areas=2, gain_scale=(3, 4), trace=trace)
    assert loaded == made and hash(loaded) == hash(made)
    np.testing.assert_equal(CVNOEnv(loaded).reset(seed=1), CVNOEnv(made).reset(seed=1))


def test_an_env_spec_makes_the_same_wrapped_environment():
    loaded = gym.make(EnvSpec.from_json((STORED / "env_spec_1.json").read_text()))
    made = GuidedAction(gym.make("CVNO-TwoStage-v0", areas=2, backlog_penalty=0.1), 5.0)
    assert scenario_of(loaded) == scenario_of(made)
    played = [[env.reset(seed=1), *map(env.step, np.zeros((6, 5)))] for env in (loaded, made)]
    np.testing.assert_equal(*played)


def test_a_run_folder_gives_its_agent():
    env = CVNOEnv(LEASING)
    observation = env.reset(seed=0, options={"backlog": 40})[0]
    action = load_agent(STORED / "run_1", env).predict(observation)[0]
    np.testing.assert_allclose(action, stored("run_1/action.json"), atol=1e-5)


@pytest.mark.parametrize(("name", "steps"), [("run_1", 2048), ("interrupted_run_1", 8192)])
@pytest.mark.slow
def test_an_unfinished_run_resumes(cvno, name, steps):
    shutil.copytree(STORED / name, "run")
    earlier = Path("run/curve.csv").read_text()
    cvno("train", "--out", "run", "--resume")
    assert steps <= json.loads(Path("run/result.json").read_text())["steps"] < steps + 16 * 32
    curve = Path("run/curve.csv").read_text()
    assert curve.startswith(earlier) and curve != earlier


@pytest.mark.parametrize("version", [1, 2])
def test_results_still_make_a_report(tmp_path, version):
    from cvno_train.comparison.outcome import Comparison

    results = stored(f"results_{version}.json")
    Comparison(results).save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(f"{row['score']['mean']:.2f} ±" in page for row in results["agents"])
    assert as_scenario(results["scenario"], tmp_path) == scenario_of("small")


def test_claims_give_back_their_scenario(tmp_path):
    assert as_scenario(stored("claims_1.json")["scenario"], tmp_path) == scenario_of("small")
