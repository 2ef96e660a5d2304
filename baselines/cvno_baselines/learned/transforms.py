"""Transforms, which repeat inside an agent what each wrapper did during its training."""

import abc
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from cvno_baselines.learned.conversion import without_debts
from cvno_baselines.learned.interfaces import Interface
from cvno_baselines.learned.tracking import Tracker
from cvno_baselines.simulation.limits import LimitMultipliers
from cvno_gym.guards.checks import all_finite
from cvno_gym.slot.layout import layout_of

BatchFunction = Callable[[np.ndarray], np.ndarray]


@dataclass
class Memory:
    """What an agent carries from step to step, as its `state`. Each array has a row per episode."""

    starting: np.ndarray
    """For each row, whether its episode starts with this step."""
    parts: dict[str, np.ndarray] = field(default_factory=dict)
    of_policy: object = None
    """The state that the policy's own `predict` last returned."""
    wrappers: dict[Hashable, dict[int, Any]] = field(default_factory=dict)
    """For each wrapper of a user's, the copies that play the episodes, which change in place."""

    def part(self, name: str, *shape: int, dtype: DTypeLike = np.float64) -> np.ndarray:
        """Return the named array for the caller to update. A starting episode's row is zeroed."""
        count, starts = len(self.starting), np.count_nonzero(self.starting)
        if starts == count:
            self.parts[name] = np.zeros((count, *shape), dtype)
        part = self.parts.get(name)
        if part is None or part.shape != (count, *shape) or not all_finite(part):
            raise ValueError(f"state must be what predict returned for a batch of {count}")
        if starts:
            part[self.starting] = 0
        return part


class Turn(NamedTuple):
    """What the transforms may read during one call of `predict`."""

    observations: np.ndarray
    """The environment's observations, before any transform."""
    multipliers: LimitMultipliers
    memory: Memory


class Transform(abc.ABC):
    """Does to a batch of observations and actions what one wrapper did in training."""

    remembers = False

    @abc.abstractmethod
    def play(self, seen: np.ndarray, turn: Turn, policy: BatchFunction) -> np.ndarray:
        """Return the actions for the observations `seen`.

        `policy` is the trained policy, with the transforms of all wrappers outside this one.
        """


@dataclass
class OnObservations(Transform):
    """Applies a function to the observations before the policy sees them."""

    function: BatchFunction

    def play(self, seen: np.ndarray, turn: Turn, policy: BatchFunction) -> np.ndarray:
        return policy(self.function(seen))


@dataclass
class OnActions(Transform):
    """Applies a function to the actions that the policy returns."""

    function: BatchFunction

    def play(self, seen: np.ndarray, turn: Turn, policy: BatchFunction) -> np.ndarray:
        return self.function(policy(seen))


@dataclass
class WithBeliefs(Transform):
    """Appends a tracker's beliefs to each observation."""

    tracker: Tracker
    remembers = True

    def play(self, seen: np.ndarray, turn: Turn, policy: BatchFunction) -> np.ndarray:
        beliefs = turn.memory.part("beliefs", self.tracker.memory_size)
        return policy(self.tracker.extend(seen, beliefs))


@dataclass
class FrameStack(Transform):
    """Shows the last `size` observations on a new axis, or joined on `axis`."""

    size: int
    padding: np.ndarray | float | None
    """The value of the frames before an episode's start. `None` repeats its first observation."""
    axis: int | None = None
    remembers = True

    def play(self, seen: np.ndarray, turn: Turn, policy: BatchFunction) -> np.ndarray:
        shape, starting = (self.size, *seen.shape[1:]), turn.memory.starting
        frames = turn.memory.part(f"frames {shape}", *shape, dtype=seen.dtype)
        frames[:, :-1] = frames[:, 1:]
        frames[starting] = seen[starting, None] if self.padding is None else self.padding
        frames[:, -1] = seen
        axis = self.axis
        return policy(
            frames.copy() if axis is None else np.concatenate(frames.swapaxes(0, 1), axis)
        )


@dataclass
class ThroughInterface(Transform):
    """Shows the policy an interface's features, and turns its choices into actions.

    The actions are always computed from the true debts, even if `hides_debts` shows the policy
    zeros. Without `summary`, the policy sees the whole observation in place of the features.
    """

    interface: Interface
    summary: bool = True
    hides_debts: bool = False

    def shown(self, seen: np.ndarray, multipliers: LimitMultipliers) -> np.ndarray:
        seen = without_debts(self.interface.scenario, seen) if self.hides_debts else seen
        return self.interface.features(seen, multipliers) if self.summary else seen.copy()

    def play(self, seen: np.ndarray, turn: Turn, policy: BatchFunction) -> np.ndarray:
        true, debts = np.array(seen, np.float32), layout_of(self.interface.scenario).debts
        true[:, debts] = turn.observations[:, debts]
        return self.interface.actions(
            true, policy(self.shown(seen, turn.multipliers)), turn.multipliers
        )
