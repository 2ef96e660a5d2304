"""Warnings about the parts of a user's environment that evaluation and training leave out.

Both take the environment's scenario and build their own environment, without the user's wrappers.
"""

from collections.abc import Iterator

import gymnasium as gym

from cvno_baselines.agent import BatchAgent
from cvno_baselines.controllers.shield import CollisionShield
from cvno_baselines.environment import is_remote, layers, rivals_of
from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.wrappers.stack.layers import (
    PASSIVE,
    OwnWrapper,
    is_seen,
    overrides_step,
    remote_names,
    seen_names,
)
from cvno_baselines.wrappers.stack.libraries import FUNCTIONS, KNOWN_WRAPPERS
from cvno_gym import CVNOEnv, CVNOVectorEnv
from cvno_gym.inner import ScenarioSource

_REWARD_WRAPPERS = gym.RewardWrapper, gym.vector.VectorRewardWrapper


def ignored_wrappers(env: ScenarioSource | None, agent: object = None) -> list[str]:
    """Return a warning for each wrapper of `env` that `agent`, or any agent, will play without."""
    policy = agent.agent if isinstance(agent, CollisionShield) else agent
    carried = FUNCTIONS if isinstance(policy, PolicyAgent) and policy._has_function() else ()
    sentences = [
        f"only the environment's scenario is used, so whatever {name} changes is left out"
        for name in dict.fromkeys(_changes_to_the_task(env))
        if name not in carried
    ]
    if policy is not None and not isinstance(policy, BatchAgent):
        trained_on = getattr(policy, "env", None) if hasattr(policy, "get_env") else None
        if names := seen_names(env) or seen_names(trained_on):
            sentences.append(
                f"the agent plays the unwrapped environment, without {', '.join(names)}: "
                "if it was trained with that, pass wrapped_agent(policy, env) instead"
            )
    return sentences


def _changes_to_the_task(env: object) -> Iterator[str]:
    """Name the layers that may change rewards or dynamics, and are not only an aid to learning."""
    aids = KNOWN_WRAPPERS - FUNCTIONS | OwnWrapper._names
    for layer in layers(env):
        name = type(layer).__name__
        if is_remote(layer):
            yield from (name for name in remote_names(layer) if name not in aids | PASSIVE)
        elif isinstance(layer, CVNOEnv | CVNOVectorEnv | OwnWrapper):
            if overrides_step(layer):
                yield name
        elif isinstance(layer, _REWARD_WRAPPERS) or (is_seen(layer) and name not in aids):
            yield name


def only_the_scenario(env: ScenarioSource | None) -> list[str]:
    """Return the warnings of `ignored_wrappers`, and another if the environment has rivals.

    This is for a comparison or a training run, which brings its own rivals.
    """
    sentences = ignored_wrappers(env)
    if env is not None and rivals_of(env):
        sentences.append(
            "the environment's own rivals are left out, and the three controllers take their seats"
        )
    return sentences
