"""A planner that does not know the future: python rollout_planner.py [SEED] [SLOTS]

In each slot it tries three prices in imagined futures, in which the best controller plays on.
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np

from cvno_baselines import PlaceholderPMC
from cvno_gym import Scenario
from cvno_train import compare

PENALTY = 0.1
SHIFTS = np.array([0.0, -0.04, 0.04])  # of the price's entry in the action
FUTURES, HORIZON = 4, 3


class Planner:
    def __init__(self, env: Scenario, seed: int) -> None:
        self.scenario, self.seed = env, seed
        self.base = PlaceholderPMC(env, PENALTY)
        self.model: Any = None

    def predict(
        self, observation: np.ndarray, state: Any = None, **_: Any
    ) -> tuple[np.ndarray, Any]:
        action, state = self.base.predict(observation, state)
        values = self.imagine(observation, action, state)
        action[:, 0] += SHIFTS[values.argmax(1)]
        return action, state

    def imagine(self, observation: np.ndarray, action: np.ndarray, state: Any) -> np.ndarray:
        """Return the mean score of each shift, for each observation."""
        copies = FUTURES * len(SHIFTS)
        seen, action, memory = (x.repeat(copies, 0) for x in (observation, action, state[0]))
        if self.model is None or self.model.num_envs != len(seen):
            self.model = gym.make_vec("CVNO-v0", len(seen), scenario=self.scenario)
            # All shifts share each future, so that luck cancels between them.
            self.model.reset(seed=(self.seed + np.arange(len(seen)) // len(SHIFTS)).tolist())
        self.model.reset(options={"observation": seen})

        action[:, 0] += np.resize(SHIFTS, len(seen))
        value, state = np.zeros(len(seen)), (memory,)
        for slot in range(HORIZON):
            if slot:
                action, state = self.base.predict(seen, state)
            seen, profit, _, _, info = self.model.step(action)
            backlog = info["backlog"][:, 0]
            value += profit - PENALTY * backlog
        V, offset = self.base.constants[:2]
        # The controller's own estimate of what the remaining backlog costs.
        value -= offset * backlog + backlog**2 / (2 * V)
        return value.reshape(len(observation), FUTURES, len(SHIFTS)).mean(1)


def main(seed: int = 0, slots: int = 4000) -> None:
    planner = Planner(Scenario(), seed)
    lengths: dict[str, Any] = {"seeds": 32, "burn_in": slots // 4, "slots": slots}
    print(compare({"Planner": planner}, "paper", PENALTY, shipped=False, **lengths))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
