"""Rollouts of the tuned controller, and the base policy that a learner derives from them."""

from typing import NamedTuple

import numpy as np

from cvno_baselines.controllers.law import Controller, warmed
from cvno_baselines.controllers.params import ControllerParams
from cvno_baselines.controllers.placeholder import PlaceholderPMC
from cvno_baselines.controllers.registry import field_of
from cvno_baselines.learned.base_policy import BasePolicy
from cvno_baselines.learned.interfaces import GuidedInterface
from cvno_baselines.learned.tracking import BayesTracker, Tracker, has_beliefs
from cvno_baselines.simulation.cache import disk_cached
from cvno_baselines.simulation.effort import demonstration
from cvno_baselines.simulation.limits import Limits
from cvno_baselines.simulation.rollout import Rollout
from cvno_gym import Scenario
from cvno_gym.system.progress import show_progress

_LEAST_SPREAD = 0.02  # for a feature that does not move under the controller


class Demonstration(NamedTuple):
    """The controller's observations and actions, with a row for each slot of each seed."""

    observations: np.ndarray
    """The observations, each followed by its beliefs if there is a tracker."""
    actions: np.ndarray


@show_progress("playing the tuned controller")
def demonstrate(
    scenario: Scenario, params: ControllerParams, penalty: float, tracker: Tracker | None
) -> Demonstration:
    """Play the controller with `params`, and return the slots that follow the burn-in.

    Each slot is one row, so the scenario should have one stage. With several operators, the
    controller plays against the benchmark's tuned rivals.
    """
    length, law = demonstration(scenario), warmed(scenario, params.law(scenario))
    rollout = Rollout(
        Controller(scenario, law), scenario, length.seeds, field_of(scenario, penalty)
    )
    beliefs = np.zeros((len(length.seeds), tracker.memory_size if tracker else 0))
    simulator, slots, totals = rollout.simulator, [], None
    for _ in range(length.burn_in + length.slots):
        seen = simulator.observations.copy()
        seen = tracker.extend(seen, beliefs) if tracker else seen
        totals = rollout.run(1, totals)
        slots.append((seen, simulator.state.action[: len(length.seeds)].astype(np.float32)))
    return Demonstration(*map(np.concatenate, zip(*slots[length.burn_in :], strict=True)))


@disk_cached
def tuned_base_policy(
    scenario: Scenario,
    controller: type[PlaceholderPMC],
    penalty: float,
    packet_unit: float,
    believing: bool = False,
    estimates: bool = False,
) -> BasePolicy:
    """Tune `controller` for the scenario and the backlog penalty, and return it as a base policy.

    `believing` says whether the network's observations include beliefs, and `estimates` whether
    those beliefs include estimates of Markov channels, as in `Beliefs(estimates=True)`.
    """
    found = controller._tuned(scenario, penalty, 1.0)
    params = found.params
    if scenario.operators > 1 and not params.softness:  # A network needs a softness to move.
        params = params.as_profiling()
    multipliers = np.array(
        warmed(scenario, params.law(scenario)).warm_multipliers + found.extra_multipliers
    )
    tracker = BayesTracker(scenario, estimates) if believing else None
    seen = demonstrate(scenario, params, penalty, tracker).observations
    summaries = GuidedInterface(scenario, packet_unit).features(
        seen, Limits(scenario).split_multipliers(multipliers)
    )
    centre, spread = summaries.mean(0, float), np.maximum(summaries.std(0, float), _LEAST_SPREAD)
    return BasePolicy(
        params, multipliers, centre.astype(np.float32), spread.astype(np.float32), estimates
    )


def training_base_policy(
    controller: type[PlaceholderPMC], scenario: Scenario, penalty: float, packet_unit: float
) -> BasePolicy:
    """Return the base policy for a network that gets the controller's beliefs and estimates."""
    adapts = controller._tuned(scenario, penalty, 1.0).params.exploration is not None
    estimates = adapts and scenario.markov
    believing = has_beliefs(scenario, estimates)
    return tuned_base_policy(scenario, controller, penalty, packet_unit, believing, estimates)
