"""The tuned controller at play, which shows a learner where to start."""

import functools
from typing import NamedTuple

import numpy as np

from cvno_baselines.constants import Tuning
from cvno_baselines.controllers import Controller, warmed
from cvno_baselines.learned.anchor import Anchor
from cvno_baselines.learned.interfaces import GuidedInterface
from cvno_baselines.learned.tracking import BayesTracker, Tracker, has_beliefs
from cvno_baselines.measuring.effort import demonstration
from cvno_baselines.measuring.limits import Limits
from cvno_baselines.measuring.rollout import Rollout
from cvno_baselines.placeholder import PlaceholderPMC
from cvno_baselines.roster import field_of
from cvno_gym import Scenario
from cvno_gym.inner import doing

_LEAST_SPREAD = 0.02  # for a feature that does not move under the controller


class Demonstration(NamedTuple):
    observations: np.ndarray
    """With the beliefs of any tracker."""
    actions: np.ndarray


@doing("playing the tuned controller")
def demonstrate(
    scenario: Scenario, tuning: Tuning, penalty: float, tracker: Tracker | None
) -> Demonstration:
    """Return some slots of the controller's steady state, in one stage, against any field."""
    length, law = demonstration(scenario), warmed(scenario, tuning.law(scenario))
    rollout = Rollout(
        Controller(scenario, law), scenario, length.seeds, field_of(scenario, penalty)
    )
    beliefs = np.zeros((length.worlds, tracker.memory_size if tracker else 0))
    simulator, slots, totals = rollout.simulator, [], None
    for _ in range(length.burn_in + length.slots):
        seen = simulator.observations.copy()
        seen = tracker.extend(seen, beliefs) if tracker else seen
        totals = rollout.run(1, totals)
        slots.append((seen, simulator.state.action[: length.worlds].astype(np.float32)))
    return Demonstration(*map(np.concatenate, zip(*slots[length.burn_in :], strict=True)))


@functools.lru_cache(maxsize=32)
def tuned_anchor(
    controller: type[PlaceholderPMC],
    scenario: Scenario,
    penalty: float,
    packet_unit: float,
    believing: bool = False,
    estimates: bool = False,
) -> Anchor:
    """Return the controller's anchor, for a network that has these parts of `Beliefs`."""
    found = controller._search(scenario, penalty, 1.0)
    tuning = found.tuning
    if scenario.operators > 1 and not tuning.softness:  # A network moves that, so it needs one.
        tuning = tuning.as_profiling()
    prices = np.array(warmed(scenario, tuning.law(scenario)).warm_prices + found.extra_prices)
    tracker = BayesTracker(scenario, estimates) if believing else None
    seen = demonstrate(scenario, tuning, penalty, tracker).observations
    summaries = GuidedInterface(scenario, packet_unit).features(
        seen, Limits(scenario).split_prices(prices)
    )
    centre, spread = summaries.mean(0, float), np.maximum(summaries.std(0, float), _LEAST_SPREAD)
    return Anchor(tuning, prices, centre.astype(np.float32), spread.astype(np.float32), estimates)


def training_anchor(
    controller: type[PlaceholderPMC], scenario: Scenario, penalty: float, packet_unit: float
) -> Anchor:
    """Return the anchor of a network that is told all that the controller finds out."""
    adapts = controller._search(scenario, penalty, 1.0).tuning.exploration is not None
    estimates = adapts and scenario.markov
    believing = has_beliefs(scenario, estimates)
    return tuned_anchor(controller, scenario, penalty, packet_unit, believing, estimates)
