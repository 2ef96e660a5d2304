"""The agents that a command line can name: run folders, shipped agents and `module:object`."""

import importlib
import inspect
import os
import runpy
import sys
import traceback
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType
from typing import Any

from cvno_baselines import load_agent
from cvno_baselines.agent import Agent, as_agent
from cvno_baselines.learned.storage import find_weights, read_description
from cvno_baselines.rollout import Rollout
from cvno_gym import CVNOEnv, Scenario


@dataclass(frozen=True)
class Entrant:
    name: str
    kind: str
    """A learned agent's style, or "controller", "simple" or "own"."""
    agent: Agent


def trained_scenario(text: str) -> Scenario | None:
    """Return the scenario that the agent `text` was trained in, if it is a stored one."""
    source = _name_and_source(text)[1]
    return None if _is_import(source) else read_description(find_weights(source).parent).scenario


def named_agent(text: str, scenario: Scenario) -> Entrant:
    """Load a run folder, a shipped agent or `module:object`, which `NAME=` may precede."""
    name, source = _name_and_source(text)
    if not _is_import(source):
        agent = load_agent(source, scenario)
        return Entrant(name, agent.style, agent)
    try:
        Rollout(_own_agent(source, scenario), scenario, seeds=(0, 1)).run(2)  # Fail now, not later.
        return Entrant(name, "own", _own_agent(source, scenario))
    except Exception as error:
        raise ValueError(f"{source}: {describe_failure(error)}") from error


def describe_failure(error: Exception) -> str:
    """Put an error in a user's code in one line, with the place in their file."""
    own = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not any(
            part in frame.filename for part in ("cvno_", "site-packages", "importlib", "runpy")
        )
    ]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"


def _name_and_source(text: str) -> tuple[str, str]:
    name, _, source = ("", "", text) if os.path.exists(text) else text.rpartition("=")
    return name or source, source


def _is_import(source: str) -> bool:
    return ":" in source and not os.path.exists(source)


def _own_agent(source: str, scenario: Scenario) -> Agent:
    """The object is an agent, a function of the observation, or makes an agent.

    A class makes one, and so does a function without parameters or whose first is `env`.
    """
    module, _, name = source.rpartition(":")
    if "" not in sys.path:
        sys.path.insert(0, "")  # As `python script.py` would, find modules in this folder.
    names = (
        runpy.run_path(module) if module.endswith(".py") else vars(importlib.import_module(module))
    )
    if name not in names:
        raise ValueError(f"{module} has no {name!r}")
    found: Any = names[name]
    is_class: bool = inspect.isclass(found)
    if is_class or isinstance(found, FunctionType):
        first = next(iter(inspect.signature(found).parameters), None)
        if first is None:
            return as_agent(found())
        if first == "env" or is_class:
            return as_agent(found(CVNOEnv(scenario)))
    return as_agent(found)
