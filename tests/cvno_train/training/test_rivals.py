"""A run trains against the agents that it is given, records them, and resumes against them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from cvno_baselines import PMC, FixedPrice, ProfilingPMC, load_agent, record, versus
from cvno_baselines.learned.storage import LAST, SHIPPED, read_arrays
from cvno_baselines.simulation import effort
from cvno_baselines.simulation.measurement import Measurement
from cvno_gym import encode_action, scenario_of
from cvno_train import train
from cvno_train.comparison.agents import spec_of
from cvno_train.training.run_folder import RunFolder
from cvno_train.training.settings import Settings

DUOPOLY = scenario_of("duopoly")
TINY = {"model_free": True, "steps": 1024, "envs": 8, "rollout_steps": 16, "checkpoints": 4}
FLAGS = "--scenario", "duopoly", "--model-free", "--steps", 256, "--envs", 8, "--rollout-steps", 16
MINE = """
from cvno_baselines import FixedPrice

def cheap(env):
    return FixedPrice(env, 1.5)

def dear(env):
    return FixedPrice(env, 4)
"""


class Posting:
    """A user's own rival, which posts one price."""

    def __init__(self, price):
        self.action = encode_action(DUOPOLY, price=price)

    def predict(self, observation, **_):
        return np.tile(self.action, (len(observation), 1)), None


def weights(run):
    return read_arrays(run / LAST)["network.body.0.weight"]


def interrupted(monkeypatch, env, out, **settings):
    def interrupt(self, steps, status):
        if steps >= 512:
            raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr("cvno_train.system.steps.Steps.show", interrupt)
        with pytest.raises(KeyboardInterrupt):
            train(env, out=out, **TINY, **settings)
    return out


def prices(agent):
    return record(agent, versus(FixedPrice(DUOPOLY, 2)), 30)["price"].tolist()


def test_the_learner_meets_the_rival_of_its_environment(tmp_path):
    def profit(price):
        run = train(versus(Posting(price)), out=tmp_path / str(price), **TINY)
        return json.loads((run / "result.json").read_text())["best"]["profit"]

    assert profit(0.0) < 0 < profit(5.0) - profit(0.1)  # Nobody pays more than the rival asks.


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: [FixedPrice(DUOPOLY, 1.7), PMC(DUOPOLY, V=30)],
        lambda: [load_agent("guided-duopoly-0.1", DUOPOLY)],
    ],
    ids=["controllers", "stored"],
)
def test_a_run_resumes_against_our_own_agents_without_being_given_them(make, tmp_path, monkeypatch):
    first = interrupted(monkeypatch, versus(make()), tmp_path / "first")
    second = shutil.copytree(first, tmp_path / "second")
    assert [*map(prices, RunFolder(first).rivals)] == [*map(prices, make())]
    before = weights(first)
    train(out=first, resume=True)
    train(versus(make()), out=second, resume=True)
    assert (weights(first) == weights(second)).all() and (weights(first) != before).any()


def test_a_run_keeps_its_own_copy_of_a_run_that_it_trains_against(tmp_path, monkeypatch):
    rival = shutil.copytree(SHIPPED / "guided-duopoly-0.1", tmp_path / "rival")
    run = interrupted(monkeypatch, DUOPOLY, tmp_path / "run", rivals=rival)
    shutil.copytree(SHIPPED / "guided-duopoly-varied-0.1", rival, dirs_exist_ok=True)
    with pytest.raises(ValueError, match="a rival differs"):
        train(out=run, resume=True, rivals=rival)
    assert prices(*RunFolder(run).rivals) == prices(load_agent("guided-duopoly-0.1", DUOPOLY))
    train(DUOPOLY, out=run, overwrite=True, rivals="RandomAgent", **TINY)
    assert not (run / "rivals.npz").exists()


def test_a_users_own_rival_must_be_given_again_and_play_as_it_did(tmp_path, monkeypatch):
    run = interrupted(monkeypatch, versus(Posting(2)), tmp_path)
    with pytest.raises(ValueError, match="cannot hold its rival Posting"):
        train(out=run, resume=True)
    for others in ([Posting(2.1)], [Posting(2)] * 2):
        with pytest.raises(ValueError, match="a rival differs"):
            train(versus(others), out=run, resume=True)
    with pytest.raises(ValueError, match="rivals differs"):
        train(out=run, resume=True, rivals="varied")
    assert RunFolder(train(versus(Posting(2)), out=run, resume=True)).finished


def test_a_rival_that_plays_by_chance_is_known_by_its_name(tmp_path, monkeypatch):
    class Dicing(Posting):
        def predict(self, observation, **_):
            return generator.uniform(-1, 1, (len(observation), len(self.action))), None

    generator = np.random.default_rng(0)
    run = interrupted(monkeypatch, versus(Dicing(2)), tmp_path)
    with pytest.raises(ValueError, match="a rival differs"):
        train(versus(Posting(2)), out=run, resume=True)
    assert RunFolder(train(versus(Dicing(2)), out=run, resume=True)).finished


def test_a_loaded_agent_that_was_altered_is_not_replaced_by_its_file(tmp_path):
    rival = load_agent("guided-duopoly-0.1", DUOPOLY)
    rival.collision_prices[:] = 1000
    RunFolder.create(tmp_path, DUOPOLY, Settings(), "", rivals=[rival])
    with pytest.raises(ValueError, match="cannot hold its rival"):
        RunFolder(tmp_path).rivals  # noqa: B018


def test_a_run_against_the_field_is_not_resumed_against_another_rival(tmp_path):
    RunFolder.create(tmp_path, DUOPOLY, Settings(), "")
    description = json.loads((tmp_path / "run.json").read_text())
    del description["rivals"]
    (tmp_path / "run.json").write_text(json.dumps(description | {"format_version": 5}))
    assert RunFolder(tmp_path).rivals == []
    with pytest.raises(ValueError, match="a rival differs"):
        train(versus(Posting(2)), out=tmp_path, resume=True)


@pytest.mark.slow
def test_runs_against_other_agents_of_one_name_are_not_seeds_of_one_recipe(tmp_path):
    runs = (
        train(versus(Posting(price)), out=tmp_path / str(seed), seed=seed, **TINY)
        for seed, price in enumerate((2, 2, 3))
    )
    first, second, third = (spec_of("run", run).recipe for run in runs)
    assert first == second != third


def test_the_flag_takes_an_agent_in_a_users_code(cvno):
    Path("mine.py").write_text(MINE)
    printed = cvno("train", *FLAGS, "--rivals", "mine.py:cheap", "--out", "run")
    assert "with mine.py:cheap in the other seats" in printed
    assert prices(*RunFolder(Path("run")).rivals) == prices(FixedPrice(DUOPOLY, 1.5))
    resume = "train", "--resume", "--out", "run", "--rivals"
    cvno(*resume, "mine.py:cheap")
    assert "a rival differs" in cvno(*resume, "mine.py:dear", fails=True)


@pytest.mark.parametrize(
    ("rivals", "cause"),
    [
        ("varid", "did you mean 'varied'"),
        ("profilingPMC", "did you mean 'ProfilingPMC'"),
        ("absent:agent", "No module named 'absent'"),
        ("guided-multi-0.1", "does not fit"),
    ],
)
def test_a_rival_that_cannot_be_found_is_refused_before_a_folder_is_made(cvno, rivals, cause):
    assert cause in cvno("train", *FLAGS, "--rivals", rivals, "--out", "run", fails=True)
    assert not Path("run").exists()


def test_rivals_are_given_in_one_way(tmp_path):
    with pytest.raises(ValueError, match="has its rivals already"):
        train(versus(Posting(2)), rivals="self", out=tmp_path)
    with pytest.raises(TypeError, match=r"versus\(agent\)"):
        train(DUOPOLY, rivals=Posting(2), out=tmp_path)


@pytest.mark.release
def test_validation_and_the_final_check_are_against_the_given_rival(tmp_path):
    rival = FixedPrice(DUOPOLY, 4.5)
    run = train(versus(rival), steps=8192, checkpoints=1, out=tmp_path)
    result = json.loads((run / "result.json").read_text())
    played = Measurement.of_length(
        ProfilingPMC(DUOPOLY), DUOPOLY, effort.validation(DUOPOLY, True), [rival]
    )
    expected = played.samples(0.1)["score"].mean()
    assert expected > 45  # The field leaves it 31.5.
    curve = np.genfromtxt(run / "curve.csv", delimiter=",", names=True)
    assert curve["controller_score"] == pytest.approx(expected)
    for score in (curve["score"], result["best"]["score"], result["check"]["score"]):
        assert score == pytest.approx(expected, rel=0.05)
    assert result["pmc"]["score"] > 40


@pytest.mark.slow
def test_a_sweep_hands_a_users_rival_to_its_trainers(cvno):
    Path("mine.py").write_text(MINE + "\ndef own(observation):\n    return [0.0] * 36\n")
    cvno("sweep", *FLAGS, "--seeds", 0, "--rivals", "mine.py:own", "--out", "runs")
    assert RunFolder(Path("runs/seed-0")).finished
