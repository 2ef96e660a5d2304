"""What is left out, or played away from home, is said in every output."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import pytest

from comparing import LEASING, SHORT, STORED, fixed, rough, rows, run_folder
from cvno_baselines import CollisionShield, DriftWarning, FixedPrice, evaluate, load_agent
from cvno_baselines.simulation.lengths import Lengths
from cvno_gym import CVNOEnv, encode_action, scenario_of
from cvno_train.comparison.config import EvaluationConfig
from cvno_train.comparison.playing import UserPlayer, play_match


def idle(observation):
    return encode_action(LEASING)


def made_elsewhere():
    agent = FixedPrice(LEASING.replace(max_power=2), 3.5)
    agent.backlog_penalty = 0.5
    return CollisionShield(agent, LEASING)


def taxed():
    return gym.wrappers.TransformReward(CVNOEnv(LEASING), lambda reward: reward - 1)


def test_a_comparison_notes_everywhere_what_it_leaves_out(tmp_path):
    agents = {"idle": idle, "far": made_elsewhere()}
    comparison = rough(agents, taxed(), 0.1, baselines=["PMC"], out=tmp_path)
    said = ["leaves out what TransformReward"]
    files = ("report.html", "results.json", "results.csv", "results.tex")
    texts = [(tmp_path / name).read_text("utf-8") for name in files]
    for text in (str(comparison), comparison._repr_html_(), *texts):
        for part in (*said, "far was made for another", "power (2, here 8)", "(0.5, here 0.1)"):
            assert part in text


def test_an_evaluation_notes_the_same():
    result = evaluate(idle, taxed(), **SHORT)
    for text in (str(result), result._repr_html_()):
        assert "leaves out what TransformReward" in text
    far = str(evaluate(made_elsewhere(), LEASING, 0.1, **SHORT))
    assert "another max_power (2, here 8), backlog_penalty (0.5, here 0.1)." in far
    assert "Note" not in str(evaluate(fixed(CVNOEnv(LEASING)), LEASING, 0.1, **SHORT))


@pytest.mark.slow
def test_a_run_is_noted_at_each_value_that_is_not_its_own(tmp_path):
    run_folder(tmp_path / "run", 0, {}, 0)
    description = json.loads((tmp_path / "run/run.json").read_text())
    (tmp_path / "run/run.json").write_text(json.dumps(description | {"notes": ["it lacked X"]}))
    study = rough({"run": tmp_path / "run"}, vary={"backlog_penalty": [0.1, 0.5]}).results
    home, away = (rows(point)["run"]["notes"] for point in study["points"])
    assert home == ["From the training of run: it lacked X."]
    assert away == [*home, "run was trained with another backlog_penalty (0.1, here 0.5)."]
    varied = rough({"run": tmp_path / "run"}, vary={"max_power": [4]})
    assert "another max_power (8, here 4)" in str(varied)


@pytest.mark.parametrize(
    "script",
    [
        "from cvno_baselines.simulation import display; display.encode(display.figure()[0])",
        "from cvno_train import train; import matplotlib.figure",
        "from cvno_train.cli import parse; parse(['train']); import matplotlib.figure",
    ],
)
@pytest.mark.slow
def test_a_backend_that_is_not_installed_stops_no_figure(script):
    environment = os.environ | {"MPLBACKEND": "not_installed"}
    subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=Path(__file__).parents[3], check=True
    )


def test_an_agent_that_was_calibrated_anew_says_so_in_every_result():
    home = scenario_of("small").replace(day_amplitude=0.5)
    busy, run = home.replace(idle_probability=0.3), STORED / "run_3"
    brief = {"seeds": 2, "burn_in": 0, "slots": 2, "max_slots": 2}
    as_trained, anew = load_agent(run, home), load_agent(run, busy)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DriftWarning)
        assert "calibrated anew" not in str(evaluate(as_trained, busy, 0.1, **brief))
        assert "calibrated anew" in str(evaluate(CollisionShield(anew, busy), busy, 0.1, **brief))
    config = EvaluationConfig(busy, 0.1, Lengths((0, 1), 0, 2, 2), 1)
    for agent, expected in (as_trained, False), (anew, True):
        row = play_match(config, UserPlayer(lambda _, a=agent: a, None), None)
        assert row["calibrated_anew"] == expected


@pytest.mark.slow
def test_a_study_notes_the_values_at_which_a_run_was_calibrated_anew():
    study = rough({"run": STORED / "run_3"}, None, vary={"idle_probability": [0.6, 0.3]})
    home, away = (" ".join(point["notes"]) for point in study.results["points"])
    assert "calibrated anew" not in home and "run was calibrated anew" in away
