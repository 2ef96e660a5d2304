"""A stock recurrent agent on the hidden task: python sb3_recurrent.py [SEED] [STEPS]

It needs sb3-contrib. The agent has no Bayes filter, so its LSTM must learn what to remember.
"""

import sys

import gymnasium as gym
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.vec_env import VecNormalize

from cvno_baselines import VectorGuidedAction, VectorLagrangianReward, evaluate
from cvno_gym.sb3 import SB3VecEnv

seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 2_000_000
torch.set_num_threads(1)

rewarded = VectorLagrangianReward(gym.make_vec("CVNO-Hidden-v0", 256))
guided = VectorGuidedAction(rewarded, summary=False)
envs = VecNormalize(SB3VecEnv(guided, info_keys=()), norm_reward=False)
model = RecurrentPPO(
    "MlpLstmPolicy", envs, lambda left: 1e-3 * max(left, 0), n_steps=32, batch_size=1024,
    n_epochs=3, gamma=0.93, gae_lambda=0.5, seed=seed,
    policy_kwargs={"log_std_init": -2, "lstm_hidden_size": 64},
).learn(steps)  # fmt: skip

print(evaluate(model, envs, max_slots=40_000))
