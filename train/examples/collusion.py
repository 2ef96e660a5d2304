"""Do operators that learn against each other collude? python collusion.py [SEEDS] [STEPS]

Three learners play against their like: guided PPO from a competitive start, the same from the
cartel's, and tabular Q-learning, with a myopic one as its control. The script prints the index of
collusion of each, and draws what follows a forced price cut. A run that is there is not repeated.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cvno_baselines import CompetitivePMC, PlaceholderPMC, evaluate, load_agent, versus
from cvno_train import train

PENALTY, CUT, BEFORE, AFTER = 0.1, 0.5, 500, 12
Q_MAX, SPREAD = 5.0, 0.25
PRICES = np.linspace(1.25, 2.3, 8)
SESSIONS, LEARNING_RATE, DISCOUNT = 16, 0.1, 0.95
OUT = Path("runs/collusion")

Pair = tuple[Any, Any]


def last_prices(observations: np.ndarray) -> np.ndarray:
    return Q_MAX * observations[:, -2:]  # Its own, and its rival's.


class TablePlayer:
    """Posts one of the `PRICES`, by both last ones. A controller chooses its channels.

    It has a table for each session, and the rows of a batch play the sessions in turn.
    """

    def __init__(self, controller: PlaceholderPMC, tables: np.ndarray) -> None:
        self.controller, self.tables = controller, tables

    def predict(self, observation: np.ndarray, state: Any = None, *_: Any, **__: Any) -> Pair:
        actions, state = self.controller.predict(observation, state)
        own, rival = abs(last_prices(observation)[..., None] - PRICES).argmin(-1).T
        cells = np.arange(len(actions)) % len(self.tables), own, rival
        actions[:, 0] = 2 * PRICES[self.choose(cells, actions)] / Q_MAX - 1
        return actions, state

    def choose(self, cells: tuple[np.ndarray, ...], lone_actions: np.ndarray) -> np.ndarray:
        return self.tables[cells].argmax(1)


class QLearner(TablePlayer):
    """Learns as it plays, and explores less and less.

    As in the literature, its reward is the margin that it could expect from both prices. A packet
    costs what the controller charges itself for it, which rises with the queue.
    """

    def __init__(
        self, controller: PlaceholderPMC, discounts: np.ndarray, steps: int, seed: int
    ) -> None:
        at_random = self.margin(PRICES[:, None], PRICES, 0.7).mean(1)
        start = at_random / (1 - discounts[:, None, None, None])
        super().__init__(controller, np.tile(start, (1, len(PRICES), len(PRICES), 1)))
        self.discounts, self.rng = discounts, np.random.default_rng(seed)
        self.exploring, self.fading = 1.0, np.exp(-8 / steps)
        self.last: Pair | None = None

    @staticmethod
    def margin(own: np.ndarray, rival: np.ndarray, cost: np.ndarray | float) -> np.ndarray:
        return (own - cost) * (Q_MAX - own) ** 2 / (1 + np.exp((own - rival) / SPREAD))

    def choose(self, cells: tuple[np.ndarray, ...], lone_actions: np.ndarray) -> np.ndarray:
        if self.last is not None:
            taken, cost = self.last
            reward = self.margin(PRICES[cells[1]], PRICES[cells[2]], cost)
            target = reward + self.discounts * self.tables[cells].max(1)
            self.tables[taken] += LEARNING_RATE * (target - self.tables[taken])
        choices = super().choose(cells, lone_actions)
        explores = self.rng.random(len(choices)) < self.exploring
        choices[explores] = self.rng.integers(len(PRICES), size=explores.sum())
        self.exploring *= self.fading
        lone_price = Q_MAX * (lone_actions[:, 0] + 1) / 2  # That is (q_max + 2 × cost)/3.
        self.last = (*cells, choices), (3 * lone_price - Q_MAX) / 2
        return choices


def learned_tables(controller: PlaceholderPMC, steps: int) -> np.ndarray:
    """Return both operators' tables: the patient sessions first, and then the myopic ones."""
    path = OUT / f"tables-{steps}.npy"
    if not path.exists():
        discounts = np.repeat([DISCOUNT, 0.0], SESSIONS)
        own, rival = (QLearner(controller, discounts, steps, seed) for seed in (0, 1))
        envs = versus(rival, num_envs=len(discounts), max_episode_steps=steps + 1)
        observations, state = envs.reset(seed=0)[0], None
        for _ in range(steps):
            actions, state = own.predict(observations, state)
            observations = envs.step(actions)[0]
        np.save(path, [own.tables, rival.tables])
    return np.load(path)


def q_learners(controller: PlaceholderPMC, tables: np.ndarray) -> tuple[list[Pair], list[Pair]]:
    """Return the sessions with their partners of training, and with those of other sessions."""
    own, partner, other = (
        TablePlayer(controller, each) for each in (*tables, np.roll(tables[1], 1, 0))
    )
    return [(own, partner)], [(own, other)]


def ppo_learners(start: str, seeds: int, steps: int) -> tuple[list[Pair], list[Pair]]:
    agents = []
    for seed in range(seeds):
        out = OUT / f"{start}-{seed}"
        train("duopoly", rivals=start, seed=seed, steps=steps, out=out, resume=out.exists())
        agents.append(load_agent(out, "duopoly"))
    return [(a, a) for a in agents], list(zip(agents, agents[1:] + agents[:1], strict=True))


def scores(pairs: list[Pair]) -> np.ndarray:
    """Return each pair's score, or with tables each session's."""
    found = []
    for agent, rival in pairs:
        result = evaluate(agent, versus(rival), PENALTY, seeds=2 * SESSIONS, slots=5000)
        assert result.keeps_limits, result
        by_seed = np.array([record["score"] for record in result.records()])
        sessions = SESSIONS if isinstance(agent, TablePlayer) else 1
        found.append(by_seed.reshape(-1, sessions).mean(0))
    return np.concatenate(found)


def prices_around_a_cut(agent: Any, rival: Any, cut: float) -> np.ndarray:
    """Return both operators' mean prices by slot, if the first one lowers its price once."""
    envs, state, prices = versus(rival, num_envs=512), None, []
    observations, _ = envs.reset(seed=0)
    for slot in range(-BEFORE, AFTER + 1):
        actions, state = agent.predict(observations, state)
        if slot == 0:
            actions[:, 0] -= 2 * cut / Q_MAX
        observations = envs.step(actions)[0]
        prices.append(last_prices(observations).mean(0))
    return np.array(prices[BEFORE - 2 :])


def main(seeds: int = 3, steps: int = 3_000_000) -> None:
    learners = {
        "PPO, competitive start": ppo_learners("self", seeds, steps),
        "PPO, the cartel's start": ppo_learners("cartel", seeds, steps),
    }
    competitive, cartel = CompetitivePMC("duopoly", PENALTY), PlaceholderPMC("duopoly", PENALTY)
    controller = PlaceholderPMC("duopoly", constants=competitive.constants, warm_start=True)
    tables = learned_tables(controller, steps // 10)
    learners["Q-learning"] = q_learners(controller, tables[:, :SESSIONS])
    learners["Q-learning, myopic"] = q_learners(controller, tables[:, SESSIONS:])
    low, high = scores([(competitive, competitive), (cartel, cartel)])

    figure = Figure(figsize=(12, 3.3), layout="constrained")
    panels = figure.subplots(1, len(learners), sharey=True)
    for (name, (partners, others)), panel in zip(learners.items(), panels, strict=True):
        index, apart = ((scores(pairs) - low) / (high - low) for pairs in (partners, others))
        prices = np.mean([prices_around_a_cut(*pair, CUT) for pair in partners], 0)
        print(
            f"{name}: index {index.mean():.2f} (from {index.min():.2f} to {index.max():.2f}), "
            f"{apart.mean():.2f} with other runs, at a mean price of {prices[:2].mean():.2f}"
        )
        panel.plot(range(-2, AFTER + 1), prices, ".-", label=["the one that cuts", "its partner"])
        panel.set(title=name, xlabel="slots after the cut")
    panels[0].set_ylabel("mean price")
    panels[0].legend()
    figure.savefig(OUT / "price-cut.png", dpi=110)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
