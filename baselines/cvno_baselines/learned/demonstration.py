"""The tuned controller at play, which shows a learner where to start."""

import functools
from typing import NamedTuple

import numpy as np

from cvno_baselines.constants.meaning import Manner, Tuning, rewards_adapting
from cvno_baselines.constants.search import field_of, search_tuning
from cvno_baselines.controllers import Controller, warmed
from cvno_baselines.learned.anchor import Anchor
from cvno_baselines.learned.interfaces import GuidedInterface
from cvno_baselines.learned.tracking import BayesTracker
from cvno_baselines.measuring.effort import demonstration
from cvno_baselines.measuring.limits import Limits
from cvno_baselines.measuring.rollout import Rollout
from cvno_gym import Scenario

_LEAST_SPREAD = 0.02  # for a feature that does not move under the controller


class Demonstration(NamedTuple):
    observations: np.ndarray
    """With the filter's beliefs, if the controller has them."""
    actions: np.ndarray


def demonstrate(
    scenario: Scenario, tuning: Tuning, penalty: float, believing: bool
) -> Demonstration:
    """Return some slots of the controller's steady state, in one stage, against any field."""
    length, law = demonstration(scenario), warmed(scenario, tuning.law(scenario))
    rollout = Rollout(
        Controller(scenario, law), scenario, length.seeds, field_of(scenario, penalty)
    )
    tracker = BayesTracker(scenario) if believing else None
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
    scenario: Scenario, penalty: float, believing: bool, packet_unit: float, self_play: bool = False
) -> Anchor:
    """Return the anchor of `PlaceholderPMC`, or with beliefs that of `AdaptivePMC`.

    Among rivals it is that of `BestReplyPMC`, or with beliefs of `ProfilingPMC`. Play against
    itself starts from the first all the same, so that any collusion is learned, and not built in.
    """
    manner: Manner = "blind"
    if scenario.operators > 1:
        manner = "profiling" if believing and not self_play else "replying"
    learns = rewards_adapting(scenario) if manner == "profiling" else scenario.hidden
    tuning = search_tuning(scenario, penalty, 1.0, believing and learns, manner)[0]
    prices = np.array(warmed(scenario, tuning.law(scenario)).warm_prices + tuning.extra_prices)
    seen = demonstrate(scenario, tuning, penalty, believing).observations
    summaries = GuidedInterface(scenario, packet_unit).features(
        seen, Limits(scenario).split_prices(prices)
    )
    centre, spread = summaries.mean(0, float), np.maximum(summaries.std(0, float), _LEAST_SPREAD)
    return Anchor(tuning, prices, centre.astype(np.float32), spread.astype(np.float32))
