"""Stock Stable-Baselines3 DQN on `DiscreteAction`: python sb3_dqn.py [SEED] [STEPS]"""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import DQN

from cvno_baselines import VectorDiscreteAction, VectorLagrangianReward
from cvno_gym.sb3 import SB3VecEnv
from cvno_train import compare

seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 4_000_000
torch.set_num_threads(1)

rewarded = VectorLagrangianReward(gym.make_vec("CVNO-v0", 256))
envs = SB3VecEnv(VectorDiscreteAction(rewarded), info_keys=())
model = DQN(
    "MlpPolicy",
    envs,
    learning_rate=lambda left: 5e-4 * max(left, 0),
    learning_starts=10_000,
    batch_size=1024,
    gamma=0.9,
    train_freq=1,
    exploration_fraction=0.5,
    exploration_final_eps=0.1,
    seed=seed,
    device="cpu",
).learn(steps)

print(compare({"DQN": model}, envs, shipped=False))
