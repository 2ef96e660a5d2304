"""The native vector environment as a Stable-Baselines3 `VecEnv`. Needs the extra `[train]`."""

import copy
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv

from cvno_gym.engine.arguments import require_changeable
from cvno_gym.scenario import Scenario
from cvno_gym.slot.layout import warn_of_other_meanings
from cvno_gym.system.optional_dependency import needs_extra

with needs_extra("train", "SB3VecEnv"):
    from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

_NOT_STEP_INFO = ("final_obs", "final_info")


class SB3VecEnv(VecEnv):
    """Adapts a vector env, wrapped or not, to Stable-Baselines3's rules.

    An episode's last step returns the next episode's first observation, and puts the final
    observation in `info["terminal_observation"]`. Seeds and options apply to the next `reset` only.

    `get_attr`, `set_attr` and `env_method` reach the single environments of a sync or async env,
    and otherwise the vector env and its wrappers. Only a sync env lets the last two pick some by
    `indices`.

    Args:
        env: A vector env from `gym.make_vec`, in any autoreset mode.
        info_keys: The entries to copy into each environment's info; by default all of them. One
            dict per environment costs more than the slot itself, so training is faster with `()`.
            A monitor's `episode` is always copied.

    Attributes:
        batch_info: The last step's whole info, as arrays over the environments.
    """

    def __init__(self, env: VectorEnv, info_keys: Sequence[str] | None = None) -> None:
        if not isinstance(env, VectorEnv):
            raise TypeError(f"SB3VecEnv takes a vector env from gym.make_vec, not {env!r}")
        self.env = env
        self.batch_info: dict[str, Any] = {}
        self._info_keys = info_keys
        self._has_singles = isinstance(env.unwrapped, SyncVectorEnv | AsyncVectorEnv)
        # Sync and async envs write their mode into metadata that others of their id share.
        mode = getattr(env.unwrapped, "autoreset_mode", None) or env.metadata["autoreset_mode"]
        self._resets_itself = mode is AutoresetMode.SAME_STEP
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        if self._singles_have("scenario"):
            found = self.get_attr("scenario")
            warn_of_other_meanings([each for each in found if isinstance(each, Scenario)])

    def seed(self, seed: int | Sequence[int] | None = None) -> Sequence[int | None]:
        """Seed the next `reset`. Environment i gets `seed + i`, or entry i of a list."""
        if seed is None or isinstance(seed, int | np.integer):
            return super().seed(seed)
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be a number, or one per environment ({self.num_envs})")
        self._seeds = [int(entry) for entry in seed]
        return self._seeds

    def reset(self) -> np.ndarray:
        seeds: Any = self._seeds
        if any(self._options):  # The options may differ, so each environment is reset by itself.
            self.env.reset(seed=seeds if None in seeds else 0)
            for env, options in enumerate(self._options):
                mask = np.arange(self.num_envs) == env
                observations = self._reset(mask, seeds, options)
        else:
            observations, info = self.env.reset(seed=seeds)
            observations, self.reset_infos = copy.deepcopy(observations), self._split(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        # The inner env may reuse its arrays, as one with `copy=False` does.
        observations, done = copy.deepcopy(observations), terminated | truncated
        last = observations
        ended = done.nonzero()[0]
        if len(ended) and self._resets_itself:
            self._keep_reset_infos(info, done)
            last, info = info["final_obs"], _with_final(info, info["final_info"], done)
        elif len(ended):
            info = copy.deepcopy(info)  # A wrapper's reset may clear arrays that it has given out.
            observations = self._reset(done, None, {})
        self.batch_info, infos = info, self._split(info)
        for entry, cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            entry["TimeLimit.truncated"] = cut_short
        for env in ended:
            infos[env]["terminal_observation"] = last[env]
        if "episode" in info and self._info_keys is not None:  # Monitors are always heard.
            _spread(info, "episode", infos)
        return observations, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        frames: Any = self.env.render()
        return list(frames)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if self._singles_have(attr_name):
            values = self._call_singles(None, "get_wrapper_attr", attr_name)
        else:
            values = [getattr(self._owner(attr_name), attr_name)] * self.num_envs
        return [values[env] for env in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        require_changeable(attr_name)  # An error in another process would end that process.
        owner = self._owner(attr_name)
        if self._singles_have(attr_name) or (self._has_singles and not hasattr(owner, attr_name)):
            self._call_singles(indices, "set_wrapper_attr", attr_name, value)
        else:
            self._require_all(indices)
            setattr(owner, attr_name, value)

    def env_method(
        self,
        method_name: str,
        *method_args: object,
        indices: VecEnvIndices = None,
        **method_kwargs: object,
    ) -> list[Any]:
        """Call a method of each environment, or else call the vector env's method once for all."""
        if self._singles_have(method_name):
            return self._call_singles(indices, method_name, *method_args, **method_kwargs)
        self._require_all(indices)
        method = getattr(self._owner(method_name), method_name)
        return [method(*method_args, **method_kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Say for each environment whether it, or the vector env, has a wrapper of that class."""
        vector: Any = self.env.unwrapped
        if isinstance(vector, AsyncVectorEnv):  # Other processes tell only their wrappers' names.
            names = _names_of(wrapper_class)
            found = [not names.isdisjoint(text.split("<")[:-1]) for text in vector.call("__str__")]
        elif isinstance(vector, SyncVectorEnv):
            found = [_is_wrapped(single, wrapper_class) for single in vector.envs]
        else:
            found = [False] * self.num_envs
        as_a_whole = _is_wrapped(self.env, wrapper_class)
        return [as_a_whole or found[env] for env in self._get_indices(indices)]

    def _reset(self, mask: np.ndarray, seeds: Any, options: dict[str, Any]) -> np.ndarray:
        observations, info = self.env.reset(seed=seeds, options={**options, "reset_mask": mask})
        self._keep_reset_infos(info, mask)
        return copy.deepcopy(observations)

    def _keep_reset_infos(self, info: dict[str, Any], mask: np.ndarray) -> None:
        infos = self._split(info)
        for env in mask.nonzero()[0]:
            self.reset_infos[env] = infos[env]

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key in _step_keys(info) if self._info_keys is None else self._info_keys:
            if (
                key in info or not self._has_singles
            ):  # Their wrappers may add it to some steps only.
                _spread(info, key, infos)
        return infos

    def _owner(self, name: str) -> VectorEnv:
        """Return the outermost wrapper that has this attribute, or else the vector env itself."""
        env = self.env
        while not hasattr(env, name) and hasattr(env, "env"):
            env = env.env
        return env

    def _singles_have(self, name: str) -> bool:
        return self._has_singles and any(self._call_singles(None, "has_wrapper_attr", name))

    def _call_singles(
        self, indices: VecEnvIndices, method: str, /, *args: object, **kwargs: object
    ) -> list[Any]:
        vector: Any = self.env.unwrapped
        if isinstance(vector, SyncVectorEnv):
            singles = (vector.envs[env] for env in self._get_indices(indices))
            return [single.get_wrapper_attr(method)(*args, **kwargs) for single in singles]
        self._require_all(indices)
        return list(vector.call(method, *args, **kwargs))

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError(
                "this applies to all environments or to none, unless they are sync ones"
            )


def _is_wrapped(env: Any, wrapper_class: type) -> bool:
    while env is not env.unwrapped:
        if isinstance(env, wrapper_class):
            return True
        env = env.env
    return False


def _names_of(kind: type) -> set[str]:
    return {kind.__name__}.union(*map(_names_of, kind.__subclasses__()))


def _step_keys(info: dict[str, Any]) -> list[str]:
    return [
        key
        for key, values in info.items()
        if not (key[:1] == "_" and key[1:] in info)
        and isinstance(values, (np.ndarray, dict))
        and key not in _NOT_STEP_INFO
    ]


def _spread(info: dict[str, Any], key: str, infos: list[dict[str, Any]]) -> None:
    """Copy an entry of a batch's info to each environment that has it, by Gymnasium's mask."""
    values, mask = info[key], info.get(f"_{key}")
    if isinstance(values, dict):
        nested, values = values, [{} for _ in infos]
        for inner in _step_keys(nested):
            _spread(nested, inner, values)
    elif values.ndim == 1:
        values = values.tolist()
    else:
        values = values.copy()  # A wrapper may reuse its array.
    pairs: Iterable[Any] = zip(infos, values, strict=False)
    if mask is not None and np.count_nonzero(mask) < len(mask):
        pairs = compress(pairs, mask)
    for entry, value in pairs:
        entry[key] = value


def _with_final(info: dict[str, Any], final: dict[str, Any], done: np.ndarray) -> dict[str, Any]:
    """Put the last step's info back where a same-step reset has replaced it."""
    merged = dict(info)
    for key in _step_keys(final):
        ended = done & final.get(f"_{key}", True)
        if key not in info:
            merged[key], merged[f"_{key}"] = final[key], ended
            continue
        if isinstance(final[key], dict):
            merged[key] = _with_final(info[key], final[key], ended)
        else:
            merged[key] = info[key].astype(np.result_type(info[key], final[key]))
            merged[key][ended] = final[key][ended]
        merged[f"_{key}"] = ended | info.get(f"_{key}", True)
    return merged
