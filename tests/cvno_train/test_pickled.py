"""A saved model of Stable-Baselines3, or a folder of RL Zoo, plays as it was trained to."""

import json
import subprocess
import sys
import zipfile
from base64 import b64encode
from collections import OrderedDict
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import yaml
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from cvno_baselines import (
    Beliefs,
    ChannelFeatures,
    DiscreteAction,
    GuidedAction,
    LagrangianReward,
    ThresholdAction,
    wrapped_agent,
)
from cvno_baselines.learned import policy_agent as pipeline
from cvno_gym import Scenario, scenario_of
from cvno_train.pickled import is_pickled, load, own_scenario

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


def stack(*wrappers, scenario=SMALL):
    env = gym.make("CVNO-v0", scenario=scenario, max_episode_steps=16)  # It ends without debts.
    for wrapper in wrappers:
        env = wrapper(env)
    return DummyVecEnv([lambda: env])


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
        with pytest.raises(ValueError, match=r"give the \.pkl of its VecNormalize"):
            load(path, None, SMALL)
    assert_alike(load(path, statistics if normalised else None, SMALL), model)


@pytest.mark.parametrize("normalised", [False, True])
def test_a_zip_with_a_tuned_start_is_not_played_from_the_plain_one(normalised, tmp_path):
    s = SMALL.replace(sensing_channels=0)
    env = stack(partial(GuidedAction, tuned_for=0.1), scenario=s)
    env, statistics = (VecNormalize(env), tmp_path / "stats.pkl") if normalised else (env, None)
    trained(ppo, env, tmp_path / "model.zip")
    if normalised:
        env.save(statistics)
    with pytest.raises(ValueError, match="tuned_for"):
        load(tmp_path / "model.zip", statistics, s)


def test_a_normaliser_of_rewards_alone_needs_no_statistics(tmp_path):
    model = trained(ppo, VecNormalize(stack(reward), norm_obs=False), tmp_path / "model.zip")
    assert_alike(load(tmp_path / "model.zip", None, SMALL), model)


@pytest.mark.parametrize(
    ("wrappers", "scenario", "keywords", "reason"),
    [
        ((features,), SMALL, {}, "which wrappers"),
        ((partial(guided, summary=False),), SMALL, {}, "which wrappers"),
        ((gym.wrappers.NormalizeObservation,), SMALL, {}, "which wrappers"),
        ((guided,), SMALL.replace(areas=4), {}, "which wrappers"),
        ((guided,), SMALL.replace(file_sizes=[(90, 99)]), {}, "packet_unit"),
        ((Beliefs, guided), SMALL.replace(demand_kinds=[(1, 5), (2, 4)]), {}, "Beliefs"),
        ((reward,), SMALL, {"optimizer_kwargs": {"weight_decay": 0.1}}, "hid the collision debts"),
    ],
)
def test_a_zip_that_leaves_doubt_is_refused(wrappers, scenario, keywords, reason, tmp_path):
    trained(ppo, stack(*wrappers, scenario=scenario), tmp_path / "m.zip", policy_kwargs=keywords)
    with pytest.raises(ValueError, match=rf"m\.zip: .*{reason}.*wrapped_agent"):
        load(tmp_path / "m.zip", None, scenario)


def test_wrong_files_are_refused(tmp_path):
    trained(dqn, stack(discrete), tmp_path / "model.zip")
    ppo("MlpPolicy", stack()).save(tmp_path / "untrained.zip")
    VecNormalize(stack(discrete)).save(tmp_path / "stats.pkl")
    zipfile.ZipFile(tmp_path / "empty.zip", "w").close()
    (tmp_path / "text.zip").write_text("words")
    for name, statistics, reason in [
        ("model.zip", "stats.pkl", "leave the statistics out"),
        ("model.zip", "text.zip", "not a saved VecNormalize"),
        ("model.zip", "absent.pkl", "No such file"),
        ("untrained.zip", None, "does not record what the policy saw"),
        ("empty.zip", None, "not a model"),
        ("text.zip", None, "zip-file"),
        ("absent.zip", None, "no file"),
    ]:
        with pytest.raises(ValueError, match=reason):
            load(tmp_path / name, statistics and tmp_path / statistics, SMALL)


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
    assert_alike(load(tmp_path, None, SMALL), model)
    with pytest.raises(ValueError, match="another shape or scale"):
        load(tmp_path, None, SMALL.replace(gain_scale=9))


def test_keywords_in_a_zoo_config_come_first(tmp_path):
    zoo_folder(tmp_path, {"env_kwargs": {"market_states": (1, 3)}})
    assert own_scenario(tmp_path) == Scenario(market_states=(1, 3))


@pytest.mark.parametrize(
    ("config", "arguments", "reason"),
    [
        ({"env_wrapper": "gymnasium.wrappers.NormalizeObservation"}, {}, "only the statistics"),
        (
            {"env_wrapper": [{ChannelFeatures: {"collision_prices": 1}}, LagrangianReward]},
            {},
            "prices",
        ),
        ({"env_wrapper": {"gymnasium.wrappers.DelayObservation": {"delay": 1}}}, {}, "Delay"),
        ({"normalize": True}, {}, r"vecnormalize\.pkl"),
        ({"frame_stack": 2}, {}, "its spaces"),
        ({}, {"trained_agent": "earlier.zip"}, "continues another run"),
        ({}, {"env": "Unknown-v0"}, "cannot be made again"),
    ],
)
def test_a_zoo_folder_that_leaves_doubt_is_refused(config, arguments, reason, tmp_path):
    ppo("MlpPolicy", stack()).save(tmp_path / "CVNO-v0.zip")
    with pytest.raises(ValueError, match=reason):
        load(zoo_folder(tmp_path, config, **arguments), None, SMALL)


def resave(path, numpy, **pickles):
    """Make a model name another NumPy, and hold these pickles."""
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    entries = {name: {":serialized:": b64encode(p).decode()} for name, p in pickles.items()}
    files["data"] = json.dumps(json.loads(files["data"]) | entries)
    files["system_info.txt"] = f"- GPU Enabled: False\n- Numpy: {numpy}\n"
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("content", [b"cnumpy._core.gone\nx\n.", b"cnumpy._core\ngone\n."])
@pytest.mark.parametrize("where", ["observation_space", "_last_obs", "statistics"])
def test_a_file_from_another_numpy_names_both_versions(where, content, tmp_path):
    model, statistics = tmp_path / "model.zip", None
    trained(ppo, stack(), model)
    if where == "statistics":
        (statistics := tmp_path / "statistics.pkl").write_bytes(content)
    resave(model, "2.99.1", **{} if statistics else {where: content})
    told = f"NumPy 2.99.1, and this is NumPy {np.__version__}: run pip install 'numpy==2.99.1'"
    with pytest.raises(ValueError, match=f"gone.*{told}"):
        load(model, statistics, SMALL)


def test_another_numpy_is_not_blamed_where_it_does_no_harm(tmp_path):
    model = trained(ppo, stack(), tmp_path / "model.zip")
    resave(tmp_path / "model.zip", "2.99.1")
    assert_alike(load(tmp_path / "model.zip", None, SMALL), model)
    resave(tmp_path / "model.zip", "2.99.1", policy_class=b"cmy_policies\nMine\n.")
    with pytest.raises(ValueError, match=r"No module named 'my_policies'\)$"):
        load(tmp_path / "model.zip", None, SMALL)


def test_other_agents_are_told_apart_without_torch(tmp_path):
    (tmp_path / "run.json").touch()
    assert not any(map(is_pickled, [tmp_path, tmp_path / "run.json", tmp_path / "mine.py:agent"]))
    script = "import sys, cvno_train.pickled; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
