"""Stock Stable-Baselines3 PPO on the raw action: python sb3_ppo.py [SEED] [STEPS]"""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from cvno_baselines import VectorLagrangianReward
from cvno_gym.sb3 import SB3VecEnv
from cvno_train import compare

seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 5_000_000
torch.set_num_threads(1)

rewarded = VectorLagrangianReward(gym.make_vec("CVNO-v0", 256))
envs = VecNormalize(SB3VecEnv(rewarded, info_keys=()), norm_reward=False)
model = PPO(
    "MlpPolicy", envs, lambda left: 1e-3 * max(left, 0), n_steps=32, batch_size=1024, n_epochs=3,
    gamma=0.93, gae_lambda=0.5, policy_kwargs={"log_std_init": -1}, seed=seed, device="cpu",
).learn(steps)  # fmt: skip

print(compare({"PPO": model}, envs, shipped=False))
