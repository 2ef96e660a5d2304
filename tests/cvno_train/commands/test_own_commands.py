"""Run folders and results name a scenario's functions, and refuse others."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest

import own_costs
from comparing import FLAGS, STORED, rough, rows
from cvno_baselines import FixedPrice, load_agent
from cvno_gym.files.scenario_file import scenario_from_dict
from cvno_train import train
from cvno_train.training.run_folder import RunFolder
from models import limited, other

pytestmark = pytest.mark.slow

MODELS = Path(__file__).parents[2] / "models.py"
BRIEF = ["--steps", 2048, "--envs", 16, "--checkpoints", 1]


def test_a_table_has_a_column_for_each_function_and_joins_only_its_own(cvno):
    out = cvno("compare", "--scenario", f"{MODELS}:limited", *FLAGS, "--out", "first")
    assert "switching" in out.splitlines()[0] and "sensing ÷ limit" in out.splitlines()[0]
    assert "do not see the scenario's own functions (switching, sensing)" in out
    assert re.search(r"Random is not ranked: channel \d collides", out)  # That is its worst breach.
    for line in csv.DictReader(Path("first/results.csv").read_text("utf-8").splitlines()):
        parts = sum(
            float(line[name]) for name in ("profit", "sensing_cost", "leasing_cost", "switching")
        )
        assert parts == pytest.approx(float(line["revenue"]))
    stored = json.loads(Path("first/results.json").read_text())
    assert scenario_from_dict(stored["scenario"]) == limited
    assert rows(stored)["PlaceholderPMC"]["extra_ratio"]["mean"][0] < 1.1
    assert rows(stored)["Random"]["extra_ratio"]["mean"][0] == pytest.approx(4, abs=0.1)

    assert "--scenario MODULE:OBJECT" in cvno("compare", "first/results.json", fails=True)
    with pytest.raises(ValueError, match="the function 'switching'"):
        rough({"earlier": "first/results.json"}, other)
    assert rough({"earlier": "first/results.json"}, limited).results["slots"] == 1500


@pytest.mark.parametrize(
    ("source", "message"),
    [("nothing", "has no 'nothing'"), ("switching", "must be a Scenario, not a function")],
)
def test_a_scenario_from_code_must_be_one(cvno, source, message):
    assert message in cvno("compare", "--scenario", f"{MODELS}:{source}", fails=True)


@pytest.mark.release
def test_a_run_resumes_only_with_its_own_functions(cvno):
    cvno("train", "--scenario", f"{MODELS}:limited", *BRIEF, "--out", "run")
    Path("run/result.json").unlink()
    resume = ["train", "--resume", "--out", "run"]
    assert "names the function 'switching'" in cvno(*resume, fails=True)
    assert "the function 'switching'" in cvno(*resume, "--scenario", f"{MODELS}:other", fails=True)
    assert "BREAKS" not in cvno(*resume, "--scenario", f"{MODELS}:limited")
    assert load_agent("run", "small").style == "guided"
    for policy in ("direct", "threshold", "plain"):
        run = train(limited, policy=policy, steps=2048, envs=16, checkpoints=1, out=policy)
        assert load_agent(run, limited).style == policy


def test_a_sweep_trains_and_is_compared_with_a_process(cvno):
    scenario = ["--scenario", f"{MODELS}:with_process", "--set", "sensing_channels=0"]
    cvno("sweep", *scenario, *BRIEF, "--policy", "plain", "--seeds", 0, "--out", "runs")
    assert "names the function 'process'" in cvno("compare", "runs", *FLAGS, fails=True)
    assert "runs/seed-0" in cvno("compare", "runs", *scenario, *FLAGS)


def with_old_hashes(path):
    """Make a file what format 3 would have stored of its functions."""
    Path(path).write_text(
        re.sub(r'"answers:[^"]*"', f'"sha256:{"ab" * 32}"', Path(path).read_text())
    )


def test_results_with_an_old_hash_join_with_a_note(tmp_path):
    def notes():
        results = rough({"earlier": path}, limited).results
        assert "dear" in rows(results)
        return [note for note in results["notes"] if "could not be checked" in note]

    rough({"dear": FixedPrice(limited, 4)}, limited, out=tmp_path)
    path = tmp_path / "results.json"
    assert notes() == []
    with_old_hashes(path)
    assert len(notes()) == 2


def test_a_run_with_an_old_hash_resumes_with_a_note(tmp_path):
    shutil.copytree(STORED / "run_3_with_costs", tmp_path / "run")
    with pytest.warns(UserWarning, match="could not be checked .* only as a hash") as caught:
        train(own_costs.scenario, out=tmp_path / "run", resume=True)
    assert len(caught) == 2
    summary = RunFolder(tmp_path / "run", own_costs.scenario).summary()
    assert "'switching' could not be checked" in summary
