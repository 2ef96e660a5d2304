"""The layers of a wrapped or vector environment, of Gymnasium or of Stable-Baselines3."""

import re
from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from cvno_gym import CVNOEnv
from cvno_gym.inner import AnyEnv

_UNSEEN = {
    *("CVNOEnv", "CVNOVectorEnv", "SB3VecEnv", "SyncVectorEnv", "AsyncVectorEnv", "DummyVecEnv"),
    *("SubprocVecEnv", "TimeLimit", "Autoreset", "PassiveEnvChecker", "OrderEnforcing"),
    *("RecordEpisodeStatistics", "Monitor", "VecMonitor", "VecCheckNan", "DictInfoToList"),
    *("RenderCollection", "RecordVideo", "HumanRendering", "VecVideoRecorder"),
    *("NormalizeReward", "TransformReward", "ClipReward"),
}
"""The layers that change neither observations nor actions."""


def layers(env: Any) -> Iterator[Any]:
    """Yield the layers from the outside in, following the first of several environments.

    It ends at a vector env whose environments are in other processes.
    """
    while env is not None:
        yield env
        parts = getattr(env, "__dict__", {})
        env = parts.get("venv", parts.get("env", parts.get("envs", [None])[0]))


def name_of(layer: Any) -> str:
    """Return the class's name if it is ours or a library's, and else its whole path."""
    kind = type(layer)
    known = kind.__module__.startswith(("cvno_", "gymnasium.", "stable_baselines3."))
    return kind.__name__ if known else f"{kind.__module__}.{kind.__name__}"


def is_seen(layer: Any) -> bool:
    """Say whether a policy could tell that this layer is there, other than by its rewards."""
    if name_of(layer) == "VecNormalize":
        return layer.norm_obs
    harmless = (CVNOEnv.step, gym.RewardWrapper.step, gym.vector.VectorRewardWrapper.step)
    return name_of(layer) not in _UNSEEN and type(layer).step not in harmless


def is_remote(layer: AnyEnv) -> bool:
    return name_of(layer) in ("AsyncVectorEnv", "SubprocVecEnv")


def seen_remotely(remote: Any) -> list[str]:
    """Name the wrappers in the first worker that a policy could tell, from the outside in."""
    call = remote.call if name_of(remote) == "AsyncVectorEnv" else remote.env_method
    names = re.findall(r"<(\w+)(?=<\w)", call("__str__")[0].partition("<CVNO-")[0])
    return [name for name in names if name not in _UNSEEN]


def seen_names(env: Any) -> list[str]:
    found = [layer for layer in layers(env) if hasattr(layer, "step")]
    names = [type(layer).__name__ for layer in found if is_seen(layer)]
    return names + (seen_remotely(found[-1]) if found and is_remote(found[-1]) else [])


def ask(env: Any, name: str, *arguments: Any) -> list[Any]:
    """Call a method of the outermost layer that has it, in each environment. Return the results.

    An attribute that is no method is read instead. If no layer has it, the list is empty.
    """
    for layer in layers(env):
        if name in getattr(layer, "__dict__", ()) or hasattr(type(layer), name):
            found = getattr(layer, name)
            return [found(*arguments) if callable(found) else found]
        if isinstance(layer, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
            everywhere = all(layer.call("has_wrapper_attr", name))
            return list(layer.call(name, *arguments)) if everywhere else []
        if name_of(layer) == "SubprocVecEnv" and layer.has_attr(name):
            return layer.get_attr(name)  # No wrapper of ours lies around it, to call a method.
    return []
