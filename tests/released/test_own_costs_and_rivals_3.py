"""A run folder with extra costs, and a tournament's results, of format 3 open whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import own_costs
from cvno_baselines import load_agent
from cvno_gym import CVNOEnv
from cvno_train import compare, train
from record import STORED, stored

pytestmark = pytest.mark.filterwarnings("ignore:.*could not be checked")
RUN, TOURNAMENT = STORED / "run_3_with_costs", STORED / "tournament_3.json"


def test_a_run_with_costs_gives_its_agent():
    env = CVNOEnv(own_costs.scenario)
    observation = env.reset(seed=0, options={"backlog": 40})[0]
    action = load_agent(RUN, env).predict(observation)[0]
    np.testing.assert_allclose(action, stored("run_3_with_costs/action.json"), atol=1e-5)


@pytest.mark.slow
def test_a_run_with_costs_is_finished_from_its_checkpoint(tmp_path):
    shutil.copytree(RUN, tmp_path / "run", ignore=shutil.ignore_patterns("result.json"))
    folder = train(own_costs.scenario, out=tmp_path / "run", resume=True)
    assert json.loads(Path(folder, "result.json").read_text())["steps"] == 2048


def test_a_tournament_still_makes_a_report_with_every_match(tmp_path):
    from cvno_train.comparison.outcome import Comparison

    results = stored(TOURNAMENT.name)
    Comparison(results).save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    matches = [match for row in results["agents"] for match in row["against"].values()]
    assert len(matches) == 25 and all(f"{m['score']['mean']:.2f} ±" in page for m in matches)
    assert all(f"{row['collusion']['mean']:.2f} ±" in page for row in results["agents"])


@pytest.mark.slow
def test_a_tournaments_guest_joins_a_new_one_with_its_score_and_a_rank():
    earlier = next(row for row in stored(TOURNAMENT.name)["agents"] if row["name"] == "dear")
    lengths = {"seeds": 4, "burn_in": 100, "slots": 1500}
    rows = compare({"earlier": TOURNAMENT}, quick=True, **lengths).records()
    joined = next(row for row in rows if row["name"] == "dear")
    assert joined["score"] == earlier["score"]["mean"] and joined["rank"]
