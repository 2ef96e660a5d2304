"""A saved model of Stable-Baselines3, or a folder of RL Zoo, plays as it was trained to."""

import json
import pickle
import subprocess
import sys
import zipfile
from base64 import b64encode
from collections import OrderedDict
from functools import partial, reduce
from pathlib import Path

import gymnasium as gym
import pytest
import yaml
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from cvno_baselines import (
    ChannelFeatures,
    DiscreteAction,
    GuidedAction,
    LagrangianReward,
    ThresholdAction,
    evaluate,
    wrapped_agent,
)
from cvno_baselines.learned import policy_agent as pipeline
from cvno_gym import Scenario, scenario_of
from cvno_train.loading.pickled import is_pickled, load, own_scenario

pytestmark = pytest.mark.slow

SMALL = scenario_of("small")
reward, guided, threshold, discrete, features = (
    partial(wrapper, collision_prices=3.0)
    for wrapper in (
        LagrangianReward,
        GuidedAction,
        ThresholdAction,
        DiscreteAction,
        ChannelFeatures,
    )
)
ppo = partial(PPO, n_steps=32, batch_size=32, n_epochs=1)
dqn, sac = (partial(kind, buffer_size=50, learning_starts=28, batch_size=28) for kind in (DQN, SAC))


@pytest.fixture(autouse=True)
def _no_calibration(monkeypatch):
    monkeypatch.setattr(pipeline, "calibrated_multipliers", lambda *_, **__: 3)


def wrapping(*wrappers):
    return lambda env: reduce(lambda inner, wrapper: wrapper(inner), wrappers, env)


def doubled(env):
    return gym.wrappers.TransformObservation(env, lambda seen: 2 * seen - 1, env.observation_space)


def stack(*wrappers, scenario=SMALL):
    env = gym.make("CVNO-v0", scenario=scenario, max_episode_steps=16)  # It ends without debts.
    return DummyVecEnv([lambda: wrapping(*wrappers)(env)])


def trained(algorithm, env, path, **keywords):
    model = algorithm("MlpPolicy", env, seed=0, **keywords).learn(32)
    model.save(path)
    return model


def assert_alike(agent, model):
    expected = wrapped_agent(model, model.get_env())
    envs = gym.make_vec("CVNO-v0", 8, scenario=SMALL)
    seen = envs.reset(seed=0, options={"backlog": 30, "collision_debt": 40})[0]
    assert (agent.predict(seen)[0] == expected.predict(seen)[0]).all()
    assert agent.style == expected.style


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize(
    ("algorithm", "wrappers"),
    [
        (ppo, ()),
        (ppo, (reward,)),
        (partial(A2C, n_steps=32, use_sde=True), (reward,)),
        (sac, ()),
        (sac, (reward,)),
        (ppo, (guided, reward)),
        (ppo, (threshold,)),
        (dqn, (reward, discrete)),
    ],
)
def test_a_zip_plays_as_in_its_own_stack(algorithm, wrappers, normalised, tmp_path):
    path, statistics = tmp_path / "model.zip", tmp_path / "stats.pkl"
    env = VecNormalize(stack(*wrappers), norm_obs=normalised) if normalised else stack(*wrappers)
    model = trained(algorithm, env, path)
    assert is_pickled(path) and own_scenario(path) is None
    if normalised:
        env.save(statistics)
    if normalised and algorithm is not dqn:  # That one's file does not show its normaliser.
        with pytest.raises(ValueError, match=r"give that \.pkl"):
            load(path, None, wrapping(*wrappers), SMALL)
    assert_alike(load(path, statistics if normalised else None, wrapping(*wrappers), SMALL), model)


@pytest.mark.parametrize("normalised", [False, True])
def test_a_zip_that_has_seen_debts_needs_no_word_on_its_wrappers(normalised, tmp_path):
    env, statistics = DummyVecEnv([lambda: gym.make("CVNO-v0", scenario=SMALL)]), None
    if normalised:
        env, statistics = VecNormalize(env), tmp_path / "stats.pkl"
    model = trained(ppo, env, tmp_path / "model.zip")
    if normalised:
        env.save(statistics)
    assert_alike(load(tmp_path / "model.zip", statistics, None, SMALL), model)


def test_a_normaliser_of_rewards_alone_needs_no_statistics(tmp_path):
    model = trained(ppo, VecNormalize(stack(reward), norm_obs=False), tmp_path / "model.zip")
    assert_alike(load(tmp_path / "model.zip", None, reward, SMALL), model)


def test_statistics_of_rewards_alone_are_taken_behind_an_action_wrapper(tmp_path):
    env = VecNormalize(stack(guided), norm_obs=False)
    model = trained(ppo, env, tmp_path / "model.zip")
    env.save(tmp_path / "stats.pkl")
    assert_alike(load(tmp_path / "model.zip", tmp_path / "stats.pkl", guided, SMALL), model)


def test_the_function_that_made_the_training_env_serves_with_its_normaliser(tmp_path):
    def make(normalised=True):
        return VecNormalize(stack(reward), norm_obs=normalised)

    model = trained(ppo, make(), tmp_path / "model.zip")
    model.get_env().save(tmp_path / "stats.pkl")
    assert_alike(load(tmp_path / "model.zip", tmp_path / "stats.pkl", make, SMALL), model)
    with pytest.raises(ValueError, match="lost its statistics"):
        load(tmp_path / "model.zip", None, make, SMALL)
    with pytest.raises(ValueError, match="another scenario"):
        load(tmp_path / "model.zip", tmp_path / "stats.pkl", make, SMALL.replace(max_power=3))


@pytest.mark.parametrize(
    ("wrappers", "named", "reason"),
    [
        ((features,), None, "its spaces.*--wrappers"),
        ((guided,), None, "its spaces.*--wrappers"),
        ((guided,), "none", "its spaces.*--wrappers"),
        ((guided,), threshold, "its spaces.*--wrappers"),
        ((doubled,), None, "own observations.*--wrappers"),
        ((reward,), None, "hid the collision debts.*--wrappers"),
        ((), lambda env: None, "must return an environment"),
        ((), gym.wrappers.NormalizeObservation, "lost its statistics"),
        ((features, reward), wrapping(features, reward), "prices .* were not saved"),
        ((reward, features), wrapping(reward, features), "prices .* were not saved"),
    ],
)
def test_a_zip_that_leaves_doubt_is_refused(wrappers, named, reason, tmp_path):
    trained(ppo, stack(*wrappers), tmp_path / "m.zip")
    with pytest.raises(ValueError, match=rf"m\.zip: .*{reason}"):
        load(tmp_path / "m.zip", None, named, SMALL)


MINE = """
from cvno_baselines import LagrangianReward

def wrap(env):
    return LagrangianReward(env, collision_prices=3.0)

number = 3
"""
BRIEF = {"seeds": 4, "burn_in": 20, "slots": 50, "max_slots": 50}
FLAGS = "--scenario", "small", "--trust-pickles"
COMPARE = "compare", *FLAGS, "--quick", "--baselines", "PMC", "--out", "out"
COMPARE += "--seeds", 4, "--burn-in", 20, "--slots", 50, "--max-slots", 50


def saved_seeds(*wrappers):
    """Train and save two normalised models, and return the score of each as a live one."""
    Path("mine.py").write_text(MINE)
    scores = []
    for seed in range(2):
        env = VecNormalize(stack(*wrappers))
        model = ppo("MlpPolicy", env, seed=seed).learn(32)
        model.save(f"{seed}.zip")
        env.save(f"{seed}.pkl")
        scores.append(evaluate(model, env, 0.1, **BRIEF).score.mean)
    return scores


@pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
@pytest.mark.parametrize(("wrappers", "flag"), [((reward,), "mine.py:wrap"), ((), "none")])
def test_saved_seeds_of_one_name_play_behind_the_named_wrappers(cvno, wrappers, flag):
    scores = saved_seeds(*wrappers)
    cvno(*COMPARE, "PPO=0.zip", "0.pkl", "PPO=1.zip", "PPO=1.pkl", "--wrappers", flag)
    table = json.loads(Path("out/results.json").read_text("utf-8"))["agents"]
    played = {row["name"]: row["score"]["mean"] for row in table if row["agent"] == "PPO"}
    assert played == pytest.approx({"PPO #1": scores[0], "PPO #2": scores[1]})


@pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
def test_render_takes_the_statistics_and_the_wrappers_too(cvno):
    saved_seeds(reward)
    render = "render", "0.zip", "0.pkl", *FLAGS, "--slots", 2, "--burn-in", 0
    assert "2 frames" in cvno(*render, "--wrappers", "mine.py:wrap")
    assert "--wrappers" in cvno(*render, fails=True)
    assert "name one agent" in cvno("render", "0.zip", "1.zip", *FLAGS, fails=True)
    for wrong, cause in [
        ("mine.py:absent", "has no 'absent'"),
        ("absent:wrap", "No module named 'absent'"),
        ("mine.py:number", "MODULE:FUNCTION"),
        ("wrap", "MODULE:FUNCTION"),
    ]:
        assert cause in cvno(*render, "--wrappers", wrong, fails=True)


def test_wrong_files_are_refused(tmp_path):
    trained(ppo, stack(), tmp_path / "model.zip")
    ppo("MlpPolicy", stack()).save(tmp_path / "untrained.zip")
    VecNormalize(stack()).save(tmp_path / "stats.pkl")
    zipfile.ZipFile(tmp_path / "empty.zip", "w").close()
    (tmp_path / "text.zip").write_text("words")
    (tmp_path / "list.pkl").write_bytes(pickle.dumps([]))
    for name, statistics, reason in [
        ("model.zip", "stats.pkl", "leave the statistics out"),
        ("model.zip", "text.zip", "cannot be unpickled"),
        ("model.zip", "list.pkl", "not a saved VecNormalize"),
        ("model.zip", "absent.pkl", "No such file"),
        ("untrained.zip", None, "own observations"),
        ("empty.zip", None, "not a model"),
        ("text.zip", None, "zip-file"),
        ("absent.zip", None, "no file"),
    ]:
        with pytest.raises(ValueError, match=reason):
            load(tmp_path / name, statistics and tmp_path / statistics, None, SMALL)


def zoo_folder(path, config, **arguments):
    (path / "CVNO-v0").mkdir()
    arguments = {"env": "CVNO-v0", "env_kwargs": {"scenario": "small"}} | arguments
    for name, settings in {"config.yml": config, "args.yml": arguments}.items():
        (path / "CVNO-v0" / name).write_text(yaml.dump(OrderedDict(settings)))
    return path


def test_a_zoo_folder_plays_with_the_wrappers_that_it_names(tmp_path):
    named = [
        {GuidedAction: {"collision_prices": 3, "summary": False}},
        "cvno_baselines.LagrangianReward",
    ]
    zoo_folder(tmp_path, {"env_wrapper": named, "normalize": True, "frame_stack": 2})
    env = VecNormalize(stack(partial(guided, summary=False), reward))
    model = trained(ppo, VecFrameStack(env, 2), tmp_path / "CVNO-v0.zip")
    env.save(tmp_path / "CVNO-v0/vecnormalize.pkl")
    assert is_pickled(tmp_path) and own_scenario(tmp_path) == SMALL
    assert_alike(load(tmp_path, None, None, SMALL), model)
    with pytest.raises(ValueError, match="another shape or scale"):
        load(tmp_path, None, None, SMALL.replace(gain_scale=9))


def test_keywords_in_a_zoo_config_come_first(tmp_path):
    zoo_folder(tmp_path, {"env_kwargs": {"market_states": (1, 3)}})
    assert own_scenario(tmp_path) == Scenario(market_states=(1, 3))


@pytest.mark.parametrize(
    ("config", "arguments", "reason"),
    [
        ({"env_wrapper": "gymnasium.wrappers.NormalizeObservation"}, {}, "lost its statistics"),
        (
            {"env_wrapper": [{ChannelFeatures: {"collision_prices": 1}}, LagrangianReward]},
            {},
            "prices",
        ),
        ({"normalize": True}, {}, r"vecnormalize\.pkl"),
        ({"frame_stack": 2}, {}, "its spaces"),
        ({}, {"trained_agent": "earlier.zip"}, "continues another run"),
        ({}, {"env": "Unknown-v0"}, "cannot be made again"),
    ],
)
def test_a_zoo_folder_that_leaves_doubt_is_refused(config, arguments, reason, tmp_path):
    ppo("MlpPolicy", stack()).save(tmp_path / "CVNO-v0.zip")
    with pytest.raises(ValueError, match=reason):
        load(zoo_folder(tmp_path, config, **arguments), None, None, SMALL)


def resave(path, **pickles):
    """Make a model hold these pickles."""
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    entries = {name: {":serialized:": b64encode(p).decode()} for name, p in pickles.items()}
    files["data"] = json.dumps(json.loads(files["data"]) | entries)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("content", [b"cnumpy._core.gone\nx\n.", b"cnumpy._core\ngone\n."])
@pytest.mark.parametrize("where", ["observation_space", "_last_obs", "statistics"])
def test_a_file_from_another_numpy_is_refused_with_the_cause(where, content, tmp_path):
    model, statistics = tmp_path / "model.zip", None
    trained(ppo, stack(), model)
    if where == "statistics":
        (statistics := tmp_path / "statistics.pkl").write_bytes(content)
    else:
        resave(model, **{where: content})
    with pytest.raises(ValueError, match=r"gone.*the version of NumPy"):
        load(model, statistics, "none", SMALL)


@pytest.mark.parametrize("algorithm", [ppo, dqn])
def test_statistics_that_are_swapped_or_forgotten_are_refused(algorithm, tmp_path):
    for seed in range(2):
        model = algorithm("MlpPolicy", VecNormalize(stack(discrete)), seed=seed).learn(32)
        model.save(tmp_path / f"{seed}.zip")
        model.get_env().save(tmp_path / f"{seed}.pkl")
    with pytest.raises(ValueError, match=r"1\.pkl may be another model's"):
        load(tmp_path / "0.zip", tmp_path / "1.pkl", discrete, SMALL)
    with pytest.raises(ValueError, match=r"give that \.pkl"):
        load(tmp_path / "0.zip", None, discrete, SMALL)


def test_statistics_that_were_saved_at_another_moment_count_under_the_models_name(tmp_path):
    model = trained(ppo, VecNormalize(stack(reward)), tmp_path / "model.zip")
    model.get_env().reset()
    for name in "later.pkl", "model.pkl":
        model.get_env().save(tmp_path / name)
    with pytest.raises(ValueError, match=r"copy it to .*model\.pkl"):
        load(tmp_path / "model.zip", tmp_path / "later.pkl", reward, SMALL)
    assert_alike(load(tmp_path / "model.zip", tmp_path / "model.pkl", reward, SMALL), model)


def test_statistics_count_if_they_share_a_folder_with_the_model_alone(tmp_path):
    model = trained(ppo, VecNormalize(stack(reward)), tmp_path / "model.zip")
    model.get_env().reset()
    model.get_env().save(tmp_path / "later.pkl")
    assert_alike(load(tmp_path / "model.zip", tmp_path / "later.pkl", reward, SMALL), model)


def test_a_checkpoint_takes_the_statistics_of_its_own_step_only(tmp_path):
    model = ppo("MlpPolicy", VecNormalize(stack(reward), norm_reward=False), seed=0)
    model.learn(16, CheckpointCallback(4, str(tmp_path), save_vecnormalize=True))
    first, second = sorted(tmp_path.glob("*.zip"))[:2]
    own = tmp_path / first.with_suffix(".pkl").name.replace("model_", "model_vecnormalize_")
    assert load(first, own, reward, SMALL).scenario == SMALL
    with pytest.raises(ValueError, match="may be another model's"):
        load(second, own, reward, SMALL)


def test_other_agents_are_told_apart_without_torch(tmp_path):
    (tmp_path / "run.json").touch()
    assert not any(map(is_pickled, [tmp_path, tmp_path / "run.json", tmp_path / "mine.py:agent"]))
    script = "import sys, cvno_train.loading.pickled; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
