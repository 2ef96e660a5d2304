"""Do operators that learn against each other collude? python collusion.py [SEEDS] [STEPS]

It trains against itself for each seed, or takes the run that is there. It prints the index of
collusion with the partner of training and with strangers, and draws what follows a price cut.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cvno_baselines import BestReplyPMC, PlaceholderPMC, evaluate, load_agent, versus
from cvno_gym import decode_observation
from cvno_train import train

PENALTY, CUT, BEFORE, AFTER = 0.1, 0.5, 500, 12


def score(agent: Any, rival: Any) -> float:
    result = evaluate(agent, versus(rival), PENALTY)
    assert result.keeps_limits, result
    return result.score.mean


def prices_around_a_cut(agent: Any, cut: float) -> np.ndarray:
    """Return both operators' mean prices by slot, if the first one lowers its price once."""
    envs, state, prices = versus(agent, num_envs=512), None, []
    observations, _ = envs.reset(seed=0)
    for slot in range(-BEFORE, AFTER + 1):
        actions, state = agent.predict(observations, state)
        actions[:, 0] -= (slot == 0) * 2 * cut / agent.scenario.max_price
        observations = envs.step(actions)[0]
        prices.append(np.asarray(decode_observation(envs, observations).posted_prices))
    return np.mean(prices[BEFORE - 2 :], (1, 3))


def main(seeds: int = 3, steps: int = 3_000_000) -> None:
    agents = []
    for seed in range(seeds):
        out = Path(f"runs/self/seed-{seed}")
        train("duopoly", rivals="self", seed=seed, steps=steps, out=out, resume=out.exists())
        agents.append(load_agent(out, "duopoly"))
    replying, cartel = BestReplyPMC("duopoly", PENALTY), PlaceholderPMC("duopoly", PENALTY)
    low, high = score(replying, replying), score(cartel, cartel)
    index = (np.array([[score(a, b) for b in agents] for a in agents]) - low) / (high - low)

    figure = Figure(figsize=(3.2 * seeds, 3.2), layout="constrained")
    panels = figure.subplots(1, seeds, sharey=True, squeeze=False)[0]
    for seed, (agent, panel) in enumerate(zip(agents, panels, strict=True)):
        strangers = np.delete(index[seed] + index[:, seed], seed).mean() / 2
        print(
            f"seed {seed}: {index[seed, seed]:.2f} with its partner, {strangers:.2f} with strangers"
        )
        change = prices_around_a_cut(agent, CUT) - prices_around_a_cut(agent, 0)
        panel.plot(range(-2, AFTER + 1), change, ".-", label=["the one that cuts", "its partner"])
        panel.set(title=f"Training seed {seed}", xlabel="slots after the cut")
    panels[0].set_ylabel("change in price")
    panels[0].legend()
    figure.savefig("runs/self/price-cut.png", dpi=110)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
