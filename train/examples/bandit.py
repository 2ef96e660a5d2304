"""A multi-armed bandit for the hidden task: python bandit.py [SEED] [SLOTS]

Each sensing channel is an arm, which pays when it is found idle. Channels change, so this is
discounted UCB (Garivier and Moulines, 2011). The solver turns its estimates into a decision.
"""

import sys

import gymnasium as gym
import numpy as np

from cvno_baselines import LearningLog, Solver
from cvno_gym import decode_observation, scenario_of
from cvno_train import curves

SCENARIO = scenario_of("hidden")
V, DISCOUNT, BONUS = 42, 0.98, 0.3
USUAL = 0.5  # The solver takes each channel to be idle with this chance.


def play(env: gym.Env, slots: int, seed: int, learns: bool) -> None:
    solver, channels = Solver(env), SCENARIO.sensing_channels
    pulls, wins, prices = np.zeros(channels), np.zeros(channels), np.full(channels, 10.0)
    observation, _ = env.reset(seed=seed)
    for _ in range(slots):
        seen = decode_observation(env, observation)
        assert seen.last_sensed is not None and seen.last_found_idle is not None
        if learns:
            pulls = DISCOUNT * pulls + seen.last_sensed
            wins = DISCOUNT * wins + seen.last_found_idle
        hope = np.minimum((wins + USUAL) / (pulls + 1) + learns * BONUS / np.sqrt(pulls + 1), 0.95)
        # A channel that looks better than usual gets a discount, of what it should carry more.
        worth, rate = seen.backlog / V, np.log2(1 + seen.gain[0, :channels] / 2)
        discounts = np.pad((hope - USUAL) * worth * rate / 2, (0, SCENARIO.leasing_channels))
        action = solver.decide(
            observation,
            admission=worth,
            service=worth,
            collision=(prices + seen.collision_debt / V) * (1 - hope) / (1 - USUAL),
            surcharge=-discounts,
            service_cap=worth @ seen.backlog,
        )
        observation, *_, info = env.step(action)
        prices = (prices * np.exp(0.0005 * (info["collisions"] / SCENARIO.limits - 1))).clip(1)


def main(seed: int = 0, slots: int = 50_000) -> None:
    folders = {"discounted UCB": f"runs/bandit/{seed}", "no learning": f"runs/blind/{seed}"}
    for folder, learns in zip(folders.values(), (True, False), strict=True):
        with LearningLog(gym.make("CVNO-Hidden-v0", max_episode_steps=-1), folder) as env:
            play(env, slots, seed, learns)
    print(curves(folders, out="results/bandit"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
