"""The layers of a wrapped or vector environment, of Gymnasium or of Stable-Baselines3."""

import re
from typing import Any, ClassVar, SupportsFloat, TypeGuard, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv

from cvno_baselines.environment import is_remote, layers
from cvno_baselines.learned.transforms import Transform
from cvno_gym import CVNOEnv
from cvno_gym.inner import VecEnv, independent_copy, is_our_module

GymEnv = gym.Env | VectorEnv
Info = dict[str, Any]
ResetResult = tuple[np.ndarray, Info]
StepResult = tuple[np.ndarray, SupportsFloat, bool, bool, Info]
VectorStepResult = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]
Seeds = Any  # A seed, or a list. Gymnasium's own annotation leaves the list out.
Wanted = TypeVar("Wanted")

PASSIVE = {
    *("CVNOEnv", "CVNOVectorEnv", "SB3VecEnv", "SyncVectorEnv", "AsyncVectorEnv", "DummyVecEnv"),
    *("SubprocVecEnv", "TimeLimit", "Autoreset", "PassiveEnvChecker", "OrderEnforcing"),
    *("RecordEpisodeStatistics", "Monitor", "VecMonitor", "VecCheckNan", "DictInfoToList"),
    *("RenderCollection", "RecordVideo", "HumanRendering", "VecVideoRecorder"),
    *("VersusEnv", "VersusVectorEnv", "_Competition", "NormalizeReward"),
    *("LearningLog", "VectorLearningLog"),
}
"""The layers that change neither observations nor actions, nor what a reward is paid for."""
_TUNED_START = "_tuned_start"
_UNSEEN = {*PASSIVE, "TransformReward", "ClipReward"}


class OwnWrapper:
    """The base class of this package's wrappers, single or vector."""

    _names: ClassVar[set[str]] = set()
    """The names of this package's wrapper classes. Other processes report wrappers only by name."""
    __copy__ = independent_copy

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if is_our_module(cls.__module__):
            cls._names.add(cls.__name__)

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


def name_of(layer: object) -> str:
    """Return the layer's class name, with its module unless it is ours, Gymnasium's or SB3's."""
    kind = type(layer)
    known = is_our_module(kind.__module__) or kind.__module__.startswith(
        ("gymnasium.", "stable_baselines3.")
    )
    return kind.__name__ if known else f"{kind.__module__}.{kind.__name__}"


def overrides_step(layer: object) -> bool:
    """Say whether a user's subclass of one of our classes overrides `step` or `reset`."""
    return not all(is_our_module(getattr(layer, name).__module__) for name in ("step", "reset"))


def is_seen(layer: object) -> bool:
    """Say whether a policy could tell that this layer is there, other than by its rewards."""
    if name_of(layer) == "VecNormalize":
        return vars(layer)["norm_obs"]
    harmless = (CVNOEnv.step, gym.RewardWrapper.step, gym.vector.VectorRewardWrapper.step)
    return name_of(layer) not in _UNSEEN and getattr(type(layer), "step", None) not in harmless


def remote_names(remote: VecEnv) -> list[str]:
    """Name the classes of the first worker's wrappers from the outside in, and of its env last."""
    return re.findall(r"<(\w+)(?=<| instance>)", call_each(remote, "__str__")[0])


def seen_remotely(remote: VecEnv) -> list[str]:
    """Name the first worker's wrappers that a policy could notice, other than by its rewards."""
    return [name for name in remote_names(remote)[:-1] if name not in _UNSEEN]


def seen_names(env: object) -> list[str]:
    found = list(layers(env))
    names = [type(layer).__name__ for layer in found if is_seen(layer)]
    return names + (seen_remotely(found[-1]) if found and is_remote(found[-1]) else [])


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
