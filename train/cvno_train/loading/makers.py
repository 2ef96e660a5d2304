"""Functions from a scenario to an agent, made from a run's files or from a user's code."""

import functools
import inspect
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any

from cvno_baselines import load_agent
from cvno_baselines.agent import Agent
from cvno_baselines.learned.storage import BEST, DESCRIPTION
from cvno_baselines.wrappers.to_agent import meeting
from cvno_baselines.wrappers.versus import plain_env
from cvno_gym import Scenario
from cvno_gym.presets import ScenarioSource
from cvno_train.loading.importing import imported


@dataclass(frozen=True)
class StoredAgent:
    """A run's agent as the bytes of its two files, which can travel and can key a cache."""

    description: bytes = field(repr=False)
    weights: bytes = field(repr=False)

    @classmethod
    def read(cls, weights: Path) -> "StoredAgent":
        return cls(weights.with_name(DESCRIPTION).read_bytes(), weights.read_bytes())

    def __call__(self, scenario: Scenario) -> Agent:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, DESCRIPTION).write_bytes(self.description)
            Path(folder, BEST).write_bytes(self.weights)
            return load_agent(folder, scenario)


def imported_maker(source: str, env: ScenarioSource | None) -> Callable[[Scenario], Agent]:
    """Return a factory for the agent at `module:object`.

    The import waits for the first call, so that its errors are reported as that agent's.
    """
    maker = functools.cache(lambda: maker_of(imported(source), env))
    return lambda scenario: maker()(scenario)


def maker_of(found: Any, env: ScenarioSource | None) -> Callable[[Scenario], Agent]:
    """Turn a user's object into a function from a scenario to an agent.

    A class is called to make the agent, and so is a function that has no parameters or whose first
    is `env`. The call may take long, so it is made once for each scenario. Any other object, such
    as a function of the observation, is itself the agent. An agent that is made for an `env` gets
    one without wrappers, and plays that.
    """
    is_class: bool = inspect.isclass(found)
    if is_class or isinstance(found, FunctionType | partial):
        first = next(iter(inspect.signature(found).parameters), None)
        if first is None:
            return functools.cache(lambda scenario: meeting(found(), env))
        if first == "env" or is_class:
            return functools.cache(lambda scenario: meeting(found(plain_env(scenario)), None))
    agent = functools.cache(partial(meeting, found, env))
    return lambda scenario: agent()
