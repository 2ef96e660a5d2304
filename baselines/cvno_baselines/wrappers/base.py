"""The bases of this package's wrappers, and the multipliers that the wrappers of a stack share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, SupportsFloat, TypeGuard

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv
from numpy.typing import ArrayLike

from cvno_baselines.environment import layers
from cvno_baselines.learned.transforms import Transform
from cvno_baselines.simulation.limits import Limits
from cvno_gym import scenario_of
from cvno_gym.guards.checks import NON_NEGATIVE, number_array
from cvno_gym.system.lock import independent_copy

GymEnv = gym.Env | VectorEnv
Info = dict[str, Any]
ResetResult = tuple[np.ndarray, Info]
StepResult = tuple[np.ndarray, SupportsFloat, bool, bool, Info]
VectorStepResult = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]
Seeds = Any  # A seed, or a list. Gymnasium's own annotation leaves the list out.

NOT_MODEL_FREE = (
    "Beliefs, ChannelFeatures and the action wrappers know the scenario's model, so they cannot be "
    "used with LagrangianReward(model_free=True)"
)


def single_spaces(env: GymEnv) -> tuple[gym.Space, gym.Space]:
    """Return the observation and action space of one environment."""
    if isinstance(env, VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def has_singles(env: object) -> TypeGuard[SyncVectorEnv | AsyncVectorEnv]:
    """Say whether `env` is a Gymnasium vector env that is made of single environments."""
    return isinstance(env, SyncVectorEnv | AsyncVectorEnv)


def of_each_single(env: GymEnv, name: str) -> list[Any]:
    """Return an attribute of each single environment inside `env`, if all of them have it."""
    base = env.unwrapped
    if has_singles(base) and all(base.call("has_wrapper_attr", name)):
        return list(base.get_attr(name))
    return []


def is_model_free(env: GymEnv) -> bool:
    """Say whether any layer of `env`, in any process, is a model-free `LagrangianReward`."""
    shared = [vars(layer).get("_shared") for layer in layers(env)] + of_each_single(env, "_shared")
    return any(isinstance(state, SharedState) and state.model_free for state in shared)


def without_numpy_types(**arguments: object) -> Info:
    """Return arguments without NumPy's types, which a wrapper's spec could not store as JSON."""
    return {name: np.asarray(value).tolist() for name, value in arguments.items()}


class OwnWrapper:
    """A mixin for a single or a vector wrapper. A single one's spec records its `arguments`."""

    env: Any
    """The environment to wrap."""
    __copy__ = independent_copy

    def __init__(self, env: GymEnv, **arguments: object) -> None:
        if isinstance(self, RecordConstructorArgs):
            RecordConstructorArgs.__init__(self, **without_numpy_types(**arguments))
        super().__init__(env)  # type: ignore[call-arg]  # That is Gymnasium's wrapper.
        self._scenario = scenario_of(env)

    def _transforms(self) -> list[Transform]:
        """Return the transforms that an agent must apply in this wrapper's place."""
        return []


@dataclass
class SharedState:
    """All that the wrappers of a stack tell each other."""

    multipliers: np.ndarray
    """The multiplier of each limit. Updates replace the array, so a user's log keeps old values."""
    provisional: bool = True
    """Whether the multipliers are only a default, which a base policy's multipliers may replace."""
    backlog_penalty: float | None = None
    """The backlog penalty of the stack's `LagrangianReward`, if there is one.

    That wrapper hides the debts from the policy, so the stack's other wrappers must hide them too.
    """
    obeyed: bool = False
    """Whether an action wrapper acts on the multipliers."""
    feature_space: gym.Space | None = None
    """The observation space of the outermost action wrapper or `ChannelFeatures`."""
    model_free: bool = False
    """Whether the stack's `LagrangianReward` keeps to the model-free track."""
    singles: SyncVectorEnv | AsyncVectorEnv | None = None
    """The stack's vector env, if its single environments each have a `SharedState` too."""

    def send(self) -> None:
        """Tell the single environments of a change, in whichever process they are."""
        if self.singles is not None:
            self.singles.call("_receive", replace(self, singles=None))

    def fetch(self) -> None:
        """Take on the mean of the single environments' multipliers."""
        if self.singles is not None:
            self.multipliers = mean_state(self.singles).multipliers


def mean_state(vector: Any) -> SharedState:
    """Return the first environment's state, with the mean of all environments' multipliers."""
    each = vector.get_attr("_shared")
    return replace(each[0], multipliers=np.mean([own.multipliers for own in each], 0))


class MultiplierWrapper(OwnWrapper):
    """A wrapper with a multiplier per limit, shared with this package's wrappers in its stack."""

    _shared: SharedState
    _knows_the_model = True

    def _join_stack(self, given: ArrayLike | None, usual: Callable[[], np.ndarray]) -> None:
        """Start from the collision prices `given`, or those of a wrapper inside, or `usual()`."""
        self._limits, base = Limits(self._scenario), self.env.unwrapped
        wrappers = takewhile(lambda layer: layer is not base, layers(self.env))
        if inner := [layer for layer in wrappers if isinstance(layer, MultiplierWrapper)]:
            self._shared = inner[0]._shared
        elif of_each_single(base, "_shared"):
            self._shared = replace(mean_state(base), singles=base)
        elif given is None:
            self._shared = SharedState(usual().copy())
        else:
            self._shared = SharedState(np.zeros(len(self._limits)))
        if self._shared.model_free and self._knows_the_model:
            raise ValueError(NOT_MODEL_FREE)
        if given is not None:
            self.collision_prices = given

    @property
    def collision_prices(self) -> np.ndarray:
        """The multiplier of each channel's collision limit. Set it to run your own Lagrangian."""
        return self._shared.multipliers[: self._limits.channels]

    @collision_prices.setter
    def collision_prices(self, multipliers: ArrayLike) -> None:
        self._set_part("collision_prices", slice(self._limits.channels), multipliers)

    @property
    def drop_prices(self) -> np.ndarray:
        """The multiplier of each area's drop limit, per expired packet. Empty without deadlines."""
        return self._shared.multipliers[self._limits.drops]

    @drop_prices.setter
    def drop_prices(self, multipliers: ArrayLike) -> None:
        self._set_part("drop_prices", self._limits.drops, multipliers)

    @property
    def extra_prices(self) -> np.ndarray:
        """The multiplier per unit of each extra limit, in the order of `extra_limit_names`."""
        return self._shared.multipliers[self._limits.extras]

    @extra_prices.setter
    def extra_prices(self, multipliers: ArrayLike) -> None:
        self._set_part("extra_prices", self._limits.extras, multipliers)

    def _set_part(self, name: str, part: slice, given: ArrayLike) -> None:
        multipliers = self._shared.multipliers.copy()
        multipliers[part] = number_array(name, given, multipliers[part].shape, NON_NEGATIVE)
        self._set_multipliers(multipliers)

    def _set_multipliers(self, multipliers: np.ndarray) -> None:
        self._shared.multipliers, self._shared.provisional = np.array(multipliers), False
        self._shared.send()

    def _receive(self, state: SharedState) -> None:
        vars(self._shared).update(vars(state))
