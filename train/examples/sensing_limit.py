"""A limit of your own, and a controller for it: python sensing_limit.py [SEED] [STEPS]

The operator may sense three channels per slot on average. The controller gives that limit a virtual
queue, as PMC does for collisions, and charges the queue's length for each channel that it senses.
"""

import sys
from typing import Any

import numpy as np

from cvno_baselines import PlaceholderPMC, Solver
from cvno_gym import Scenario, Slots, decode_observation
from cvno_train import compare, train

MOST = 3.0


def sensing(slots: Slots) -> np.ndarray:
    return slots.sensed.sum(1)


scenario = Scenario(extra_limits={"sensing": (sensing, MOST)})


class Rationing:
    """Its memory is the queue of sensing that it owes, and a price for each collision."""

    def __init__(self, env: Scenario) -> None:
        self.scenario, self.solver = env, Solver(env)
        self.V, self.admission, self.service, self.cap = PlaceholderPMC(env).constants[:4]
        self.missed = np.array(env.missed_detection_probabilities)

    def predict(
        self, observation: np.ndarray, state: Any = None, **_: Any
    ) -> tuple[np.ndarray, Any]:
        seen = decode_observation(self.scenario, observation)
        owed, levels = state or (np.zeros(len(observation)), np.zeros_like(seen.collision_debt))
        service = seen.backlog / self.V + self.service
        action = self.solver.decide(
            observation,
            admission=np.maximum(seen.backlog / self.V + self.admission, 0),
            service=service,
            collision=seen.collision_debt / self.V + np.expm1(levels),
            surcharge=np.outer(owed / 1000, np.arange(32) < 20),
            service_cap=(service * seen.backlog).sum(1) * 2**self.cap,
        )
        technology, sensed = action[:, 1:4].argmax(1), action[:, 4:24] > 0
        risk = sensed * (1 - seen.idle_chance) * self.missed[technology, None]
        owed = np.maximum(owed + sensed.sum(1) - MOST, 0)
        return action, (owed, np.maximum(levels + 0.003 * (risk / self.scenario.limits - 1), 0))


def main(seed: int = 0, steps: int = 1_500_000) -> None:
    run = train(scenario, seed=seed, steps=steps, out="runs/sensing", overwrite=True)
    print(compare({"Rationing": Rationing(scenario), "PPO": run}, scenario))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
