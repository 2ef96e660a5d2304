"""The state that this package's wrappers in a stack share, chiefly the limits' multipliers."""

from collections.abc import Callable
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines.simulation.limits import Limits
from cvno_baselines.wrappers.stack.layers import (
    GymEnv,
    OwnWrapper,
    call_each,
    find_wrapper,
    has_singles,
)
from cvno_gym import Scenario
from cvno_gym.inner import NON_NEGATIVE, number_array

NOT_MODEL_FREE = (
    "the action wrappers and ChannelFeatures know the scenario's model, so they cannot be used "
    "with LagrangianReward(model_free=True)"
)


class StackState(NamedTuple):
    """All that the wrappers of a stack tell each other."""

    multipliers: np.ndarray
    """The multiplier of each limit. Updates replace the array, so a user's log keeps old values."""
    backlog_penalty: float | None = None
    """The backlog penalty of the stack's `LagrangianReward`, if there is one.

    That wrapper hides the debts from the policy, so the stack's other wrappers must hide them too.
    """
    obeyed: bool = False
    """Whether an action wrapper acts on the multipliers."""
    provisional: bool = False
    """Whether the multipliers are only a default, which a base policy's multipliers may replace."""
    feature_space: gym.Space | None = None
    """The observation space of the outermost action wrapper or `ChannelFeatures`."""
    model_free: bool = False
    """Whether the stack's `LagrangianReward` keeps to the model-free track."""


class SharedState:
    """Holds the `StackState` of a stack.

    The environments inside a sync or async vector env may be in other processes, and so have a
    `SharedState` each. In that case `singles` is the vector env. `change` then sends the state to
    all its environments, and `fetch` takes the mean of their multipliers.
    """

    def __init__(self, stack: StackState, singles: gym.vector.VectorEnv | None = None) -> None:
        self.stack, self._singles = stack, singles

    def change(self, stack: StackState) -> None:
        self.stack = stack._replace(multipliers=np.array(stack.multipliers))
        if self._singles is not None:
            exchange_state(self._singles, self.stack)

    def fetch(self) -> None:
        if self._singles is not None:
            self.stack = self.stack._replace(multipliers=exchange_state(self._singles).multipliers)


def exchange_state(vector: object, stack: StackState | None = None) -> StackState:
    """Send `stack`, if given, to each environment of a vector env, and return their state.

    The result is the first environment's state, with the mean of all environments' multipliers.
    """
    each: list[StackState] = call_each(vector, MultiplierWrapper._exchange_state.__name__, stack)
    return each[0]._replace(multipliers=np.mean([own.multipliers for own in each], 0))


class MultiplierWrapper(OwnWrapper):
    """A wrapper with a multiplier per limit, shared with this package's wrappers in its stack."""

    _scenario: Scenario

    def _join_stack(
        self, env: GymEnv, collision_prices: ArrayLike | None, usual: Callable[[], np.ndarray]
    ) -> None:
        """Share the multipliers of the wrappers inside, or start at `usual()` if there are none."""
        self._limits, base = Limits(self._scenario), env.unwrapped
        exchange = MultiplierWrapper._exchange_state.__name__
        if inner := find_wrapper(env, MultiplierWrapper):
            self._shared: SharedState = inner._shared
        elif has_singles(base) and all(call_each(base, "has_wrapper_attr", exchange)):
            self._shared = SharedState(exchange_state(base), base)
        else:
            multipliers = usual() if collision_prices is None else np.zeros(len(self._limits))
            self._shared = SharedState(StackState(multipliers.copy(), provisional=True))
        if self._stack.model_free:
            raise ValueError(NOT_MODEL_FREE)
        if collision_prices is not None:
            self.collision_prices = collision_prices

    @property
    def collision_prices(self) -> np.ndarray:
        """The multiplier of each channel's collision limit. Set it to run your own Lagrangian."""
        return self._stack.multipliers[: self._limits.channels]

    @collision_prices.setter
    def collision_prices(self, multipliers: ArrayLike) -> None:
        self._set_part("collision_prices", slice(self._limits.channels), multipliers)

    @property
    def drop_prices(self) -> np.ndarray:
        """The multiplier of each area's drop limit, per expired packet. Empty without deadlines."""
        return self._stack.multipliers[self._limits.drops]

    @drop_prices.setter
    def drop_prices(self, multipliers: ArrayLike) -> None:
        self._set_part("drop_prices", self._limits.drops, multipliers)

    @property
    def extra_prices(self) -> np.ndarray:
        """The multiplier per unit of each extra limit, in the order of `extra_limit_names`."""
        return self._stack.multipliers[self._limits.extras]

    @extra_prices.setter
    def extra_prices(self, multipliers: ArrayLike) -> None:
        self._set_part("extra_prices", self._limits.extras, multipliers)

    def _set_part(self, name: str, part: slice, given: ArrayLike) -> None:
        multipliers = self._stack.multipliers.copy()
        multipliers[part] = number_array(name, given, multipliers[part].shape, NON_NEGATIVE)
        self._set_multipliers(multipliers)

    @property
    def _stack(self) -> StackState:
        return self._shared.stack

    def _set_multipliers(self, multipliers: np.ndarray) -> None:
        self._shared.change(self._stack._replace(multipliers=multipliers, provisional=False))

    def _starting_multipliers(self) -> np.ndarray:
        """Return the multipliers that an agent's calibration starts from.

        They are the stack's, except that collision multipliers start at 0 if no kinds are hidden.
        """
        multipliers = self._stack.multipliers.copy()
        if not self._scenario.hidden:
            multipliers[: self._limits.channels] = 0
        return multipliers

    def _exchange_state(self, stack: StackState | None) -> StackState:
        if stack is not None:
            self._shared.change(stack)
        return self._stack
