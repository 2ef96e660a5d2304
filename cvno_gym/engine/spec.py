"""An environment's keywords as plain data, so that its `EnvSpec` can be stored as JSON."""

import pkgutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cvno_gym.files.scenario_file import scenario_from_dict, scenario_to_dict
from cvno_gym.files.trace_entry import trace_from_entry, trace_to_entry
from cvno_gym.presets import PRESETS, scenario_of
from cvno_gym.trace import Trace


def plain_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario file is embedded, and a process is named, if it can be found by a name."""
    plain, source = dict(keywords), keywords.get("scenario", "paper")
    if not isinstance(source, Mapping) and not (isinstance(source, str) and source in PRESETS):
        scenario = scenario_of(source)
        plain["scenario"] = scenario_to_dict(scenario.replace(process=None))
        if scenario.process is not None:
            plain.setdefault("process", scenario.process)
    with suppress(KeyError, AttributeError, ImportError, ValueError):
        name = f"{plain['process'].__module__}:{plain['process'].__qualname__}"
        if pkgutil.resolve_name(name) is plain["process"]:
            plain["process"] = name
    return {name: _plain(value) for name, value in plain.items()}


def revived(name: str, value: Any) -> Any:
    """Undo `plain_keywords` for one keyword."""
    if name == "scenario" and isinstance(value, Mapping):
        return scenario_from_dict(value)
    if name == "trace" and isinstance(value, Mapping):
        return trace_from_entry(value, None, Path())
    if name == "process" and isinstance(value, str) and ":" in value:
        return pkgutil.resolve_name(value)
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, Trace):
        return trace_to_entry(value)
    if isinstance(value, list | tuple | range):
        return [_plain(entry) for entry in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value
