"""The most profit at a given mean delay: python delay_limit.py [SEED] [STEPS]

By Little's law, the mean delay is the mean backlog over the mean service. So a limit on it allows
so many times the service as backlog. The backlog costs nothing else, so the score is the profit.
"""

import sys
from functools import partial

from cvno_baselines import load_agent
from cvno_gym import Scenario
from cvno_train import compare, train

LIMITS = 1.2, 1.5, 2.0, 3.0


def with_delay_of_at_most(slots: float) -> Scenario:
    limit = (lambda s: s.backlog.sum(1), lambda s: slots * s.served.sum(1))
    return Scenario(extra_limits={"delay": limit})


def main(seed: int = 0, steps: int = 1_500_000) -> None:
    scenarios = {slots: with_delay_of_at_most(slots) for slots in LIMITS}
    trained = partial(train, backlog_penalty=0, seed=seed, steps=steps, overwrite=True)
    runs = {s: trained(s, out=f"runs/delay-{slots}") for slots, s in scenarios.items()}
    agents = {"guided PPO": lambda env: load_agent(runs[env.scenario], env)}
    vary = {"limit on the mean delay": scenarios}
    print(compare(agents, backlog_penalty=0, vary=vary, out="results/delay"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
