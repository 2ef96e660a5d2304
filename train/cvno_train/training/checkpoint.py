"""Nested training state as plain arrays and JSON, where Stable-Baselines3 would use a pickle."""

import json
from typing import Any

import numpy as np
import torch

from cvno_baselines.solver.levels import multipliers_at
from cvno_gym import Scenario

_OUTLINE = "outline"


def pack(state: object) -> dict[str, np.ndarray]:
    """Return the arrays in `state`, and one more that holds the rest of it as JSON."""
    arrays: dict[str, np.ndarray] = {}

    def outline(value: object) -> object:
        if isinstance(value, torch.Tensor | np.ndarray):
            is_tensor, name = isinstance(value, torch.Tensor), str(len(arrays))
            arrays[name] = torch.as_tensor(value).detach().numpy()
            return {"tensor" if is_tensor else "array": name}
        if isinstance(value, dict):  # As pairs, because an optimiser's keys are numbers.
            return {"dict": [[key, outline(entry)] for key, entry in value.items()]}
        return [outline(entry) for entry in value] if isinstance(value, list | tuple) else value

    text = json.dumps(outline(state))
    return arrays | {_OUTLINE: np.frombuffer(text.encode(), np.uint8)}


def unpack(arrays: dict[str, np.ndarray]) -> Any:
    def filled(value: object) -> object:
        match value:
            case {"tensor": name}:
                return torch.from_numpy(arrays[name])
            case {"array": name}:
                return arrays[name]
            case {"dict": pairs}:
                return {key: filled(entry) for key, entry in pairs}
            case [*entries]:
                return [filled(entry) for entry in entries]
        return value

    return filled(json.loads(arrays[_OUTLINE].tobytes()))


def upgraded(state: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Return a checkpoint of any format with the entries of the current one."""
    learner = {"memory": []} | state["learner"]
    if "reward" not in learner:  # Format 1 stored levels in place of the multipliers.
        multipliers = multipliers_at(learner["collision_levels"], 0.2 * scenario.max_price)
        means = np.append(learner["reward_means"], learner["steps"])
        learner["reward"] = {"collision_prices": multipliers, "means": means}
    history = {"controller": None, "control_variates": False} | state["history"]
    for point in filter(None, [*history["points"], history["best"]]):
        point.setdefault("allowed", list(scenario.limits))  # Those had collision limits only.
    return {"logged_slots": None} | state | {"learner": learner, "history": history}
