"""A user's training seeds make one group."""

import json
import math
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from comparing import FLAGS, LEASING, rough, run_folder
from cvno_baselines import ChannelFeatures, FixedPrice, LagrangianReward, evaluate, wrapped_agent
from cvno_gym import decode_observation, encode_action, scenario_of
from cvno_gym.files.scenario_file import scenario_from_dict
from cvno_train.comparison.rows import breaks_a_collision_limit

SMALL = scenario_of("small")
BRIEF = {"seeds": 4, "burn_in": 20, "slots": 50, "max_slots": 50}
pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
rough = partial(rough, baselines=[])


def groups(comparison):
    return {record["agent"]: record for record in comparison.records(grouped=True)}


def named(comparison):
    return {row["name"]: row for row in comparison.results["agents"]}


def sensing(*channels):
    action = encode_action(SMALL, price=5, sense=np.isin(range(4), channels), lease=False)
    return lambda observation: action


@pytest.mark.parametrize("kind", [list, tuple])
def test_a_list_has_the_mean_and_both_intervals_of_its_agents(kind):
    table = rough({"mine": kind(FixedPrice(LEASING, price) for price in (3.4, 3.6, 3.9))})
    scores = [named(table)[f"mine #{number}"]["score"] for number in (1, 2, 3)]
    means, noise = [s["mean"] for s in scores], np.mean([s["half_width"] for s in scores])
    training = stats.t.ppf(0.975, 2) * stats.sem(means)
    group = groups(table)["mine"]
    assert (group["runs"], group["averaged"]) == (3, 3)
    assert group["score"] == pytest.approx(np.mean(means))
    assert group["score_ci95"] == pytest.approx(math.hypot(training, noise), rel=1e-3)


def test_a_name_that_is_given_again_makes_a_group_of_runs_that_would_have_none(cvno):
    for number in range(3):
        run_folder(Path(f"run{number}"), 0, {}, number / 100, steps=number + 1)
    words = "a=run0", "b=run1", "a=run2", "a=./run0", "run1", "run1"
    printed = cvno("compare", *words, *FLAGS, "--baselines", "PMC", "--out", "out")
    table = json.loads(Path("out/results.json").read_text("utf-8"))["agents"]
    own = {row["name"]: row["agent"] for row in table if not row["baseline"]}
    assert own == {"a #1": "a", "a #2": "a", "b": "b"}
    assert "a #3 is the same run as a #1" in printed


def test_an_agent_counts_once_in_a_group_and_a_group_is_not_mixed_with_a_baseline():
    first, second = FixedPrice(LEASING, 3.4), FixedPrice(LEASING, 3.9)
    table = groups(rough({"PMC": [first, second, first]}))
    assert {name: group["runs"] for name, group in table.items()} == {"PMC": 1, "PMC (named)": 2}


def test_a_group_joins_a_later_comparison_whole_and_apart(tmp_path):
    rough({"mine": [FixedPrice(LEASING, 3.4), FixedPrice(LEASING, 3.9)]}, out=tmp_path)
    later = {"mine": [FixedPrice(LEASING, p) for p in (3.5, 3.6, 3.7)]}
    table = groups(rough(later | {"earlier": tmp_path / "results.json"}))
    assert table["mine"]["runs"] == 3 and table[f"mine ({tmp_path / 'results.json'})"]["runs"] == 2


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ([], "empty list"),
        (["results.json", "b.json"], "several agents"),
        (["stats.pkl", "model.zip"], r"must follow the \.zip"),
    ],
)
def test_what_is_no_list_of_training_seeds_is_refused(source, cause):
    with pytest.raises(ValueError, match=cause):
        rough({"mine": source})


def test_a_group_is_shielded_as_a_whole_or_not_at_all():
    agents = {"mixed": [sensing(), sensing(0)], "careful": [sensing(), sensing()]}
    table = rough(agents, SMALL, burn_in=20, slots=200)
    assert [named(table)[f"mixed #{number}"]["limits"] for number in (1, 2)] == ["keeps", "breaks"]
    sizes = {name: group["runs"] for name, group in groups(table).items()}
    assert sizes == {"PMC": 1, "mixed": 2, "mixed shielded": 2, "careful": 2}


def test_an_undecided_agent_gets_no_shielded_row():
    def at_times(observation):
        is_good = decode_observation(SMALL, observation).gain[0, 0] > 6
        return (sensing(0) if is_good else sensing())(observation)

    ratio = evaluate(at_times, SMALL, **BRIEF).worst_ratio.mean
    edge = SMALL.replace(collision_limits=SMALL.limits[0] * ratio / 1.05)
    table = named(rough({"edge": at_times}, edge, **BRIEF))
    assert table["edge"]["limits"] == "undecided" and "edge shielded" not in table
    too_often = {"expected_collision_ratio": {"mean": [2.0], "half_width": [0.1]}}
    assert not breaks_a_collision_limit(table["edge"] | too_often)


def normalised():
    return VecNormalize(make_vec_env("CVNO-v0", 2, env_kwargs={"scenario": SMALL}))


@pytest.fixture(scope="module")
def models():
    settings = {"n_steps": 16, "batch_size": 32, "n_epochs": 1}
    return [PPO("MlpPolicy", normalised(), seed=seed, **settings).learn(32) for seed in range(2)]


def test_each_live_model_keeps_its_own_statistics(models):
    table = named(rough({"PPO": models}, models[-1].get_env(), **BRIEF))
    for number, model in enumerate(models, 1):
        expected = evaluate(model.policy, model.get_env(), **BRIEF).score.mean
        assert table[f"PPO #{number}"]["score"]["mean"] == pytest.approx(expected)
    assert evaluate(models[0].policy, models[1].get_env(), **BRIEF).score.mean != pytest.approx(
        table["PPO #1"]["score"]["mean"]
    )


def test_wrapped_agents_give_their_scenario(models):
    agents = [wrapped_agent(model, model.get_env()) for model in models]
    assert scenario_from_dict(rough({"PPO": agents}, None, **BRIEF).results["scenario"]) == SMALL


def test_policies_are_not_all_shown_what_one_of_them_was_trained_with(models):
    with pytest.raises(ValueError, match="statistics of its own"):
        rough({"PPO": [model.policy for model in models]}, models[0].get_env())
    env = LagrangianReward(ChannelFeatures(gym.make("CVNO-v0", scenario=SMALL), collision_prices=1))
    with pytest.raises(ValueError, match="prices in ChannelFeatures of its own"):
        rough({"mine": [sensing(), sensing(0)]}, env)


def test_a_loaded_model_is_refused_without_its_statistics(models, tmp_path):
    models[0].save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    with pytest.raises(ValueError, match="this environment has none"):
        evaluate(loaded, SMALL)
    with pytest.raises(ValueError, match="normaliser is new"):
        evaluate(loaded, normalised())
    scores = (evaluate(model, models[0].get_env(), **BRIEF).score for model in (loaded, models[0]))
    assert next(scores).mean == next(scores).mean
