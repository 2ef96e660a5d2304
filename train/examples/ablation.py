"""What each aid to learning is worth on the basic task: python ablation.py [SLOTS] [SEEDS]

Eight learners get the same number of slots. Each first tunes its settings, by its long-run score
on the tuning seeds. It then trains on further seeds, and those runs are compared and drawn in
results/ablation. Run the script again, and it goes on where it stopped.
"""

import json
import shutil
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import lydroo
from cvno_baselines import (
    CollisionShield,
    DriftWarning,
    VectorLearningLog,
    evaluate,
    load_agent,
    wrapped_agent,
)
from cvno_gym.sb3 import SB3VecEnv
from cvno_train import compare, curves, train

PENALTY = 0.1
TUNING_SEEDS = range(2 * 10**9, 2 * 10**9 + 64)
TRIAL_SEED = 100
"""The training seed of every trial. The runs that are reported have others."""

Settings = dict[str, Any]


def stock_ppo(envs: gym.vector.VectorEnv, log: Path, slots: int, seed: int, **own: Any) -> Any:
    """Train Stable-Baselines3's MLP on the raw action, with normalised observations.

    The rewards are divided by `reward_unit`, or without one by their running spread. Any `start`
    has the options of the first reset.
    """
    envs, unit = VectorLearningLog(envs, log, PENALTY), own["reward_unit"]
    if unit is not None:
        envs = gym.wrappers.vector.TransformReward(envs, lambda rewards: rewards / unit)
    normalized = VecNormalize(
        SB3VecEnv(envs, info_keys=()), norm_reward=unit is None, gamma=own["gamma"]
    )
    model = PPO(
        "MlpPolicy",
        normalized,
        lambda left: own["learning_rate"] * max(left, 0),
        n_steps=32,
        batch_size=1024,
        n_epochs=own["epochs"],
        gamma=own["gamma"],
        gae_lambda=own["gae_lambda"],
        policy_kwargs={"log_std_init": own["log_std_init"]},
        seed=seed * envs.num_envs,  # The environments count on from it, so runs share no episode.
        device="cpu",
    )
    normalized.set_options(own.get("start"))
    agent = wrapped_agent(model.learn(slots), normalized)
    normalized.close()
    return agent


def environments(episode: int, debts: bool = True, **reward: Any) -> gym.vector.VectorEnv:
    """Make the environments. Without `debts`, the observation shows the debts Z as 0."""
    envs = gym.make_vec("CVNO-v0", 256, max_episode_steps=episode, **reward)
    if debts:
        return envs
    shown = np.arange(55) < 35  # The debts are the last 20 entries.
    return gym.wrappers.vector.TransformObservation(envs, lambda seen: seen * shown)


def on_fixed_penalties(
    collision_penalty: list[float], backlog_penalty: float, episode: int, debts: bool, **run: Any
) -> Any:
    """Train with one collision penalty for the ten strict channels, and one for the other ten."""
    by_channel = np.repeat(collision_penalty, 10)
    envs = environments(
        episode, debts, collision_penalty=by_channel, backlog_penalty=backlog_penalty
    )
    return stock_ppo(envs, **run)


def on_drift_plus_penalty(V: float, episode: int, **run: Any) -> Any:
    return stock_ppo(environments(episode, reward="drift_plus_penalty", V=V), **run)


def on_warm_queues(V: float, collision_price: list[float], **run: Any) -> Any:
    """Train on the drift-plus-penalty, in endless episodes whose Z/V starts at these prices.

    Evaluation starts without debts, so the policy is not shown them.
    """
    envs = environments(-1, debts=False, reward="drift_plus_penalty", V=V)
    return stock_ppo(envs, start={"collision_debt": V * np.repeat(collision_price, 10)}, **run)


def with_cvno_train(log: Path, slots: int, **settings: Any) -> Any:
    return load_agent(train(out=log, steps=slots, backlog_penalty=PENALTY, **settings), "paper")


def online(log: Path, slots: int, seed: int) -> Any:
    """Run the online learner on 50 environments at once, since one would take an hour."""
    envs = VectorLearningLog(gym.make_vec("CVNO-v0", 50, max_episode_steps=-1), log, PENALTY)
    agent = lydroo.learn(envs, slots, seed)
    envs.close()
    return agent


class Method(NamedTuple):
    learn: Callable[..., Any]
    """Takes `log`, `slots`, `seed` and the settings as keywords, and returns the trained agent."""
    choices: dict[str, list[Any]]
    """The values to try for each setting. The search starts from the first of each."""


PPO_CHOICES: dict[str, list[Any]] = {
    "gamma": [0.93, 0.88],
    "gae_lambda": [0.5, 0.7],
    "log_std_init": [-1, -0.4],
    "learning_rate": [2e-3, 1e-3],
    "epochs": [3, 6],
}
LEARNERS = {
    "PPO, fixed penalties": Method(
        on_fixed_penalties,
        {
            "debts": [False, True],
            "collision_penalty": [[100, 25], [40, 10], [200, 50]],
            "backlog_penalty": [0.2, 0.14],
            "episode": [1000],
            "reward_unit": [50, None],
            **PPO_CHOICES,
        },
    ),
    "PPO, drift-plus-penalty": Method(
        on_drift_plus_penalty,
        {
            "V": [20, 5, 10, 40],
            "episode": [1000, -1],  # The usual length, or endless.
            "reward_unit": [50, None],
            **PPO_CHOICES,
        },
    ),
    "PPO, warm drift-plus-penalty": Method(
        on_warm_queues,
        {
            "V": [40, 20],
            "collision_price": [[40, 6], [60, 10]],
            "reward_unit": [50],
            **PPO_CHOICES,
        },
    ),
    "Model-free MLP": Method(with_cvno_train, {"model_free": [True], "policy": ["plain"]}),
    "Model-free PPO": Method(with_cvno_train, {"model_free": [True]}),
    "Direct": Method(with_cvno_train, {"policy": ["direct"]}),
    "Guided": Method(with_cvno_train, {}),
    "LyDROO": Method(online, {}),
}


def folder_of(name: str, slots: int) -> Path:
    return Path("runs/ablation", str(slots), name.lower().replace(",", "").replace(" ", "-"))


def trained(name: str, settings: Settings, folder: Path, slots: int, seed: int) -> Any:
    shutil.rmtree(folder, ignore_errors=True)  # What an interrupted run has left.
    return LEARNERS[name].learn(log=folder, slots=slots, seed=seed, **settings)


def trial_of(agent: Any) -> dict[str, Any]:
    """Measure an agent on the tuning seeds, and again behind a shield if it misses the limits.

    Its `ranked_score` is `None` if it would not be ranked even then.
    """
    measure = partial(
        evaluate, env="paper", backlog_penalty=PENALTY, seeds=TUNING_SEEDS, max_slots=6000
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DriftWarning)
        alone = final = measure(agent)
        if not alone.keeps_limits:
            final = measure(CollisionShield(agent, "paper"))
    return {
        "score": alone.score.mean,
        "worst_ratio": alone.worst_ratio.mean,
        "shielded": final is not alone,
        "ranked_score": None if final.drifting else final.score.mean,
    }


def trials_of(name: str, slots: int) -> list[dict[str, Any]]:
    path = folder_of(name, slots) / "trials.json"
    return json.loads(path.read_text()) if path.exists() else []


def best_settings(name: str, slots: int) -> Settings:
    """Try the choices of one setting after another, and keep whichever scores best each time."""
    choices, folder = LEARNERS[name].choices, folder_of(name, slots)
    trials = trials_of(name, slots)

    def score(settings: Settings) -> float:
        trial = next((trial for trial in trials if trial["settings"] == settings), None)
        if trial is None:
            agent = trained(name, settings, folder / "trial", slots, TRIAL_SEED)
            trial = {"settings": settings, **trial_of(agent)}
            trials.append(trial)
            (folder / "trials.new").write_text(json.dumps(trials))
            (folder / "trials.new").replace(folder / "trials.json")
        return -np.inf if trial["ranked_score"] is None else trial["ranked_score"]

    best = {setting: values[0] for setting, values in choices.items()}
    for setting, values in choices.items():
        if len(values) > 1:
            best = max((best | {setting: value} for value in values), key=score)
    return best


def finished_runs(name: str, slots: int, seeds: int) -> list[Path]:
    """Return a folder for each training seed, with the run's log and its own comparison."""
    torch.set_num_threads(1)
    settings = best_settings(name, slots)
    folders = [folder_of(name, slots) / f"seed-{seed}" for seed in range(seeds)]
    for seed, folder in enumerate(folders):
        done = folder / "settings.json"
        if not done.exists() or json.loads(done.read_text()) != settings:
            agents = {f"{name} #{seed}": trained(name, settings, folder, slots, seed)}
            compare(agents, "paper", PENALTY, shipped=False, workers=1, out=folder / "compared")
            done.write_text(json.dumps(settings))
    return folders


def main(slots: int = 2_000_000, seeds: int = 3) -> None:
    with ProcessPoolExecutor(2) as pool:
        finished = pool.map(partial(finished_runs, slots=slots, seeds=seeds), LEARNERS)
        runs = dict(zip(LEARNERS, finished, strict=True))
    earlier = {str(run): run / "compared/results.json" for own in runs.values() for run in own}
    print(compare(earlier, shipped=False, out="results/ablation/scores"))
    print(curves(runs, out="results/ablation/curves"))
    tuning = {
        name: {"chosen": best_settings(name, slots), "trials": trials_of(name, slots)}
        for name in LEARNERS
    }
    Path("results/ablation/trials.json").write_text(json.dumps(tuning, indent=1) + "\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
