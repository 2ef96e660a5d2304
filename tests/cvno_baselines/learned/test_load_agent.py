"""The shipped agents, and what `load_agent` accepts and refuses."""

import json
import pickle
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch

from cvno_baselines import AdaptivePMC, evaluate, load_agent, shipped_agents, versus
from cvno_baselines.controllers.registry import field_of
from cvno_baselines.learned.base_policy import BasePolicy
from cvno_baselines.learned.storage import SHIPPED, read_arrays
from cvno_gym import CVNOVectorEnv, Scenario, decode_observation, scenario_of

# Name, preset, backlog penalty, and the score that it must beat.
TARGETS = [
    ("guided-0.02", "paper", 0.02, 55.7),
    ("guided-0.1", "paper", 0.1, 51.4),
    ("guided-0.5", "paper", 0.5, 37.1),
    ("direct-0.02", "paper", 0.02, 54.8),
    ("direct-0.1", "paper", 0.1, 50.5),
    ("direct-0.5", "paper", 0.5, 35.5),
    ("guided-multi-0.1", "multi", 0.1, 76.5),
    ("guided-markov-0.1", "markov", 0.1, 52.0),
    ("guided-deadline-0.1", "deadline", 0.1, 77.6),
]
HIDDEN = ["guided-hidden-0.1", "recurrent-hidden-0.1"]


def observations(scenario, **options):
    return CVNOVectorEnv(200, scenario).reset(seed=0, options={"backlog": 50, **options})[0]


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(SHIPPED / "guided-0.1", tmp_path / "run")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "preset", "penalty", "target"), TARGETS)
def test_a_shipped_agent_beats_its_target_at_the_limits(name, preset, penalty, target):
    lengths = {"seeds": 128, "burn_in": 100, "slots": 1200, "max_slots": 1200}
    result = evaluate(load_agent(name, preset), preset, penalty, **lengths)
    assert result.score.low > target
    assert (result.expected_collision_ratio.mean.reshape(2, 10).mean(1) < 1.05).all()
    assert (result.drop_ratio.high < 1.05).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", HIDDEN)
@pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
def test_a_shipped_agent_with_a_memory_beats_the_adaptive_controller(name):
    lengths = {"seeds": 64, "burn_in": 400, "slots": 600, "max_slots": 600}
    adaptive = AdaptivePMC("hidden", constants=(50, 0.2, 0.15, 0), exploration=0.75)
    ours, theirs = (
        evaluate(a, "hidden", 0.1, **lengths) for a in (load_agent(name, "hidden"), adaptive)
    )
    assert ours.minus(theirs).score.mean > 0
    assert (ours.expected_collision_ratio.mean.reshape(2, 10).mean(1) < 1.15).all()
    with pytest.raises(ValueError, match="hidden channels: True"):
        load_agent(name, "paper")


@pytest.mark.slow
@pytest.mark.release
def test_the_shipped_duopolists_lead_the_best_of_the_field():
    field = field_of(scenario_of("duopoly"), 0.1)

    def against_the_field(agent):
        return [evaluate(agent, versus(rival), 0.1, seeds=16, slots=3000) for rival in field]

    to_beat = sum(result.score.mean for result in against_the_field(field[2]))
    for name in "guided-duopoly-0.1", "guided-duopoly-varied-0.1":
        results = against_the_field(load_agent(name, "duopoly"))
        assert all(result.keeps_limits for result in results)
        assert sum(result.score.mean for result in results) > 1.03 * to_beat


def test_the_shipped_agents_are_small_and_say_how_they_were_trained():
    assert shipped_agents() == sorted(
        [
            *(name for name, *_ in TARGETS),
            *HIDDEN,
            "guided-duopoly-0.1",
            "guided-duopoly-varied-0.1",
        ]
    )
    assert sum(path.stat().st_size for path in SHIPPED.rglob("*.*")) < 5e6
    for name in shipped_agents():
        description = json.loads((SHIPPED / name / "run.json").read_text())
        assert description["command"].startswith("cvno train")
        assert name.startswith(description["settings"]["policy"])


@pytest.mark.parametrize("name", ["guided-0.1", "direct-0.1"])
@pytest.mark.parametrize("debt", [1e5, 1e9])
def test_a_channel_deep_in_debt_is_left_alone(name, debt):
    seen = observations("paper", collision_debt=np.where(np.arange(20) < 5, debt, 0))
    sensed = load_agent(name, "paper").predict(seen)[0][:, 4:24] > 0
    assert not sensed[:, :5].any()
    assert sensed[:, 5:].mean() > 0.2


@pytest.mark.slow
def test_direct_weights_treat_channels_alike_and_run_on_more_of_them():
    scenario = Scenario(sensing_channels=30, leasing_channels=5, collision_limits=0.003)
    agent, seen = load_agent("direct-0.1", scenario), observations(scenario)
    swapped = seen.copy()
    swapped[:, 2:32] = seen[:, 31:1:-1]  # The sensing band's gains, reversed.
    np.testing.assert_array_equal(
        agent.predict(swapped)[0][:, 4:34], agent.predict(seen)[0][:, 33:3:-1]
    )
    result = evaluate(agent, scenario, 0.1, burn_in=100, slots=1000, max_slots=1000)
    assert result.score.mean > 45
    assert result.expected_collision_ratio.mean.mean() < 1.05


def test_a_learned_agent_plays_the_two_stage_id_as_it_plays_the_plain_one():
    totals = []
    for env_id, steps in (("CVNO-v0", 100), ("CVNO-TwoStage-v0", 200)):
        env = gym.make(env_id)
        agent, (observation, _) = load_agent("guided-0.1", env), env.reset(seed=1)
        for _ in range(steps):
            observation = env.step(agent.predict(observation)[0])[0]
        totals.append(decode_observation(env, observation).backlog)
    assert totals[1] == pytest.approx(totals[0], rel=1e-3)


@pytest.mark.slow
def test_a_new_process_gives_the_same_actions_and_loads_torch_only_for_this(run):
    script = (
        "import sys, cvno_gym, cvno_baselines, cvno_train.cli; assert 'torch' not in sys.modules;"
        "env = cvno_gym.CVNOEnv(); seen = env.reset(seed=0, options={'backlog': 50})[0];"
        "print(cvno_baselines.load_agent(sys.argv[1], env).predict(seen)[0].tolist())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, run])
    expected = load_agent(run, "paper").predict(observations("paper")[0])[0]
    assert json.loads(printed) == expected.tolist()


def test_loading_and_playing_leave_torchs_seed_and_threads_alone():
    before = torch.get_rng_state(), torch.get_num_threads()
    load_agent("direct-0.1", "paper").predict(observations("paper"))
    assert torch.equal(torch.get_rng_state(), before[0])
    assert torch.get_num_threads() == before[1]


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [("multi", "areas: 1, and here it is 2"), ("markov", "previous channel"), ("daily", "daily")],
)
def test_an_agent_that_does_not_fit_is_refused(scenario, cause):
    with pytest.raises(ValueError, match=f"does not fit.*{cause}"):
        load_agent("guided-0.1", scenario)


@pytest.mark.parametrize(("stored", "exploration"), [([], None), ([0.5], 0.5), (0.5, 0.5), (0, 0)])
def test_an_exploration_is_read_as_a_number_or_as_the_list_of_format_3(stored, exploration):
    arrays = read_arrays(SHIPPED / "guided-duopoly-0.1/best.npz")
    arrays["anchor.exploration"] = np.array(stored, float)
    assert BasePolicy.of(arrays, scenario_of("duopoly")).params.exploration == exploration


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("inside_archive", [True, False])
def test_a_pickle_is_never_run(run, inside_archive):
    payload = Touches(run / "touched")
    if inside_archive:
        np.savez(run / "best.npz", collision_prices=np.array([payload]))
    else:
        (run / "best.npz").write_bytes(pickle.dumps(payload))
    with pytest.raises(ValueError, match="not an archive of plain"):
        load_agent(run, "paper")
    assert not payload.path.exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 99}, "upgrade cvno-gym"),
        ({"network": {"hidden": [3], "activation": "tanh", "squash": False}}, "does not match"),
        ({"settings": {}}, "damaged"),
    ],
)
def test_a_changed_description_is_explained(run, change, cause):
    path = run / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=cause):
        load_agent(run, "paper")


def test_a_folder_named_like_a_shipped_agent_is_not_passed_over(run, monkeypatch):
    monkeypatch.chdir(run.parent)
    run.rename("direct-0.1")
    with pytest.raises(ValueError, match="both a shipped agent and a run folder"):
        load_agent("direct-0.1", "paper")
    assert load_agent("./direct-0.1", "paper").style == "guided"
