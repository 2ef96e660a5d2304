"""Agents on disk: a folder with `run.json`, and weights in `.npz` files. Nothing is a pickle."""

import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from cvno_baselines.learned.interfaces import (
    INTERFACES,
)
from cvno_baselines.learned.model_free import (
    MODEL_FREE_INTERFACES,
)
from cvno_baselines.learned.old_formats import updated_shape
from cvno_baselines.simulation.limits import MULTIPLIER_NAMES
from cvno_gym import Scenario
from cvno_gym.files.scenario_file import scenario_from_dict
from cvno_gym.guards.checks import hint, one_of

FORMAT_VERSION = 6
"""The version of the run folder's format. `old_formats.py` says how earlier ones differ."""
DESCRIPTION, BEST, LAST = "run.json", "best.npz", "last.npz"
SHIPPED = Path(__file__).parent / "shipped"

CALIBRATED, WITHOUT_DEBTS = "calibrated", "trained_without_debts"
WEIGHT, MEMORY = "network.", "memory."
STYLES = INTERFACES | {kind.label: kind for kind in MODEL_FREE_INTERFACES.values()}

Arrays = dict[str, np.ndarray]


class NetworkShape(TypedDict, total=False):
    """What a loader needs to know of an agent's networks."""

    hidden: list[int]
    activation: str
    squash: bool
    memory: int
    packet_unit: float
    anchored: bool  # whether the agent's file holds a `BasePolicy`


@dataclass(frozen=True)
class Description:
    """What `run.json` says about its agent."""

    style: str
    network: NetworkShape
    scenario: Scenario
    backlog_penalty: float


def shipped_agents() -> list[str]:
    """Return the names of the agents that come with the package."""
    return sorted(path.parent.name for path in SHIPPED.glob(f"*/{DESCRIPTION}"))


def agent_arrays(
    weights: Arrays, multipliers: Arrays, calibrated: bool, memory: Arrays | None = None
) -> Arrays:
    """Return what an agent's `.npz` file holds."""
    named = {WEIGHT + name: array for name, array in weights.items()}
    named |= {MEMORY + name: array for name, array in (memory or {}).items()}
    named |= {name: np.array(multipliers[name]) for name in MULTIPLIER_NAMES if name in multipliers}
    return named | {CALIBRATED: np.array(calibrated), WITHOUT_DEBTS: np.array(True)}


def find_weights(name_or_run_dir: str | os.PathLike[str]) -> Path:
    names, path = shipped_agents(), Path(name_or_run_dir)
    if isinstance(name_or_run_dir, str) and name_or_run_dir in names:
        if (path / DESCRIPTION).exists():
            raise ValueError(
                f"{name_or_run_dir!r} is both a shipped agent and a run folder here: "
                f"write ./{name_or_run_dir} for the folder, or rename it"
            )
        return SHIPPED / name_or_run_dir / BEST
    if path.is_file():
        return path
    if (path / BEST).is_file():
        return path / BEST
    if path.is_dir():
        raise ValueError(f"{path} has no {BEST}: it is not a run folder, or has no checkpoint yet")
    raise ValueError(
        f"{os.fspath(path)!r} is neither a run folder nor a shipped agent ({', '.join(names)})"
        + hint(path, names)
    )


def read_json(path: Path) -> dict[str, Any]:
    """Read a run folder's JSON file, of a format version that this release knows."""
    try:
        content = json.loads(path.read_bytes())
        version = content["format_version"]
    except FileNotFoundError:
        raise ValueError(f"{path.parent} is not a run folder: it has no {path.name}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {version!r}, and this release reads up to "
            f"{FORMAT_VERSION}: upgrade cvno-gym"
        )
    return content


def read_description(folder: Path) -> Description:
    content = read_json(folder / DESCRIPTION)
    try:
        return Description(
            style=one_of("policy", content["settings"]["policy"], STYLES),
            network=updated_shape(content["network"]),
            scenario=scenario_from_dict(content["scenario"]),
            backlog_penalty=content["settings"]["backlog_penalty"],
        )
    except (KeyError, TypeError) as error:
        raise ValueError(f"{folder / DESCRIPTION} is damaged: {error!r}") from None


def read_arrays(path: Path) -> Arrays:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        if all(np.isfinite(array).all() for array in arrays.values()):
            return arrays
    except (ValueError, EOFError, TypeError, AttributeError, zipfile.BadZipFile):
        pass
    raise ValueError(f"{path} is damaged, or is not an archive of plain, finite numbers")
