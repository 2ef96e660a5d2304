"""The agents that a command line can name: run folders, shipped agents and `module:object`."""

import hashlib
import importlib
import inspect
import os
import runpy
import sys
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType
from typing import Any

from cvno_baselines import load_agent
from cvno_baselines.agent import Agent, as_agent
from cvno_baselines.learned.storage import Description, find_weights, read_description
from cvno_baselines.measuring.rollout import Rollout
from cvno_gym import CVNOEnv, Scenario
from cvno_train.training.run_folder import CHECKPOINT, RESULT

AGENT_FAILURES = (Exception, SystemExit)
"""What a user's code may raise, at the cost of that agent alone. Ctrl-C is not among them."""


@dataclass(frozen=True)
class Entrant:
    name: str
    kind: str
    """A learned agent's style, or "controller", "simple" or "own"."""
    agent: Agent
    weights_sha256: str | None = None


def stored_description(text: str) -> Description | None:
    """Return how the agent `text` was trained, if it is a stored one."""
    source = _name_and_source(text)[1]
    return None if _is_import(source) else read_description(find_weights(source).parent)


def named_agent(text: str, scenario: Scenario) -> Entrant:
    """Load a run folder, a shipped agent or `module:object`, which `NAME=` may precede."""
    name, source = _name_and_source(text)
    if not _is_import(source):
        agent, path = load_agent(source, scenario), find_weights(source)
        if (path.parent / CHECKPOINT).exists() and not (path.parent / RESULT).exists():
            warnings.warn(
                f"{source} has not finished training: this is its checkpoint", stacklevel=1
            )
        return Entrant(name, agent.style, agent, hashlib.sha256(path.read_bytes()).hexdigest())
    try:
        Rollout(_own_agent(source, scenario), scenario, seeds=(0, 1)).run(2)  # Fail now, not later.
        return Entrant(name, "own", _own_agent(source, scenario))
    except AGENT_FAILURES as error:
        raise ValueError(f"{source}: {describe_failure(error)}") from error


def describe_failure(error: BaseException) -> str:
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
    if os.path.exists(text) or "=" not in text:
        return text, os.path.expanduser(text)
    name, _, source = text.partition("=")
    return name or source, os.path.expanduser(source)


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
