"""A cost of your own, and a controller for it: python switching_cost.py [SEED] [STEPS]

Starting to lease a channel costs money. The controller tells the solver which channels are new.
"""

import sys
from typing import Any

import numpy as np

from cvno_baselines import PlaceholderPMC, Solver
from cvno_gym import Scenario, Slots, decode_observation
from cvno_train import compare, train

SWITCH = 0.5


def switching(slots: Slots) -> np.ndarray:
    return SWITCH * (slots.leased & ~slots.leased_before).sum(1)


scenario = Scenario(extra_costs={"switching": switching}, observe_last_decision=True)


class Sticky:
    """Drift-plus-penalty with the switching cost. Its memory is a price for each collision."""

    def __init__(self, env: Scenario) -> None:
        self.scenario, self.solver = env, Solver(env)
        self.V, self.admission, self.service, self.cap = PlaceholderPMC(env).constants[:4]
        self.missed = np.array(env.missed_detection_probabilities)

    def predict(
        self, observation: np.ndarray, state: Any = None, **_: Any
    ) -> tuple[np.ndarray, Any]:
        seen = decode_observation(self.scenario, observation)
        levels = np.full_like(seen.collision_debt, 2.0) if state is None else state
        assert seen.leased_before is not None
        new = ~seen.leased_before - 0.4  # A channel that is leased now is often kept, for free.
        service = seen.backlog / self.V + self.service
        action = self.solver.decide(
            observation,
            admission=np.maximum(seen.backlog / self.V + self.admission, 0),
            service=service,
            collision=seen.collision_debt / self.V + np.expm1(levels),
            surcharge=np.hstack([np.zeros_like(levels), SWITCH * new]),
            service_cap=(service * seen.backlog).sum(1) * 2**self.cap,
        )
        technology, sensed = action[:, 1:4].argmax(1), action[:, 4:24] > 0
        risk = sensed * (1 - seen.idle_chance) * self.missed[technology, None]
        return action, np.maximum(levels + 0.003 * (risk / self.scenario.limits - 1), 0)


def main(seed: int = 0, steps: int = 1_500_000) -> None:
    tasks = {"trained with the cost": scenario, "trained without": Scenario()}
    runs = {
        name: train(task, seed=seed, steps=steps, out=f"runs/switching-{number}", overwrite=True)
        for number, (name, task) in enumerate(tasks.items())
    }
    print(compare({"Sticky": Sticky(scenario), **runs}, scenario))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
