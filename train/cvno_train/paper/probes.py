"""PMC's decisions in states that are set up for one question: section 5.3.3, and Appendix D."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cvno_baselines import PMC
from cvno_gym import Scenario
from cvno_gym.engine.simulator import Simulator
from cvno_gym.slot.layout import layout_of
from cvno_train.paper.plan import V

IDLE_PROBABILITIES = (0.3, 0.6, 0.9)


@dataclass(frozen=True)
class Choices:
    """The shares of states in which PMC takes only the leasing, or only the sensing, channel.

    Both arrays have the shape (seeds, detectors, `IDLE_PROBABILITIES`). The first detector is
    perfect, and the others have the errors of the scenario's technologies.
    """

    only_leased: np.ndarray
    only_sensed: np.ndarray


def lease_or_sense(scenario: Scenario, seeds: Sequence[int], states: int) -> Choices:
    """Record PMC's choice between a leasing channel and a sensing channel that are equally good.

    The two have the same gain, and the same cost per slot in which they can be used.
    """
    false_alarms = np.full(scenario.technologies, scenario.false_alarm_probabilities)
    misses = np.full(scenario.technologies, scenario.missed_detection_probabilities)
    detectors = [(0.0, 0.0), *zip(false_alarms, misses, strict=True)]
    shares = np.zeros((2, len(seeds), len(detectors), len(IDLE_PROBABILITIES)))
    for row, detector, column in np.ndindex(shares.shape[1:]):
        twins = _twin_channels(scenario, IDLE_PROBABILITIES[column], *detectors[detector])
        action = _decide(twins, seeds[row], states)
        leased, sensed = action["lease"] > 0, action["sense"] > 0
        shares[:, row, detector, column] = (leased & ~sensed).mean(), (sensed & ~leased).mean()
    return Choices(*shares)


def prices_by_backlog(scenario: Scenario, seed: int, states: int) -> np.ndarray:
    """Return PMC's prices at rising backlogs, of shape (market states, `states`)."""
    actions = [
        _decide(scenario.replace(process=lambda *_, index=index: {"market": index}), seed, states)
        for index in range(len(scenario.market_states))
    ]
    return np.array([(action["price"][:, 0] + 1) / 2 * scenario.max_price for action in actions])


def _twin_channels(scenario: Scenario, idle: float, false_alarm: float, missed: float) -> Scenario:
    price, scale = float(np.mean(scenario.leasing_prices)), float(scenario.gain_scales.mean())

    def equal_gains(slot: int, previous: object, rng: np.random.Generator) -> Mapping[str, float]:
        return {"gain": rng.rayleigh(scale)}

    return Scenario(
        sensing_channels=1,
        leasing_channels=1,
        idle_probability=idle,
        sensing_costs=(idle * (1 - false_alarm) * price,),
        false_alarm_probabilities=false_alarm,
        missed_detection_probabilities=missed,
        leasing_prices=(price,),
        gain_scale=scale,
        max_power=2 * scenario.max_power / scenario.channels,
        max_price=scenario.max_price,
        demand_scale=0,  # Nobody need come, and the paper's demand may not suit this max_price.
        process=equal_gains,
    )


def _decide(scenario: Scenario, seed: int, states: int) -> dict[str, np.ndarray]:
    """Return the parts of PMC's actions, at backlogs from 0 to V·q_max, where admission stops."""
    simulator = Simulator(scenario, states)
    backlogs = np.linspace([0], [min(V * scenario.max_price, scenario.buffer_size)], states)
    simulator.reset(range(states), [np.random.default_rng(seed)] * states, {"backlog": backlogs})
    actions, _ = PMC(scenario, V, warm_start=False).predict(simulator.state.observation)
    return {name: actions[:, part] for name, part in layout_of(scenario).action.items()}
