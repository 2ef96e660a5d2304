"""What each layer of a user's environment does, and the transform that does it in an agent."""

import pkgutil
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, NoReturn

import gymnasium as gym
import numpy as np

from cvno_baselines.agent import batch_of, rows_of
from cvno_baselines.environment import first_scenario, is_remote, layers
from cvno_baselines.learned.transforms import FrameStack, OnActions, OnObservations, Transform
from cvno_baselines.simulation.limits import MULTIPLIER_NAMES
from cvno_baselines.wrappers.base import MultiplierWrapper, OwnWrapper, has_singles, mean_state
from cvno_baselines.wrappers.stack.replay import try_out
from cvno_baselines.wrappers.versus import plain_env
from cvno_gym import CVNOEnv, CVNOVectorEnv
from cvno_gym.presets import ScenarioSource, VecEnv
from cvno_gym.scenario import FIELDS
from cvno_gym.system.source import is_our_module

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "pettingzoo.")
_ONLY_WATCHING = {
    *("TimeLimit", "Autoreset", "PassiveEnvChecker", "OrderEnforcing", "DictInfoToList"),
    *("RecordEpisodeStatistics", "Monitor", "VecMonitor", "VecCheckNan", "RenderCollection"),
    *("RecordVideo", "HumanRendering", "VecVideoRecorder", "LearningLog", "VectorLearningLog"),
}
"""The wrappers that are known to change nothing. A trial of one might write a file."""
_REWARD_WRAPPERS = gym.RewardWrapper, gym.vector.VectorRewardWrapper
_NO_SETTINGS = {*FIELDS, *MULTIPLIER_NAMES, "backlog_penalty", "collision_penalty", "drop_penalty"}


class Effect(NamedTuple):
    """What a layer does: to observations and actions, by its `transforms`, and to rewards."""

    layer: object
    transforms: list[Transform]
    changes_rewards: bool = False


def effects_of(env: ScenarioSource | None) -> list[Effect]:
    """Return the effect of each layer from the environment outwards, or refuse one by its name."""
    require_plain_task(env)
    return [_effect_of(layer) for layer in reversed([*_local_layers(env)])]


def require_plain_task(env: ScenarioSource | None) -> None:
    """Refuse an environment that seems to play another task than its scenario describes."""
    for layer in layers(env):
        name = type(layer).__name__
        if isinstance(layer, CVNOEnv | CVNOVectorEnv) and _overrides_step(layer):
            raise ValueError(
                f"{name} has a step or reset of its own, which the benchmark cannot play: describe "
                "the change by the scenario's fields, such as extra_costs or process"
            )
        if not _is_a_users(layer) and (settings := vars(layer).keys() & _NO_SETTINGS):
            raise ValueError(
                f"{min(settings)} was set on the wrapper {name}, where it has no effect: give "
                "gym.make a field or a penalty, and set prices by set_wrapper_attr"
            )


def refuse_wrappers(env: ScenarioSource | None, who: str) -> None:
    """Refuse any wrapper that changes something, since `who` would play without it."""
    for layer, transforms, changes_rewards in effects_of(env):
        if transforms or changes_rewards:
            raise ValueError(
                f"{who} would leave out the wrapper {type(layer).__name__}: give it the "
                "environment without that"
            )


def notes_on_rewards(env: ScenarioSource | None) -> list[str]:
    """Return a note for each reward wrapper of a user's, which no score is changed by."""
    return [
        f"the score leaves out what {type(layer).__name__} does to the reward: a cost that is part "
        "of the task goes in extra_costs"
        for layer in layers(env)
        if isinstance(layer, _REWARD_WRAPPERS)
    ]


def _effect_of(layer: Any) -> Effect:
    name = type(layer).__name__
    if hasattr(type(layer), "action_masks") or "action_masks" in vars(layer):
        _refuse(name, "its action masks would not reach the policy")
    if isinstance(layer, OwnWrapper):
        if _overrides_step(layer):
            _refuse(name, "it has a step or reset of its own. Put that in a wrapper by itself")
        return Effect(layer, layer._transforms(), hasattr(layer, "backlog_penalty"))
    is_wrapper = isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper) or "venv" in vars(layer)
    if not is_wrapper and _is_a_users(layer) and "env" in vars(layer):
        _refuse(name, "it is no wrapper of Gymnasium or Stable-Baselines3")
    if not is_wrapper or (name in _ONLY_WATCHING and not _is_a_users(layer)):
        return Effect(layer, [])
    if not _is_a_users(layer) and (known := _library_effect(layer)):
        return known
    try:
        replay, changes_rewards = try_out(layer)
    except Exception as error:
        _refuse(
            name, f"{error}" if type(error) is ValueError else f"in a trial it raised {error!r}"
        )
    return Effect(layer, [] if replay is None else [replay], changes_rewards)


def _library_effect(layer: Any) -> Effect | None:
    """Return the effect of a library's wrapper, if that can work on a whole batch at once."""
    name, single = type(layer).__name__, vars(layer).get("wrapper", layer)
    if name == "VecNormalize" and not layer.norm_obs:
        return Effect(layer, [], layer.norm_reward)
    if name in ("NormalizeObservation", "VecNormalize"):  # The statistics stay as they are now.
        mean, spread = layer.obs_rms.mean.copy(), np.sqrt(layer.obs_rms.var + layer.epsilon)
        most = layer.clip_obs if name == "VecNormalize" else np.inf
        return Effect(layer, [OnObservations(partial(_normalized, mean, spread, most))])
    if name == "FrameStackObservation":
        padding = None if layer.padding_type == "reset" else layer.padding_value
        return Effect(layer, [FrameStack(layer.stack_size, padding)])
    if name == "VecFrameStack":
        stacked = layer.stacked_obs
        return Effect(layer, [FrameStack(stacked.n_stack, 0, stacked.stack_dimension)])
    if isinstance(single, gym.wrappers.TransformObservation):
        return Effect(layer, [OnObservations(partial(_row_by_row, single.func))])
    if isinstance(single, gym.wrappers.TransformAction):
        return Effect(layer, [OnActions(partial(_row_by_row, single.func))])
    if isinstance(layer, gym.wrappers.vector.TransformObservation):
        return Effect(layer, [OnObservations(layer.func)])
    if isinstance(layer, gym.wrappers.vector.TransformAction):
        return Effect(layer, [OnActions(layer.func)])
    return None


def _row_by_row(function: Callable[[np.ndarray], object], batch: np.ndarray) -> np.ndarray:
    return batch_of(map(function, rows_of(batch)))


def _normalized(mean: np.ndarray, spread: np.ndarray, most: float, seen: np.ndarray) -> np.ndarray:
    return np.clip((seen - mean) / spread, -most, most).astype(np.float32)


def _local_layers(env: ScenarioSource | None) -> Iterator[object]:
    for layer in layers(env):
        if not is_remote(layer):
            yield layer
        elif not getattr(layer, "closed", False):
            yield from layers(_local_copy(layer))


def _local_copy(remote: VecEnv) -> gym.Env:
    """Rebuild the first worker's wrappers in this process, with the state that they learned.

    A worker ends if it is asked for what it cannot pickle, such as a spec that holds a lambda. So
    its wrappers' names are read first.
    """
    call_each = getattr(remote, "call" if has_singles(remote) else "env_method")
    printed = re.findall(r"<(\w+)(?=<| instance>)", call_each("__str__")[0])
    names = [name for name in printed[:-1] if name not in _ONLY_WATCHING]
    why = "it is in another process. Give an environment of this process with the same wrappers"
    for name in names:
        if name.startswith("Transform") or names.count(name) > 1:
            _refuse(name, why)
    env: gym.Env = plain_env(first_scenario(remote))
    spec = remote.get_attr("spec")[0] if names else None
    wrappers = {wrapper.name: wrapper for wrapper in spec.additional_wrappers} if spec else {}
    for name in reversed(names):
        if name not in wrappers or wrappers[name].kwargs is None:
            _refuse(name, why)
        env = pkgutil.resolve_name(wrappers[name].entry_point)(env, **wrappers[name].kwargs)
        if hasattr(env, "obs_rms"):
            env.obs_rms = remote.get_attr("obs_rms")[0]
        if isinstance(env, MultiplierWrapper):
            env._receive(mean_state(remote))
    return env


def _is_a_users(layer: object) -> bool:
    module = type(layer).__module__
    return not (is_our_module(module) or module.startswith(_LIBRARIES))


def _overrides_step(layer: object) -> bool:
    """Say whether a user's subclass of one of our classes overrides `step` or `reset`."""
    return not all(is_our_module(getattr(layer, name).__module__) for name in ("step", "reset"))


def _refuse(wrapper: str, reason: str) -> NoReturn:
    raise ValueError(f"the wrapper {wrapper} cannot be played as it was in training: {reason}")
