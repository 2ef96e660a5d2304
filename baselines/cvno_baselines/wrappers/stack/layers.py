"""The layers of a wrapped or vector environment, of Gymnasium or of Stable-Baselines3."""

from typing import Any, SupportsFloat, TypeGuard, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv

from cvno_baselines.environment import layers
from cvno_baselines.learned.transforms import Transform
from cvno_gym.inner import independent_copy

GymEnv = gym.Env | VectorEnv
Info = dict[str, Any]
ResetResult = tuple[np.ndarray, Info]
StepResult = tuple[np.ndarray, SupportsFloat, bool, bool, Info]
VectorStepResult = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]
Seeds = Any  # A seed, or a list. Gymnasium's own annotation leaves the list out.
Wanted = TypeVar("Wanted")

_TUNED_START = "_tuned_start"


class OwnWrapper:
    """The base class of this package's wrappers, single or vector."""

    __copy__ = independent_copy

    def _transforms(self) -> list[Transform]:
        """Return the transforms that an agent must apply in this wrapper's place."""
        raise NotImplementedError


def find_wrapper(env: GymEnv, kind: type[Wanted]) -> Wanted | None:
    """Return the outermost wrapper of class `kind`, without looking inside a vector env."""
    while isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        if isinstance(env, kind):
            return env
        env = env.env
    return None


def single_spaces(env: GymEnv) -> tuple[gym.Space, gym.Space]:
    """Return the observation and action space of one environment."""
    if isinstance(env, VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def without_numpy_types(**arguments: object) -> Info:
    """Return arguments without NumPy's types, which a wrapper's spec could not store as JSON."""
    return {name: np.asarray(value).tolist() for name, value in arguments.items()}


def has_singles(env: object) -> TypeGuard[SyncVectorEnv | AsyncVectorEnv]:
    """Say whether `env` is a Gymnasium vector env that is made of single environments."""
    return isinstance(env, SyncVectorEnv | AsyncVectorEnv)


def call_each(vector: object, method: str, *arguments: object) -> list:
    """Call a method in each environment of a vector env, in whichever process that is."""
    call = getattr(vector, "call" if has_singles(vector) else "env_method")
    return list(call(method, *arguments))


def has_tuned_start(env: GymEnv) -> bool:
    """Say whether any layer knows that the learner starts from a tuned controller."""
    if any(getattr(layer, _TUNED_START, False) for layer in layers(env)):
        return True
    base = env.unwrapped
    return _singles_have(base, _TUNED_START) and any(call_each(base, _TUNED_START))


def tell_of_tuned_start(env: GymEnv) -> None:
    """Tell the learning logs in a stack that a wrapper around them starts from a controller."""
    for layer in layers(env):
        if hasattr(layer, _TUNED_START):
            setattr(layer, _TUNED_START, True)
    if _singles_have(env.unwrapped, _TUNED_START):
        call_each(env.unwrapped, "set_wrapper_attr", _TUNED_START, True)


def _singles_have(base: object, name: str) -> bool:
    return has_singles(base) and all(call_each(base, "has_wrapper_attr", name))
