"""A hyperparameter search that ranks policies rightly: python search.py [SEED] [STEPS] [TRIALS]

Episode returns reward collisions and long queues. So each trial is judged by its long-run score
within the limits, on the tuning seeds, and only the winner ever meets the evaluation seeds.
"""

import math
import sys
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO

from cvno_baselines import VectorGuidedAction, VectorLagrangianReward, evaluate, wrapped_agent
from cvno_gym.sb3 import SB3VecEnv
from cvno_train import compare

TUNING_SEEDS = range(2 * 10**9, 2 * 10**9 + 64)
CHOICES: dict[str, list[float]] = {
    "learning_rate": [3e-4, 1e-3, 3e-3],
    "gamma": [0.9, 0.97, 0.99],
    "gae_lambda": [0.5, 0.8, 0.95],
}


def trained(settings: dict[str, Any], steps: int, seed: int) -> Any:
    guided = VectorGuidedAction(gym.make_vec("CVNO-v0", 64))
    envs = SB3VecEnv(VectorLagrangianReward(guided), info_keys=())
    fixed: dict[str, Any] = {"n_steps": 32, "batch_size": 512, "n_epochs": 3, "device": "cpu"}
    model = PPO(
        "MlpPolicy", envs, policy_kwargs={"log_std_init": -2}, seed=seed, **fixed, **settings
    )
    return wrapped_agent(model.learn(steps), envs)


def objective(agent: Any) -> float:
    """Return what to maximise, with Optuna too. A policy that would not be ranked never wins."""
    result = evaluate(agent, "paper", seeds=TUNING_SEEDS, burn_in=1000, slots=1000)
    return result.score.mean if result.keeps_limits and not result.drifting else -math.inf


def main(seed: int = 0, steps: int = 200_000, trials: int = 6) -> None:
    torch.set_num_threads(1)
    rng, agents, scores = np.random.default_rng(seed), [], []
    for _ in range(trials):
        settings = {name: float(rng.choice(values)) for name, values in CHOICES.items()}
        agents.append(trained(settings, steps, seed))
        scores.append(objective(agents[-1]))
        print(f"{scores[-1]:.2f} with {settings}")
    print(compare({"PPO": agents[np.argmax(scores)]}, "paper", shipped=False))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
