"""A call from Python as text, so that a report or a run can say how to repeat it."""

import dataclasses
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from cvno_baselines.agent import BatchAgent
from cvno_baselines.environment import layers, penalty_of, rivals_of
from cvno_gym import Scenario, scenario_of
from cvno_gym.fading import gain_distribution_of
from cvno_gym.guards.user_function import UserFunction

_NO_EFFECT = ("out", "workers", "scheduler", "cache", "resume", "overwrite")
"""The arguments that change no result."""
_ADDED_BY_MAKE = ("TimeLimit", "OrderEnforcing", "PassiveEnvChecker")
_MOST_ITEMS = 64


def python_call(function: Callable[..., object], arguments: Mapping[str, Any]) -> str:
    """Return a call with those of its arguments that differ from their defaults.

    An object that has no short source text, such as a network, stands as `ItsClass(...)`.
    """
    given: dict[str, Any] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            given.update(arguments[name])
        elif name not in _NO_EFFECT and arguments[name] is not parameter.default:
            given[name] = arguments[name]
    return _call(f"cvno_train.{function.__name__}", given)


def _call(name: str, keywords: Mapping[str, object]) -> str:
    return f"{name}({', '.join(f'{key}={_source(value)}' for key, value in keywords.items())})"


def _source(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, UserFunction):
        value = value.source
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str | int | float | range | None):
        return repr(value)
    if isinstance(value, BatchAgent) and not repr(value).startswith("<"):
        return repr(value)
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_source(key)}: {_source(each)}' for key, each in value.items())}}}"
    if isinstance(value, list | tuple) and len(value) <= _MOST_ITEMS:
        items = ", ".join(map(_source, value))
        return f"[{items}]" if isinstance(value, list) or len(value) == 1 else f"({items})"
    if isinstance(value, Scenario):
        return _scenario(value)
    if hasattr(value, "ppf"):
        return _source(gain_distribution_of(value).stored())
    if inspect.isclass(value) or inspect.isfunction(value):
        return f"{value.__module__}.{value.__qualname__}".removeprefix("__main__.")
    if isinstance(value, gym.Env | gym.vector.VectorEnv):
        return _environment(value)
    return f"{type(value).__name__}(...)"


def _scenario(scenario: Scenario) -> str:
    changed = {
        field.name: value
        for field in dataclasses.fields(scenario)
        if (value := getattr(scenario, field.name)) != field.default
    }
    return _call("Scenario", changed)


def _environment(env: Any) -> str:
    """Describe an environment by its scenario and penalty, inside its wrappers."""
    keywords: dict[str, object] = {"scenario": scenario_of(env)}
    if penalty := penalty_of(env):
        keywords["backlog_penalty"] = penalty
    rivals = rivals_of(env)
    text = _call("versus", {"rivals": rivals} | keywords) if rivals else _call("CVNOEnv", keywords)
    for layer in reversed([*layers(env)][:-1]):
        if type(layer).__name__ not in _ADDED_BY_MAKE:
            text = f"{type(layer).__name__}({text}, ...)"
    return text
