"""Keeping track of hidden kinds from the feedback: beliefs, and collision prices."""

import math
from typing import Protocol

import numpy as np
from gymnasium.spaces import Box

from cvno_baselines.measuring.limit_prices import level_unit
from cvno_baselines.solver.adaptation import TOP_LEVEL, follow_batch
from cvno_baselines.solver.filtering import fill_beliefs, filter_shape
from cvno_baselines.solver.perception import empty_seen
from cvno_baselines.solver.rivalry import LARGEST_LEAD
from cvno_gym import Scenario
from cvno_gym.inner import layout_of, model_of


class Tracker(Protocol):
    """Turns feedback into beliefs about hidden kinds and rivals.

    It starts afresh from a memory of zeros, and at an episode's first observation.
    """

    memory_size: int

    def extend(self, observations: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """Update `memory`, of one row per observation, and return each with its beliefs."""


def believed_space(scenario: Scenario) -> Box:
    """Return the space of an observation with its beliefs."""
    own = layout_of(scenario).observation_space()
    channels = scenario.sensing_channels * bool(scenario.channel_kinds)
    beliefs = np.ones(channels + scenario.areas * len(scenario.demand_kinds or ()), np.float32)
    rivals = np.repeat(
        [[0, -LARGEST_LEAD], [1, LARGEST_LEAD]], scenario.areas * (scenario.operators > 1), 1
    )
    low, high = np.hstack([[own.low, own.high], [0 * beliefs, beliefs], rivals], dtype=np.float32)
    return Box(low, high)


def has_beliefs(scenario: Scenario) -> bool:
    return scenario.hidden or scenario.operators > 1


class BayesTracker:
    """The exact Bayes filter and the memory of rivals, as a `Tracker`."""

    def __init__(self, scenario: Scenario) -> None:
        self._model = model = model_of(scenario)
        self._seen, self._shape = empty_seen(model), filter_shape(model)
        self._beliefs = believed_space(scenario).shape[0] - int(model.observation_size)
        self.memory_size = math.prod(self._shape)

    def extend(self, observations: np.ndarray, memory: np.ndarray) -> np.ndarray:
        beliefs = np.empty((len(observations), self._beliefs), np.float32)
        memories = memory.reshape(len(memory), *self._shape)
        fill_beliefs(self._model, self._seen, observations, memories, beliefs)
        return np.hstack([observations, beliefs])


class Follower:
    """Moves each episode's collision prices with the risk that it runs, as `AdaptivePMC`'s move.

    Its memory has two rows: how far each level is from its start, and the last slot's exposure.
    """

    def __init__(self, scenario: Scenario, step: float) -> None:
        self._model, self._layout = model_of(scenario), layout_of(scenario)
        self._unit, self._step = level_unit(scenario), step

    def prices(self, start: np.ndarray, observations: np.ndarray, memory: np.ndarray) -> np.ndarray:
        first_levels = np.log1p(start / self._unit)
        levels = first_levels + memory[:, 0]
        follow_batch(self._model, observations, memory[:, 1].copy(), self._step, levels)
        memory[:, 0] = levels - first_levels
        return self._unit * np.expm1(np.minimum(levels, TOP_LEVEL))

    def note(self, observations: np.ndarray, actions: np.ndarray, memory: np.ndarray) -> None:
        """Keep P_md for each channel that is sensed. A slot's second step senses nothing new."""
        rows, parts = (
            ~observations[:, self._layout.observation["phase"]].any(1),
            self._layout.action,
        )
        missed = self._model.missed_detection[actions[rows, parts["technology"]].argmax(1)]
        memory[rows, 1] = (actions[rows, parts["sense"]] > 0) * missed[:, None]
