"""Training: that it learns, and that its folders survive what happens to them."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from cvno_baselines import evaluate, load_agent
from cvno_baselines.learned.interfaces import INTERFACES
from cvno_baselines.learned.storage import read_arrays
from cvno_baselines.simulation.limits import Limits
from cvno_gym import CVNOVectorEnv, Scenario
from cvno_train import train
from cvno_train.system import outputs
from cvno_train.system.outputs import sole_writer
from cvno_train.training.checkpoint import pack, unpack
from cvno_train.training.learner import Learner
from cvno_train.training.run_folder import RunFolder
from cvno_train.training.settings import Settings
from scenarios import no_prices, with_money
from systems import needs_posix

pytestmark = pytest.mark.slow

LEASING = Scenario(sensing_channels=0, leasing_channels=4)
QUICK = ["--set", "sensing_channels=0", "--set", "leasing_channels=4", "--envs", 16]
QUICK += ["--hidden", 8, "--checkpoints", 2]
VERSION_1 = Path(__file__).parents[2] / "released/stored/run_1"


def observations(scenario, count=50):
    env = CVNOVectorEnv(count, scenario)
    return env.reset(seed=0, options={"backlog": np.linspace(0, 150, count)[:, None]})[0]


def checkpoint(folder):
    return unpack(read_arrays(Path(folder) / "checkpoint.npz"))


@pytest.mark.parametrize(
    ("algo", "policy", "scenario"),
    [
        ("ppo", "guided", Scenario(areas=2)),
        ("ppo", "direct", Scenario(areas=2, leasing_availability=0.5, day_amplitude=0.5)),
        ("ppo", "direct", Scenario(leasing_channels=0)),
        ("ppo", "threshold", Scenario()),
        ("ppo", "plain", Scenario(two_stage=True)),
        ("sac", "guided", Scenario()),
        ("sac", "plain", Scenario()),
    ],
)
def test_the_exported_agent_plays_the_trained_policy(algo, policy, scenario):
    steps = 2048 if algo == "ppo" else 10_600
    learner = Learner(scenario, Settings(algo=algo, policy=policy, steps=steps, envs=32))
    seen, before = observations(scenario), learner.agent_arrays()
    learner.learn(None)
    assert any(
        (array != before[name]).any()
        for name, array in learner.agent_arrays().items()
        if "weight" in name
    )
    interface, prices = learner.interface(), Limits(scenario).split_multipliers(learner.multipliers)
    choices = learner.model.predict(interface.features(seen, prices), deterministic=True)[0]
    np.testing.assert_allclose(
        learner.agent().predict(seen)[0], interface.actions(seen, choices, prices), atol=1e-5
    )


@pytest.mark.parametrize("policy", ["guided", "direct"])
def test_a_short_run_beats_the_best_pmc_within_the_limits(policy):
    learner = Learner(Scenario(), Settings(policy=policy, backlog_penalty=0.5, steps=250_000))
    learner.learn(None)
    result = evaluate(
        learner.agent().calibrate(), "paper", 0.5, burn_in=100, slots=1500, max_slots=1500
    )
    assert result.score.low > 35.5  # PMC's best is 34.4.
    assert result.expected_collision_ratio.mean.mean() < 1.05


def test_training_is_the_same_in_any_unit_of_money():
    weights = []
    for money in (1, 1e-4, 1e6):
        settings = Settings(steps=8192, envs=64, hidden=(8,), backlog_penalty=0.1 * money)
        learner = Learner(with_money(LEASING, money), settings)
        learner.learn(None)
        weights.append(learner.agent_arrays()["network.2.weight"])
    np.testing.assert_allclose(weights[1:], [weights[0]] * 2, atol=2e-4)


def test_twins_share_a_world_and_their_advantages_add_up_to_nothing():
    learner = Learner(LEASING, Settings(steps=256, envs=8, twins=4))
    learner.learn(None)
    gains = learner.reward.unwrapped._simulator.state.world.gain.reshape(2, 4, -1)
    assert (gains == gains[:, :1]).all()
    assert (gains[0] != gains[1]).all()
    advantages = learner.model.rollout_buffer.advantages.reshape(2, 4, -1)
    np.testing.assert_allclose(advantages.sum(1), 0, atol=1e-4)
    assert advantages.std() > 1e-3


def test_the_direct_policys_probabilities_add_up_and_match_its_samples():
    scenario = Scenario(sensing_channels=2, leasing_channels=1)
    network = Learner(scenario, Settings(policy="direct", envs=4)).model.policy.network
    seen = INTERFACES["direct"](scenario).features(observations(scenario, 1), no_prices(scenario))
    features = torch.from_numpy(seen)
    with torch.no_grad():
        network.log_sharpness.zero_()
        samples, claimed = network.sample(features.expand(40_000, -1))
        torch.testing.assert_close(network.log_prob(features.expand(40_000, -1), samples), claimed)
        kinds, counts = samples[:, 1:].unique(dim=0, return_counts=True)
        at_mean = torch.cat([network(features)[:, :1].expand(len(kinds), 1), kinds], 1)
        density = 1 / (network.price_log_std.exp() * (2 * np.pi) ** 0.5)
        chances = network.log_prob(features.expand(len(kinds), -1), at_mean).exp() / density
    assert len(kinds) == 3 * 2**3
    np.testing.assert_allclose(chances, counts / 40_000, atol=0.007)


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_a_restored_learner_has_its_steps_optimisers_and_prices(algo):
    settings = Settings(algo=algo, steps=10_400, envs=32, hidden=(8,))
    first, second = Learner(Scenario(), settings), Learner(Scenario(), settings)
    first.learn(None)
    second.restore(unpack(pack(first.state())))
    assert second.model.num_timesteps == first.model.num_timesteps >= 10_400
    assert (second.reward.collision_prices == first.reward.collision_prices).all()
    assert second.reward.collision_prices.max() > 0
    optimiser = second.model.policy.optimizer if algo == "ppo" else second.model.actor.optimizer
    assert all(entry["step"] > 0 for entry in optimiser.state.values())
    np.testing.assert_equal(pack(second.state()), pack(first.state()))


def test_a_run_folder_is_complete_repeatable_and_not_overwritten_unasked(cvno):
    for out in ("a", "b"):
        assert "backlog penalty of 0.1" in cvno("train", "--out", out, "--steps", 2048, *QUICK)
    seen = observations(LEASING)
    actions = load_agent("a", LEASING).predict(seen)[0]
    np.testing.assert_array_equal(load_agent("b", LEASING).predict(seen)[0], actions)
    assert load_agent("a/last.npz", LEASING).predict(seen[0])[0].shape == actions[0].shape
    assert Path("a/curve.csv").read_text().count("\n") == 3
    assert Path("a/curve.png").read_bytes().startswith(b"\x89PNG")
    assert Path("a/curve.pdf").read_bytes().startswith(b"%PDF")
    assert "validation/pmc_score" in EventAccumulator("a/tensorboard").Reload().Tags()["scalars"]
    command = json.loads(Path("a/run.json").read_text())["command"]
    assert command.startswith("cvno train --set sensing_channels=0") and "--steps 2048" in command

    weights = Path("a/best.npz").read_bytes()
    assert "--resume" in cvno("train", "--out", "a", *QUICK, fails=True)
    assert "seed differs" in cvno("train", "--out", "a", "--resume", "--seed", 4, fails=True)
    assert "gamma" in cvno("train", "--out", "a", "--overwrite", "--gamma", 2, fails=True)
    assert Path("a/best.npz").read_bytes() == weights
    Path("a/notes.txt").write_text("mine")
    Path("a", outputs.LEDGER).unlink()  # As `cp a/*` leaves it.
    cvno("train", "--out", "a", "--overwrite", "--seed", 1, "--steps", 1024, *QUICK)
    assert Path("a/best.npz").read_bytes() != weights
    assert Path("a/notes.txt").read_text() == "mine"
    assert len(os.listdir("a/tensorboard")) == 1

    Path("b/best.npz").unlink()
    cvno("train", "--out", "b", "--resume")
    np.testing.assert_array_equal(load_agent("b", LEASING).predict(seen)[0], actions)
    Path("b/best.npz").write_text("cut short")
    assert "best.npz is damaged" in cvno("train", "--out", "b", "--resume", fails=True)
    for name in ("best.npz", "checkpoint.npz"):
        Path("b", name).unlink()
    assert "has lost best.npz" in cvno("train", "--out", "b", "--resume", fails=True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--algo", "sac", "--policy", "direct"], "discrete heads"),
        (["--algo", "sac", "--twins", 2], "no meaning for sac"),
        (["--envs", 6], "multiple of twins"),
        (["--set", "max_powr=2"], "max_power"),
        (["--env", "CVNO-v1"], "CVNO-v0"),
        (["--resume"], "not a run folder"),
        (["--out", "run\udcff"], "valid Unicode"),
    ],
)
def test_bad_flags_name_their_cause_and_write_nothing(cvno, words, cause):
    assert cause in cvno("train", *words, fails=True)
    assert not list(Path().iterdir())


def test_a_folder_of_other_things_is_never_used(cvno):
    Path("thesis").mkdir()
    Path("thesis/curve.csv").write_text("mine")
    assert "not a run folder" in cvno("train", "--out", "thesis", "--overwrite", fails=True)
    assert Path("thesis/curve.csv").read_text() == "mine"


@needs_posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_resumes_from_its_checkpoint(cvno, name):
    how = signal.Signals[name]
    words = ["train", "--out", "run", "--steps", 60_000, *QUICK[:-1], 4]
    process = subprocess.Popen(
        [sys.executable, "-m", "cvno_train", *map(str, words)],
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    # The curve comes with the first validation. A slow machine saves a checkpoint before that.
    while not Path("run/curve.csv").exists() and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(how)
    assert process.wait() == (130 if how == signal.SIGINT else -how)
    stopped = checkpoint("run")
    assert 0 < stopped["learner"]["steps"] < 60_000

    cvno("train", "--out", "run", "--resume")
    finished = checkpoint("run")
    assert 60_000 <= finished["learner"]["steps"] < 60_000 + 16 * 32
    assert finished["history"]["points"][0] == stopped["history"]["points"][0]
    updates = finished["learner"]["parameters"]["policy.optimizer"]["state"][0]["step"]
    assert updates == pytest.approx(3 * 60_000 / (16 * 32), abs=7)


def test_a_resumed_run_plays_fresh_episodes():
    settings = Settings(steps=128, envs=4, twins=1)
    first, second = (
        Learner(LEASING, settings),
        Learner(LEASING, Settings(steps=256, envs=4, twins=1)),
    )
    first.learn(None)
    second.restore(first.state())
    second.learn(None)
    assert not set(first.reward.unwrapped._simulator.state.world.key) & set(
        second.reward.unwrapped._simulator.state.world.key
    )


def test_a_folder_has_one_trainer_at_a_time(cvno):
    with sole_writer(shutil.copytree(VERSION_1, Path("run"))):
        for flag in ("--resume", "--overwrite"):
            assert "another process" in cvno("train", "--out", "run", flag, fails=True)
    assert Path("run/best.npz").read_bytes() == (VERSION_1 / "best.npz").read_bytes()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
@pytest.mark.filterwarnings("ignore:.*flock")
@needs_posix
def test_the_lock_does_not_lapse_where_the_file_system_has_none(tmp_path, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", unsupported)
    refusal = "another process" if code == errno.ENOSYS else "cannot be locked"
    with pytest.raises(ValueError, match=refusal), sole_writer(tmp_path), sole_writer(tmp_path):
        pass


def test_runs_in_threads_get_the_weights_that_they_would_alone(tmp_path):
    def weights(name, seed):
        settings = {"steps": 2048, "envs": 16, "hidden": (8,), "checkpoints": 1, "seed": seed}
        folder = train(LEASING, out=tmp_path / name, **settings)
        return read_arrays(folder / "last.npz")

    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(weights, "ab", (0, 1)))
    np.testing.assert_equal(together, [weights("c", 0), weights("d", 1)])


@pytest.mark.parametrize("name", ["direct-0.1", "recurrent-hidden-0.1"])
def test_loading_an_agent_neither_draws_nor_rewinds_random_numbers(name, monkeypatch):
    before = torch.get_rng_state()
    monkeypatch.setattr(torch, "set_rng_state", None)
    load_agent(name, "hidden" if "hidden" in name else "paper")
    assert torch.equal(torch.get_rng_state(), before)


def test_the_notes_of_an_earlier_release_stay_in_the_closing_line(tmp_path):
    path = shutil.copytree(VERSION_1.with_name("run_2"), tmp_path / "run") / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"notes": ["a wrapper is left out"]}))
    assert "a wrapper is left out" in RunFolder(path.parent).summary()
