"""Run folders of format 2 open whole: one that is finished, and one that was interrupted."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from cvno_baselines import load_agent
from cvno_gym import CVNOEnv
from record import STORED, stored


def test_a_finished_run_gives_its_agent():
    env = CVNOEnv("small", deadlines=3)
    observation = env.reset(seed=0, options={"backlog": 40})[0]
    action = load_agent(STORED / "run_2", env).predict(observation)[0]
    np.testing.assert_allclose(action, stored("run_2/action.json"), atol=1e-5)


def test_a_finished_run_tells_its_result_and_is_left_as_it_is(cvno):
    shutil.copytree(STORED / "run_2", "run")
    said = cvno("train", "--out", "run", "--resume")
    assert "2,048 steps" in said and "8.28" in said
    assert Path("run/best.npz").read_bytes() == (STORED / "run_2/best.npz").read_bytes()


@pytest.mark.slow
def test_an_interrupted_run_resumes(cvno):
    shutil.copytree(STORED / "interrupted_run_2", "run")
    earlier = Path("run/curve.csv").read_text()
    cvno("train", "--out", "run", "--resume")
    assert json.loads(Path("run/result.json").read_text())["steps"] == 8192
    curve = Path("run/curve.csv").read_text()
    assert curve.startswith(earlier) and curve != earlier
