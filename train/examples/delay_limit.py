"""The most profit at a given mean delay: python delay_limit.py [SEED] [STEPS]

The backlog costs nothing here, so the score is the profit.
"""

import sys
from functools import partial

from cvno_baselines import load_agent
from cvno_gym import Scenario
from cvno_train import compare, train

LIMITS = 1.2, 1.5, 2.0, 3.0


def main(seed: int = 0, steps: int = 1_500_000) -> None:
    trained = partial(train, backlog_penalty=0, seed=seed, steps=steps, overwrite=True)
    runs = {most: trained(Scenario(delay_limit=most), out=f"runs/delay-{most}") for most in LIMITS}
    agents = {"guided PPO": lambda env: load_agent(runs[env.scenario.delay_limit], env)}
    print(compare(agents, backlog_penalty=0, vary={"delay_limit": LIMITS}, out="results/delay"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
