"""The results in train/benchmark are of today's tasks and agents, and can be joined and drawn."""

import hashlib
import json
import math
import runpy

import numpy as np
import pytest
from scipy import stats

import blocks
from cvno_baselines import PlaceholderPMC
from cvno_baselines.controllers.registry import best_controller
from cvno_baselines.learned.storage import find_weights
from cvno_baselines.simulation.seeds import TUNING
from cvno_gym import scenario_of
from cvno_gym.files.scenario_file import scenario_from_dict
from cvno_train import compare
from cvno_train.comparison.agents import spec_of
from cvno_train.comparison.joining import require_paired
from cvno_train.comparison.results import read_results
from cvno_train.comparison.showing import remarks
from cvno_train.learning_curves import chart
from cvno_train.training.run_folder import RunFolder
from cvno_train.training.settings import Settings

TASKS = pytest.mark.parametrize("task", blocks.TASKS)
SCRIPT = runpy.run_path(str(blocks.STORED.parent / "model_free.py"))


@TASKS
def test_the_results_are_a_full_comparison_of_todays_task_and_agents(task):
    results, scenario = blocks.results_of(task), scenario_of(blocks.preset_of(task))
    assert scenario_from_dict(results["scenario"]) == scenario
    assert (results["backlog_penalty"], results["quick"], results["left_out"]) == (0.1, False, [])
    assert blocks.controller_of(results)["agent"] == best_controller(scenario).__name__
    shipped = blocks.shipped_of(results)
    weights = find_weights(shipped["name"]).read_bytes()
    assert shipped["weights_sha256"] == hashlib.sha256(weights).hexdigest()


@TASKS
def test_the_runs_are_five_seeds_of_todays_default_training(task, tmp_path):
    RunFolder.create(tmp_path, scenario_of(blocks.preset_of(task)), Settings(), "")
    (tmp_path / "best.npz").write_bytes(find_weights("guided-0.1").read_bytes())
    runs = blocks.runs_of(blocks.results_of(task))
    assert [run["training_seed"] for run in runs] == [0, 1, 2, 3, 4]
    assert all(run["finished"] for run in runs)
    assert {run["recipe"] for run in runs} == {spec_of("default", tmp_path).recipe}


@TASKS
def test_the_readmes_lead_is_the_mean_over_training_seeds_with_both_intervals(task):
    stored = json.loads((blocks.STORED / blocks.preset_of(task) / "results.json").read_bytes())
    scores = {row["name"]: np.array(row["samples"]["score"]) for row in stored["agents"]}
    runs = [by_seed for name, by_seed in scores.items() if name.startswith("runs/")]
    leads = np.array(runs) - scores[stored["best_baseline"]]

    def half_width(values):
        return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)

    width = math.hypot(half_width(leads.mean(1)), np.mean([*map(half_width, leads)]))
    readme = blocks.PAGES[0].read_text("utf-8").splitlines()
    (line,) = (line for line in readme if line.startswith(f"| {blocks.TASKS[task]}"))
    assert f"| {leads.mean():+.2f} ± {width:.2f} (" in line


@pytest.mark.slow
@pytest.mark.parametrize(("file", "ours"), [("results", "guided"), ("model-free", "model-free")])
def test_an_agent_joins_the_stored_runs_which_todays_controller_still_pairs_with(file, ours):
    path, ours = blocks.STORED / f"markov/{file}.json", f"{ours} PPO"
    stored, agents = read_results(path), {"ours": path, "mine": PlaceholderPMC}
    table = compare(agents, shipped=False, baselines=["PlaceholderPMC"])
    groups = {record["agent"]: record for record in table.records(grouped=True)}
    controller = blocks.controller_of(stored)["score"]["mean"]
    assert groups["mine"]["score"] == pytest.approx(controller, abs=0.005)
    assert groups[ours]["runs"] == 5
    leads = [run["versus_best"]["score"]["mean"] for run in blocks.runs_of(stored, ours)]
    assert groups[ours]["score_vs_best"] == pytest.approx(np.mean(leads), abs=0.005)


def test_a_quick_comparison_says_why_it_cannot_join_the_stored_runs():
    with pytest.raises(ValueError, match="--seeds differs; --quick shortens the runs"):
        compare({"ours": blocks.STORED / "paper/results.json"}, quick=True)


def test_the_curves_leave_out_a_deep_early_dip_but_no_late_score():
    results = json.loads((blocks.STORED / "ablation/curves.json").read_bytes())
    scores = np.array([learner["curve"]["score"] for learner in results["learners"]])
    bottom, top = chart.figure(results).axes[0].get_ylim()
    assert scores.min() < -100 and bottom > 0
    assert bottom < scores[..., -5:].min() and scores.max() < top
    guided = [learner for learner in results["learners"] if learner["name"] == "Guided"]
    bottom, _ = chart.figure(results | {"learners": guided}).axes[0].get_ylim()
    assert bottom < np.min(guided[0]["curve"]["score"])


def test_a_frozen_agent_over_a_limit_blames_its_training_only_where_nothing_has_changed():
    results = read_results(blocks.STORED / "ablation/results.json")

    def advice(**changes):
        frozen = {"scenario": results["scenario"] | changes, "backlog_penalty": 0.1}
        lines = remarks.on_rows(results | {"frozen": frozen})
        return next(line for line in lines if line.startswith("PPO, fixed penalties #0 is not"))

    assert "see its shielded row; train a learner on LagrangianReward" in advice()
    assert advice(idle_probability=0.8).endswith("was not told that the scenario has changed.")


@TASKS
def test_the_model_free_runs_are_of_todays_training_and_pair_with_the_benchmark(task, tmp_path):
    results, scenario = blocks.model_free_results_of(task), scenario_of(blocks.preset_of(task))
    require_paired(results, "model-free.json", [blocks.results_of(task)])
    assert results["best_baseline"] == blocks.results_of(task)["best_baseline"]
    curves = json.loads(
        (blocks.STORED / blocks.preset_of(task) / "model-free-curves.json").read_bytes()
    )
    logged = {learner["name"]: learner for learner in curves["learners"]}
    for name, (seeds, given) in SCRIPT["METHODS"].items():
        settings = Settings(model_free=True, **given).resolved()
        RunFolder.create(tmp_path / name, scenario, settings, "")
        (tmp_path / name / "best.npz").write_bytes(find_weights("guided-0.1").read_bytes())
        runs = blocks.runs_of(results, name)
        assert [run["training_seed"] for run in runs] == [*seeds]
        assert logged[name]["runs"] == len(seeds)
        assert {run["recipe"] for run in runs} == {spec_of(name, tmp_path / name).recipe}
        assert 0.99 * settings.steps < logged[name]["slots"] <= settings.steps


@TASKS
def test_the_held_out_runs_are_of_the_published_agent_and_share_no_seed_with_it(task):
    published, held_out = blocks.model_free_results_of(task), blocks.held_out_results_of(task)
    runs, again = (blocks.runs_of(each, "model-free PPO") for each in (published, held_out))
    assert {run["recipe"] for run in again} == {run["recipe"] for run in runs}
    assert [run["training_seed"] for run in again] == [*SCRIPT["HELD_OUT_TRAINING"]]
    assert len(held_out["seeds"]) == len(published["seeds"])
    assert max(published["seeds"]) + 10_000 < min(held_out["seeds"]) < TUNING - 10_000
