"""What a learned agent updates from each slot's feedback: beliefs and collision multipliers."""

import math
from typing import Protocol

import numpy as np
from gymnasium.spaces import Box

from cvno_baselines.agent import for_kernels
from cvno_baselines.learned.base_policy import BasePolicy
from cvno_baselines.simulation.calibration import level_unit
from cvno_baselines.solver.adaptation import ADAPTIVE_PARTS, fill_estimates, follow_last_slot
from cvno_baselines.solver.filtering import fill_beliefs, filter_shape
from cvno_baselines.solver.levels import levels_of, multiplier_at
from cvno_baselines.solver.perception import awaits_allocation, empty_seen
from cvno_baselines.solver.watching import LARGEST_LEAD
from cvno_gym import Scenario
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Floats
from cvno_gym.slot.decision import largest
from cvno_gym.slot.layout import layout_of
from cvno_gym.slot.model import Model, model_of

_MOVED, _EXPOSURE = range(2)
"""The rows of a `Follower`'s memory."""


class Tracker(Protocol):
    """Turns feedback into beliefs about hidden kinds and rivals.

    A tracker starts afresh from a memory of zeros, and at an episode's first observation.
    """

    memory_size: int

    def extend(self, observations: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """Update each observation's row of `memory`, and return the observations with beliefs."""


def belief_parts(scenario: Scenario, estimates: bool = False) -> dict[str, slice]:
    """Return where each part lies in the beliefs, as `solver/perception.py` reads them."""
    per_rivalled_area = scenario.areas if scenario.operators > 1 else 0
    lengths = {
        "channels": scenario.sensing_channels if scenario.channel_kinds else 0,
        "demand": scenario.areas * len(scenario.demand_kinds or ()),
        "estimates": scenario.sensing_channels if estimates else 0,
        "matched": per_rivalled_area,
        "lead": per_rivalled_area,
    }
    parts, start = {}, 0
    for name, length in lengths.items():
        parts[name] = slice(start, start + length)
        start += length
    return parts


def believed_space(scenario: Scenario, estimates: bool = False) -> Box:
    """Return the space of an observation with its beliefs."""
    own, lead = layout_of(scenario).observation_space(), belief_parts(scenario, estimates)["lead"]
    low, high = np.zeros(lead.stop, np.float32), np.ones(lead.stop, np.float32)
    low[lead], high[lead] = -LARGEST_LEAD, LARGEST_LEAD
    return Box(np.append(own.low, low), np.append(own.high, high))


def has_beliefs(scenario: Scenario, estimates: bool = False) -> bool:
    return scenario.hidden or scenario.operators > 1 or estimates


class BayesTracker:
    """The exact Bayes filter and the running statistics of rivals' prices, as a `Tracker`.

    With `estimates`, it also learns the chains of Markov channels, as `AdaptivePMC` does. No
    observation resets these estimates, so the caller must clear the memory for each episode.
    """

    def __init__(self, scenario: Scenario, estimates: bool = False) -> None:
        self._model = model = model_of(scenario)
        self._seen, self._parts = empty_seen(model), belief_parts(scenario, estimates)
        self._estimates, (rows, columns) = estimates, filter_shape(model)
        self._first_filter_row = ADAPTIVE_PARTS if estimates else 0
        self._shape = self._first_filter_row + rows, columns
        self.memory_size = math.prod(self._shape)

    def extend(self, observations: np.ndarray, memory: np.ndarray) -> np.ndarray:
        model, seen, observations = self._model, self._seen, for_kernels(observations)
        beliefs = np.empty((len(observations), self._parts["lead"].stop), np.float32)
        memories = memory.reshape(len(memory), *self._shape)
        fill_beliefs(model, seen, observations, memories, self._first_filter_row, beliefs)
        if self._estimates:
            estimates = beliefs[:, self._parts["estimates"]]
            fill_estimates(model, seen, observations, memories, estimates)
        return np.concatenate((observations, beliefs), 1)


def tracker_of(scenario: Scenario, base_policy: BasePolicy | None) -> BayesTracker | None:
    """Return the tracker for a network from `cvno train`, or `None` if it gets no beliefs."""
    estimates = base_policy is not None and base_policy.estimates
    return BayesTracker(scenario, estimates) if has_beliefs(scenario, estimates) else None


class Follower:
    """Adapts each episode's collision multipliers to the risk that it runs, as `AdaptivePMC` does.

    An episode's memory has two rows, with a column per sensing channel. The first is how far the
    multiplier's level (see `solver/levels.py`) has moved from its start. The second is the last
    slot's exposure: P_md if the channel was sensed, and else 0.
    """

    def __init__(self, scenario: Scenario, step: float) -> None:
        self._model, self._unit, self._step = model_of(scenario), level_unit(scenario), step
        self._reads_exposures = not scenario.hidden

    def multipliers(
        self, start: np.ndarray, observations: np.ndarray, memory: np.ndarray
    ) -> np.ndarray:
        """Update `memory` from the last slot, and return each episode's collision multipliers."""
        first_levels = levels_of(start[0], self._unit)
        out = np.empty((len(memory), len(first_levels)))
        _follow(self._model, self._step, self._unit, first_levels, observations, memory, out)
        return out

    def note(self, observations: np.ndarray, actions: np.ndarray, memory: np.ndarray) -> None:
        """Store P_md in `memory` for each sensed channel. A slot's second step changes nothing."""
        if self._reads_exposures:
            _note_exposures(self._model, observations, for_kernels(actions), memory)


@kernel
def _follow(
    model: Model,
    step: float,
    unit: float,
    first_levels: Floats,
    observations: np.ndarray,
    memories: np.ndarray,
    multipliers: np.ndarray,
) -> None:
    for row in range(len(observations)):
        moved, levels = memories[row, _MOVED], multipliers[row]
        for channel in range(len(levels)):
            levels[channel] = first_levels[channel] + moved[channel]
        follow_last_slot(model, observations[row], memories[row, _EXPOSURE], step, levels)
        for channel in range(len(levels)):
            moved[channel] = levels[channel] - first_levels[channel]
            multipliers[row, channel] = multiplier_at(levels[channel], unit)


@kernel
def _note_exposures(
    model: Model, observations: np.ndarray, actions: np.ndarray, memories: np.ndarray
) -> None:
    at = model.action_at
    for row in range(len(observations)):
        if not awaits_allocation(model, observations[row]):
            missed = model.missed_detection[largest(actions[row][at.technology : at.sense])]
            for channel in range(model.sensing_channels):
                is_sensed = actions[row, at.sense + channel] > 0
                memories[row, _EXPOSURE, channel] = missed if is_sensed else 0.0
