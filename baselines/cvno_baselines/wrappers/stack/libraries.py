"""The wrappers of Gymnasium and Stable-Baselines3 that an agent can carry over, and how."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cvno_baselines.learned.transforms import FrameStack, OnActions, OnObservations, Transform
from cvno_baselines.wrappers.stack.layers import name_of

FUNCTIONS = {"TransformObservation", "TransformAction"}
"""The wrappers that hold a user's function, which is assumed to have no memory."""

_OF_OBSERVATIONS = {f"{verb}Observation" for verb in ("Flatten", "Reshape", "Rescale", "Dtype")}
_OF_ACTIONS = {"ClipAction", "RescaleAction", "DiscretizeAction"}
_NORMALISERS = {"NormalizeObservation", "VecNormalize"}
_FRAME_STACKS = {"FrameStackObservation", "VecFrameStack"}
KNOWN_WRAPPERS = FUNCTIONS | _OF_OBSERVATIONS | _OF_ACTIONS | _NORMALISERS | _FRAME_STACKS


def library_transform(layer: Any) -> Transform | None:
    """Return the transform that replaces a library's wrapper in an agent, or `None` if unknown."""
    name = name_of(layer)
    if name in _NORMALISERS:  # The statistics stay as they are now.
        mean, spread = layer.obs_rms.mean.copy(), np.sqrt(layer.obs_rms.var + layer.epsilon)
        most = layer.clip_obs if name == "VecNormalize" else np.inf
        return OnObservations(partial(_normalized, mean, spread, most))
    if name == "FrameStackObservation":
        padding = None if layer.padding_type == "reset" else layer.padding_value
        return FrameStack(layer.stack_size, padding)
    if name == "VecFrameStack":
        return FrameStack(layer.stacked_obs.n_stack, 0, layer.stacked_obs.stack_dimension)
    if name not in KNOWN_WRAPPERS:
        return None
    single, on_actions = getattr(layer, "wrapper", layer), name.endswith("Action")
    if hasattr(single, "num_envs"):
        function = layer.func
    else:
        function = partial(_row_by_row, single.action if on_actions else single.observation)
    return OnActions(function) if on_actions else OnObservations(function)


def _row_by_row(function: Callable[[np.ndarray], object], batch: np.ndarray) -> np.ndarray:
    return np.array([function(row) for row in batch])


def _normalized(mean: np.ndarray, spread: np.ndarray, most: float, seen: np.ndarray) -> np.ndarray:
    return np.clip((seen - mean) / spread, -most, most).astype(np.float32)
