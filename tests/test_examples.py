"""The example scripts and the notebook run, briefly, and show what they say."""

import ast
import importlib
import json
import re
import runpy
import sys
from pathlib import Path

import pytest

import cvno_train
from cvno_baselines import PMC, record
from cvno_train import compare as full_compare

EXAMPLES = Path(__file__).parents[1] / "train/examples"
SCRIPTS = pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda p: p.name)


@SCRIPTS
def test_a_script_uses_public_names_only(script):
    for node in ast.walk(ast.parse(script.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("cvno_"):
            assert node.module in ("cvno_gym", "cvno_gym.sb3", "cvno_baselines", "cvno_train")


@pytest.fixture
def play(monkeypatch, capsys, tmp_path):
    """Run a script with a rough comparison, and return its rows by name."""

    def play(name, *lengths, ranked=True):
        tables = []

        def compare(*arguments, **keywords):
            tables.append(full_compare(*arguments, **keywords, quick=True))
            return tables[-1]

        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, "0", *map(str, lengths)])
        monkeypatch.setitem(vars(cvno_train), "compare", compare)
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        assert str(tables[0]) in capsys.readouterr().out
        return {row["name"]: row for row in tables[0].records() if row["rank"] or not ranked}

    return play


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "steps", "agent"),
    [
        ("sb3_ppo.py", 8192, "PPO"),
        ("sb3_dqn.py", 12_000, "DQN"),
        ("torch_ppo.py", 8192, "PPO"),
        ("lydroo.py", 300, "LyDROO"),
    ],
)
def test_a_script_at_a_tiny_length_ends_in_its_row(name, steps, agent, play):
    assert agent in play(name, steps, ranked=False)


@pytest.mark.release
@pytest.mark.parametrize(
    ("name", "least"), [("sb3_ppo.py", 0), ("sb3_dqn.py", 45), ("torch_ppo.py", 45)]
)
def test_a_librarys_script_ends_in_a_ranked_row(play, name, least):
    assert (
        max(
            row["score"]
            for agent, row in play(name, 250_000).items()
            if agent[:3] in ("PPO", "DQN")
        )
        > least
    )


@pytest.mark.release
def test_a_controller_for_the_switching_cost_leads_and_training_with_it_switches_less(play):
    rows = play("switching_cost.py", 200_000)
    assert rows["Sticky"]["score_vs_best"] > rows["Sticky"]["score_vs_best_ci95"]
    assert rows["trained with the cost"]["switching"] < rows["trained without"]["switching"]
    source = (EXAMPLES / "switching_cost.py").read_text()
    (controller,) = (node for node in ast.parse(source).body if isinstance(node, ast.ClassDef))
    assert controller.end_lineno - controller.lineno + 1 < 40


@pytest.mark.release
def test_three_agents_keep_a_limit_on_sensing_that_binds(play):
    rows = play("sensing_limit.py", 200_000)
    assert all(
        rows[name]["sensing_ratio"] > 0.85 for name in ("PlaceholderPMC", "PPO", "Rationing")
    )


@pytest.mark.slow
def test_a_planner_is_ranked_under_the_bound(play):
    row = play("rollout_planner.py", 2000)["Planner"]
    assert 50.5 < row["score"] < row["score_bound"]


@pytest.mark.release
def test_the_online_learner_ends_in_its_curves_and_in_a_ranked_row(play, tmp_path):
    assert play("lydroo.py", 5000)["LyDROO"]["score"] > 49
    assert (tmp_path / "results/lydroo/curves.png").exists()


@pytest.mark.release
def test_the_bandit_has_less_regret_than_the_same_rule_without_learning(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / "bandit.py"))["main"](0, 20_000)
    bandit, blind = json.loads(Path("results/bandit/curves.json").read_text())["learners"]
    assert 0 < bandit["regret"]["mean"] < blind["regret"]["mean"]


@pytest.fixture
def ablation(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module("ablation")


def test_the_ablation_finds_the_best_ranked_settings_and_repeats_no_trial(ablation, monkeypatch):
    tried = []

    def learn(log, slots, seed, **settings):
        log.mkdir(parents=True)
        tried.append((settings["a"], settings["b"]))
        return None if settings["a"] == 9 else settings["a"] - abs(settings["b"] - 2)

    learner = ablation.Method(learn, {"a": [1, 9, 3], "b": [1, 2, 4]})
    monkeypatch.setitem(ablation.LEARNERS, "toy", learner)
    monkeypatch.setattr(ablation, "trial_of", lambda score: {"ranked_score": score})
    for _ in range(2):
        assert ablation.best_settings("toy", 10) == {"a": 3, "b": 2}
        assert tried == [(1, 1), (9, 1), (3, 1), (3, 2), (3, 4)]


@pytest.mark.slow
def test_the_ablation_scores_a_trial_behind_a_shield_only_if_it_needs_one(ablation):
    warm, cold = (ablation.trial_of(PMC("paper", 42, warm_start=warm)) for warm in (True, False))
    assert not warm["shielded"] and warm["ranked_score"] == warm["score"]
    assert cold["shielded"] and cold["ranked_score"] < warm["score"] < cold["score"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["PPO, fixed penalties", "PPO, drift-plus-penalty", "PPO, warm drift-plus-penalty", "LyDROO"],
)
def test_a_learner_of_the_ablation_logs_its_budget_and_gives_an_agent(ablation, name, tmp_path):
    settings = {setting: values[0] for setting, values in ablation.LEARNERS[name].choices.items()}
    agent = ablation.trained(name, settings, tmp_path / "run", 16_384, seed=0)
    (logged,) = cvno_train.curves({name: tmp_path / "run"}).records()
    assert logged["slots"] == pytest.approx(16_384, rel=0.01) and logged["regret"] > 0
    assert record(agent, "paper", slots=50)["revenue"].sum() > 0


@pytest.mark.slow
def test_the_search_ends_in_a_ranked_row(play):
    assert play("search.py", 10_000, 2)["PPO"]["score"] > 49


@pytest.mark.release
def test_barely_trained_operators_stay_near_their_start(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["collusion.py", "1", "8192"])
    runpy.run_path(str(EXAMPLES / "collusion.py"), run_name="__main__")
    competitive, cartel, *tables = map(float, re.findall(r"index (\S+)", capsys.readouterr().out))
    assert 0 < competitive < 0.4 and 0.8 < cartel < 1.2 and len(tables) == 2
    assert (tmp_path / "runs/collusion/price-cut.png").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Jupyter's own.
def test_the_notebook_runs(tmp_path):
    import nbclient  # Not at the top, since it cannot be imported under Wine.
    import nbformat

    notebook = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert any(re.search(r"<td>limits</td><td>keeps", data.get("text/html", "")) for data in shown)
    assert sum("image/png" in data for data in shown) >= 2
