"""The stage of each wrapper of Gymnasium and Stable-Baselines3 that an agent can carry over."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cvno_baselines.stack.layers import name_of
from cvno_baselines.stack.stages import Stage

FUNCTIONS = {"TransformObservation", "TransformAction"}
"""They hold a function of the user's, which is taken to have no memory."""

_OF_OBSERVATIONS = {f"{verb}Observation" for verb in ("Flatten", "Reshape", "Rescale", "Dtype")}
_OF_ACTIONS = {"ClipAction", "RescaleAction", "DiscretizeAction"}


def library_stage(layer: Any) -> Stage | None:
    name = name_of(layer)
    if name in _STATEFUL:
        return _STATEFUL[name](layer)
    if name not in FUNCTIONS | _OF_OBSERVATIONS | _OF_ACTIONS:
        return None
    single, on_actions = getattr(layer, "wrapper", layer), name.endswith("Action")
    if hasattr(single, "num_envs"):
        function = layer.func
    else:
        function = partial(_row_by_row, single.action if on_actions else single.observation)
    return Stage(act=function) if on_actions else Stage(observe=function)


def _row_by_row(function: Callable[[Any], Any], batch: np.ndarray) -> np.ndarray:
    return np.array([function(row) for row in batch])


def _normalizing(layer: Any) -> Stage:
    """The statistics are copied, so they stay as they are now."""
    mean, spread = copy.copy(layer.obs_rms.mean), np.sqrt(layer.obs_rms.var + layer.epsilon)
    most = layer.clip_obs if name_of(layer) == "VecNormalize" else np.inf
    return Stage(observe=partial(_normalized, mean, spread, most))


def _normalized(mean: np.ndarray, spread: np.ndarray, most: float, seen: np.ndarray) -> np.ndarray:
    return np.clip((seen - mean) / spread, -most, most).astype(np.float32)


def _gymnasium_stack(layer: Any) -> Stage:
    padding = None if layer.padding_type == "reset" else layer.padding_value
    return Stage(remember=partial(_stacked, layer.stack_size, padding, None))


def _sb3_stack(layer: Any) -> Stage:
    frames = layer.stacked_obs
    return Stage(remember=partial(_stacked, frames.n_stack, 0, frames.stack_dimension))


def _stacked(
    size: int, padding: Any, axis: int | None, seen: np.ndarray, frames: Any, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the last frames on a new axis, or join them on `axis`. `padding=None` repeats."""
    frames = np.stack([seen] * size, 1) if frames is None else np.roll(frames, -1, 1)
    frames[starts] = seen[starts, None] if padding is None else padding
    frames[:, -1] = seen
    return frames.copy() if axis is None else np.concatenate(frames.swapaxes(0, 1), axis), frames


_STATEFUL: dict[str, Callable[[Any], Stage]] = {
    "NormalizeObservation": _normalizing,
    "VecNormalize": _normalizing,
    "FrameStackObservation": _gymnasium_stack,
    "VecFrameStack": _sb3_stack,
}
