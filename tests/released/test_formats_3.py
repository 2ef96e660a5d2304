"""Run folders and results of format 3 open whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from cvno_baselines import load_agent
from cvno_gym import CVNOEnv
from record import STORED, stored


def test_a_run_gives_its_agent_with_the_controller_that_it_started_from():
    env = CVNOEnv("small", day_amplitude=0.5)
    observation = env.reset(seed=0, options={"backlog": 40})[0]
    action = load_agent(STORED / "run_3", env).predict(observation)[0]
    np.testing.assert_allclose(action, stored("run_3/action.json"), atol=1e-5)


def test_a_finished_run_tells_how_it_stands(cvno):
    shutil.copytree(STORED / "run_3", "run")
    assert "level with PlaceholderPMC" in cvno("train", "--out", "run", "--resume")


@pytest.mark.slow
def test_a_run_without_its_result_is_finished_from_the_checkpoint(cvno):
    shutil.copytree(STORED / "run_3", "run", ignore=shutil.ignore_patterns("result.json"))
    cvno("train", "--out", "run", "--resume")
    assert json.loads(Path("run/result.json").read_text())["steps"] == 2048


def test_results_still_make_a_report(tmp_path):
    from cvno_train.comparison.outcome import Comparison

    results = stored("results_3.json")
    Comparison(results).save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(f"{row['score']['mean']:.2f} ±" in page for row in results["agents"])
