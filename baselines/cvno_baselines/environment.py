"""What a user's environment says of its task: its layers, its backlog penalty and its rivals."""

from collections.abc import Iterator
from typing import TypeGuard

from cvno_baselines.agent import Agent
from cvno_gym import Scenario, scenario_of
from cvno_gym.guards.checks import NON_NEGATIVE
from cvno_gym.presets import AnyEnv, ScenarioSource, VecEnv

USUAL_PENALTY = 0.1
"""The backlog penalty c of the benchmark's tables."""


def layers(env: object) -> Iterator[object]:
    """Yield the layers from the outside in, following the first of several environments.

    The walk ends at a vector env whose environments are in other processes.
    """
    while hasattr(env, "step"):
        yield env
        parts = vars(env)
        env = parts.get("venv", parts.get("env", parts.get("envs", [None])[0]))


def is_remote(layer: object) -> TypeGuard[VecEnv]:
    """Say whether `layer` is a vector env whose environments run in other processes."""
    return "processes" in vars(layer) and hasattr(layer, "get_attr")


def backlog_penalty_for(env: ScenarioSource | None, given: float | None) -> float:
    """Return the c to score, tune, bound, log or train with.

    That is the one that is `given`; else the environment's, if it is not 0; else 0.1.
    """
    if given is not None:
        return NON_NEGATIVE.number("backlog_penalty", given)
    return penalty_of(env) or USUAL_PENALTY


def penalty_of(env: ScenarioSource | None) -> float:
    """Return the backlog penalty that the environment was made or wrapped with, or else 0."""
    for layer in layers(env):
        if is_remote(layer):
            return layer.get_attr("backlog_penalty")[0]
        if hasattr(type(layer), "backlog_penalty"):
            return layer.backlog_penalty  # type: ignore[attr-defined]
    return 0.0


def first_scenario(env: AnyEnv) -> Scenario:
    """Return the scenario of a single env, or of the first environment in a vector env."""
    for layer in layers(env):
        if is_remote(layer) or "envs" in vars(layer):
            return layer.get_attr("scenario")[0]  # type: ignore[attr-defined]
    return scenario_of(env)


def rivals_of(env: ScenarioSource | None) -> tuple[Agent, ...]:
    """Return the rivals of an environment from `versus`, however it is wrapped."""
    for layer in layers(env):
        if is_remote(layer) and layer.get_attr("scenario")[0].operators > 1:
            return layer.get_attr("rivals")[0]
        if "rivals" in vars(layer):
            return vars(layer)["rivals"]
    return ()
