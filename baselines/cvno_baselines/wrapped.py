"""`wrapped_agent`: from a policy and its training environment to an agent for the plain one."""

import pkgutil
from collections.abc import Iterator
from typing import NoReturn

import gymnasium as gym
import numpy as np

from cvno_baselines.agent import AgentLike
from cvno_baselines.learned.agent import PolicyAgent
from cvno_baselines.learned.transforms import Transform
from cvno_baselines.measuring.limits import Limits
from cvno_baselines.stack.layers import (
    OwnWrapper,
    find_wrapper,
    is_remote,
    is_seen,
    layers,
    name_of,
    overrides_step,
    seen_remotely,
)
from cvno_baselines.stack.libraries import FUNCTIONS, library_transform
from cvno_baselines.stack.pricing import PricedWrapper, exchange_terms
from cvno_gym import CVNOEnv, scenario_of
from cvno_gym.inner import AnyEnv, VecEnv


def wrapped_agent(policy: AgentLike, env: AnyEnv) -> PolicyAgent:
    """Return an agent for the plain environment, which shows `policy` what `env` would.

    It carries over this package's wrappers, normalisers (frozen as they are now), frame stacks,
    Gymnasium's transforms of observations and actions, and the policy's recurrent state. Behind an
    action wrapper, the limits' prices are calibrated for the policy, which takes a few seconds, and
    the solver sees the true debts. Of several environments, the first one counts.

    Args:
        policy: Anything with `predict`, or a function from one observation to one action.
        env: The wrapped or vector env that it was trained on, of Gymnasium or Stable-Baselines3.

    Raises:
        ValueError: For a wrapper that cannot be carried over.
    """
    scenario, stack = scenario_of(env), list(_local_layers(env))
    transforms = [transform for layer in reversed(stack) for transform in _transforms(layer)]
    priced = next((layer for layer in stack if isinstance(layer, PricedWrapper)), None)
    prices = priced._starting_prices() if priced else np.zeros(len(Limits(scenario)))
    return PolicyAgent(scenario, transforms, policy, prices).calibrate()


def _local_layers(env: AnyEnv) -> Iterator[object]:
    for layer in layers(env):
        yield from layers(_local_twin(layer)) if is_remote(layer) else [layer]


def _transforms(layer: object) -> list[Transform]:
    if isinstance(layer, OwnWrapper) and not overrides_step(layer):
        return layer._transforms()
    return [library_transform(layer) or _refuse(name_of(layer))] if is_seen(layer) else []


def _local_twin(remote: VecEnv) -> gym.Env:
    """Build the first worker's wrappers here from its spec, and fetch what they have learned."""
    names = seen_remotely(remote)
    env: gym.Env = CVNOEnv(scenario_of(remote))
    for name in names:
        if name in FUNCTIONS or names.count(name) > 1:
            _refuse(f"{name} from another process")
    spec = remote.get_attr("spec")[0] if names else None
    wrappers = {wrapper.name: wrapper for wrapper in spec.additional_wrappers} if spec else {}
    for name in reversed(names):
        if name not in wrappers or wrappers[name].kwargs is None:
            _refuse(f"{name} from another process")
        env = pkgutil.resolve_name(wrappers[name].entry_point)(env, **wrappers[name].kwargs)
        if hasattr(env, "obs_rms"):
            env.obs_rms = remote.get_attr("obs_rms")[0]
    if priced := find_wrapper(env, PricedWrapper):
        priced._exchange_terms(exchange_terms(remote))
    return env


def _refuse(wrapper: str) -> NoReturn:
    raise ValueError(
        f"wrapped_agent cannot carry over the wrapper {wrapper}: do its work in the policy's own "
        "predict, and pass the environment that lies inside it"
    )
