"""The layers of a wrapped or vector environment, of Gymnasium or of Stable-Baselines3."""

import re
from collections.abc import Iterator
from typing import Any, SupportsFloat, TypeGuard, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv

from cvno_baselines.learned.transforms import Transform
from cvno_gym import CVNOEnv
from cvno_gym.inner import VecEnv, independent_copy

GymEnv = gym.Env | VectorEnv
Info = dict[str, Any]
Start = tuple[np.ndarray, Info]
Step = tuple[np.ndarray, SupportsFloat, bool, bool, Info]
VectorStep = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]
Seeds = Any  # One, or a list. Gymnasium's own annotation leaves the list out.
Wanted = TypeVar("Wanted")

_UNSEEN = {
    *("CVNOEnv", "CVNOVectorEnv", "SB3VecEnv", "SyncVectorEnv", "AsyncVectorEnv", "DummyVecEnv"),
    *("SubprocVecEnv", "TimeLimit", "Autoreset", "PassiveEnvChecker", "OrderEnforcing"),
    *("RecordEpisodeStatistics", "Monitor", "VecMonitor", "VecCheckNan", "DictInfoToList"),
    *("RenderCollection", "RecordVideo", "HumanRendering", "VecVideoRecorder"),
    *("NormalizeReward", "TransformReward", "ClipReward"),
}
"""The layers that change neither observations nor actions."""


class OwnWrapper:
    """A wrapper of this package, single or vector."""

    __copy__ = independent_copy

    def _transforms(self) -> list[Transform]:
        """Return what an agent must do in this wrapper's place."""
        raise NotImplementedError


def layers(env: object) -> Iterator[object]:
    """Yield the layers from the outside in, following the first of several environments.

    It ends at a vector env whose environments are in other processes.
    """
    while hasattr(env, "step"):
        yield env
        parts = vars(env)
        env = parts.get("venv", parts.get("env", parts.get("envs", [None])[0]))


def find_wrapper(env: GymEnv, kind: type[Wanted]) -> Wanted | None:
    """Return the outermost wrapper of this class. It does not look inside a vector env."""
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


def has_singles(env: object) -> TypeGuard[SyncVectorEnv | AsyncVectorEnv]:
    return isinstance(env, SyncVectorEnv | AsyncVectorEnv)


def call_each(vector: object, method: str, *arguments: object) -> list:
    """Call a method in each environment of a vector env, in whichever process that is."""
    call = getattr(vector, "call" if has_singles(vector) else "env_method")
    return list(call(method, *arguments))


def name_of(layer: object) -> str:
    """Return the class's name if it is ours or a library's, and else its whole path."""
    kind = type(layer)
    known = kind.__module__.startswith(("cvno_", "gymnasium.", "stable_baselines3."))
    return kind.__name__ if known else f"{kind.__module__}.{kind.__name__}"


def overrides_step(layer: object) -> bool:
    """Say whether its `step` is a user's own, and not one of this project."""
    return not getattr(layer, "step", None).__module__.startswith("cvno_")


def is_seen(layer: object) -> bool:
    """Say whether a policy could tell that this layer is there, other than by its rewards."""
    if name_of(layer) == "VecNormalize":
        return vars(layer)["norm_obs"]
    harmless = (CVNOEnv.step, gym.RewardWrapper.step, gym.vector.VectorRewardWrapper.step)
    return name_of(layer) not in _UNSEEN and getattr(type(layer), "step", None) not in harmless


def is_remote(layer: object) -> TypeGuard[VecEnv]:
    return name_of(layer) in ("AsyncVectorEnv", "SubprocVecEnv")


def seen_remotely(remote: VecEnv) -> list[str]:
    """Name the wrappers in the first worker that a policy could tell, from the outside in."""
    names = re.findall(r"<(\w+)(?=<\w)", call_each(remote, "__str__")[0].partition("<CVNO-")[0])
    return [name for name in names if name not in _UNSEEN]


def seen_names(env: object) -> list[str]:
    found = list(layers(env))
    names = [type(layer).__name__ for layer in found if is_seen(layer)]
    return names + (seen_remotely(found[-1]) if found and is_remote(found[-1]) else [])
