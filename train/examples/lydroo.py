"""An online learner in the manner of LyDROO (Bi and others, 2021): python lydroo.py [SEED] [SLOTS]

A network proposes a few sets of channels in each slot. The critic is no network, but the slot's
Lyapunov objective. The best proposal is played, and the network learns to imitate it.
"""

import sys

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from cvno_baselines import Solver, VectorLearningLog, calibrate
from cvno_gym import Observation, Scenario, decode_observation, encode_action
from cvno_train import compare, curves

SCENARIO, V, PROPOSALS, TECHNOLOGY = Scenario(), 46, 7, 2
MEMORY, SLOTS_PER_UPDATE = 1024, 10
SOLVER = Solver(SCENARIO)


def features(seen: Observation, prices: np.ndarray) -> torch.Tensor:
    """Describe each channel of each observation, so that all channels share one small network."""
    sensed = np.arange(SCENARIO.channels) < SCENARIO.sensing_channels
    risks = np.pad(prices, (0, SCENARIO.leasing_channels)) / 30
    leasing_price = seen.leasing_price[:, None]
    parts = np.log(seen.gain[:, 0]), sensed, risks, leasing_price, np.log1p(seen.backlog / 10)
    return torch.tensor(np.stack(np.broadcast_arrays(*parts), -1), dtype=torch.float32)


class LyDROO:
    def __init__(self, network: nn.Module, prices: np.ndarray) -> None:
        self.network, self.prices = network, prices

    def predict(self, observation: np.ndarray, *_: object, **__: object) -> tuple[np.ndarray, None]:
        seen, first_leased = decode_observation(SCENARIO, observation), SCENARIO.sensing_channels
        with torch.no_grad():
            logits = self.network(features(seen, self.prices))[..., 0].numpy()
        # The proposals keep the network's order, and take a few channels more or fewer than it.
        ranks = (-logits).argsort(1).argsort(1)[:, None]
        counts = (logits > 0).sum(1)[:, None] + np.arange(PROPOSALS) - PROPOSALS // 2
        chosen, worth = ranks < counts[..., None], seen.backlog / V
        actions = encode_action(
            SCENARIO,
            price=np.minimum((SCENARIO.max_price + 2 * worth) / 3, SCENARIO.max_price)[:, None],
            technology=TECHNOLOGY,
            sense=chosen[..., :first_leased],
            lease=chosen[..., first_leased:],
        )
        values = SOLVER.objective(
            observation,
            actions,
            admission=worth,
            service=worth,
            collision=self.prices + seen.collision_debt / V,
            service_cap=(worth * seen.backlog).sum(1),
        )
        return actions[np.arange(len(actions)), values.argmax(1)], None


def learn(envs: gym.vector.VectorEnv, slots: int, seed: int) -> LyDROO:
    """Learn while playing `slots` in all, and return the finished agent, calibrated."""
    torch.manual_seed(seed)
    network = nn.Sequential(
        nn.Linear(5, 32), nn.Tanh(), nn.Linear(32, 32), nn.Tanh(), nn.Linear(32, 1)
    )
    agent = LyDROO(network, np.full(SCENARIO.sensing_channels, 10.0))
    optimizer = torch.optim.Adam(network.parameters(), 1e-2)
    inputs = torch.zeros(MEMORY, SCENARIO.channels, 5)
    labels = torch.zeros(MEMORY, SCENARIO.channels)
    observations, _ = envs.reset(seed=seed * envs.num_envs)
    for played in range(envs.num_envs, slots + 1, envs.num_envs):
        actions = agent.predict(observations)[0]
        newest = torch.arange(played - envs.num_envs, played) % MEMORY
        inputs[newest] = features(decode_observation(envs, observations), agent.prices)
        labels[newest] = torch.tensor(actions[:, -SCENARIO.channels :] > 0).float()
        observations, *_, info = envs.step(actions)
        # Each collision price follows its channel's excess, which is far quicker than Z/V alone.
        excess = info["expected_collisions"] / SCENARIO.limits - 1
        agent.prices *= np.exp(0.002 * excess.sum(0))
        if played % SLOTS_PER_UPDATE == 0:
            rows = torch.randint(min(played, MEMORY), (64,))
            logits = network(inputs[rows])[..., 0]
            optimizer.zero_grad()
            nn.functional.binary_cross_entropy_with_logits(logits, labels[rows]).backward()
            optimizer.step()
    return LyDROO(network, calibrate(lambda prices: LyDROO(network, prices), SCENARIO))


def main(seed: int = 0, slots: int = 20_000) -> None:
    torch.set_num_threads(1)
    folder = f"runs/lydroo/{seed}"
    envs = VectorLearningLog(gym.make_vec("CVNO-v0", 1, max_episode_steps=-1), folder)
    agent = learn(envs, slots, seed)
    envs.close()
    print(curves({"LyDROO": folder}, out="results/lydroo"))
    print(compare({"LyDROO": agent}, SCENARIO, shipped=False))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
