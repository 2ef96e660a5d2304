"""Training and comparing where packets expire."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal

from cvno_gym import CVNOVectorEnv, Scenario, encode_action
from cvno_train import compare
from cvno_train.training.checkpoint import pack, unpack
from cvno_train.training.learner import Learner
from cvno_train.training.settings import Settings

TINY = Scenario(sensing_channels=0, leasing_channels=3, demand_scale=0.3, deadlines=2)


@pytest.fixture(autouse=True)
def short_calibrations(monkeypatch):
    monkeypatch.setattr("cvno_baselines.simulation.calibration._affordable_slots", lambda *_: 1)


@pytest.mark.parametrize(
    ("policy", "fields"),
    [("guided", {"channel_kinds": ((0.5, 3),), "sensing_channels": 2}), ("direct", {})],
)
def test_a_resumed_agent_has_the_trained_drop_price_and_obeys_it(policy, fields):
    s, settings = TINY.replace(**fields), Settings(policy=policy, steps=256, envs=8, hidden=(8,))
    learner, resumed = Learner(s, settings), Learner(s, settings)
    learner.reward.drop_prices = 7
    learner.learn(None)
    resumed.restore(unpack(pack(learner.state())))
    agent = resumed.agent()
    assert_equal([agent.drop_prices, resumed.agent_arrays()["drop_prices"]], [[7], [7]])

    def price(debt):
        return agent.predict(CVNOVectorEnv(1, s).reset(seed=0, options={"drop_debt": debt})[0])[0]

    assert price(1000)[0, 0] > price(0)[0, 0] + 0.1


@pytest.mark.slow
def test_a_comparison_ranks_only_those_who_keep_the_drop_limit(tmp_path):
    s = TINY.replace(file_sizes=(1, 3), drop_limits=0.05)
    action = encode_action(s, price=1, lease=[True, False, False])
    lengths = {"seeds": 4, "burn_in": 500, "slots": 500, "max_slots": 4000}
    comparison = compare({"cheap": lambda _: action}, s, quick=True, out=tmp_path, **lengths)
    rows = {row["agent"]: row for row in comparison.results["agents"]}
    assert "cheap shielded" not in rows and rows["cheap"]["rank"] is None
    assert "area 0 drops" in str(comparison) and "drops ÷ limit" in str(comparison)
    assert rows["PlaceholderPMC"]["rank"] == 1
    with Path(tmp_path, "results.csv").open() as file:
        cheap = next(row for row in csv.DictReader(file) if row["name"] == "cheap")
    assert float(cheap["drop_ratio"]) == pytest.approx(
        np.mean(rows["cheap"]["samples"]["drop_ratio"])
    )
    assert json.loads(Path(tmp_path, "results.json").read_text())["scenario"]["deadlines"] == 2
    assert Path(tmp_path, "collisions.png").exists()
