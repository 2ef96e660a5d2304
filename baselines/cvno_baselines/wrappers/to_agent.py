"""`wrapped_agent` turns a policy trained behind wrappers into an agent for the unwrapped env."""

import pkgutil
import warnings
from collections.abc import Callable, Iterator
from typing import NoReturn

import gymnasium as gym
import numpy as np

from cvno_baselines.agent import AgentLike
from cvno_baselines.environment import is_remote, layers, penalty_of, scenarios_in
from cvno_baselines.learned.policy_agent import PolicyAgent, Provenance
from cvno_baselines.learned.transforms import Transform
from cvno_baselines.simulation.limits import MULTIPLIER_NAMES, Limits
from cvno_baselines.wrappers.stack.layers import (
    OwnWrapper,
    find_wrapper,
    is_seen,
    name_of,
    overrides_step,
    seen_remotely,
)
from cvno_baselines.wrappers.stack.libraries import FUNCTIONS, library_transform
from cvno_baselines.wrappers.stack.multipliers import MultiplierWrapper, exchange_state
from cvno_baselines.wrappers.versus import plain_env
from cvno_gym.inner import AnyEnv, VecEnv, warn_of_other_meanings


def wrapped_agent(policy: AgentLike, env: AnyEnv) -> PolicyAgent:
    """Return an agent for the unwrapped environment, which shows `policy` what `env` would.

    The agent carries over this package's wrappers, normalisers (frozen as they are now), frame
    stacks, Gymnasium's transforms of observations and actions, and the policy's recurrent state.
    Behind an action wrapper, the limits' multipliers are calibrated for the policy, which takes a
    few seconds, and the solver sees the true debts. In a vector env, the agent takes the wrappers
    of the first environment, and is made and calibrated for that environment's scenario.

    Args:
        policy: Anything with `predict`, or a function from one observation to one action.
        env: The wrapped or vector env that the policy was trained on, of Gymnasium or
            Stable-Baselines3.

    Raises:
        ValueError: For a wrapper that cannot be carried over.
    """
    warn_of_other_meanings(scenarios_in(env))
    return agent_behind(policy, env, _refuse)


def agent_behind(policy: AgentLike, env: AnyEnv, if_unknown: Callable[[str], None]) -> PolicyAgent:
    """Do the work of `wrapped_agent`, calling `if_unknown` with each unknown wrapper's name."""
    scenario, transforms = scenarios_in(env)[0], list[Transform]()
    multipliers, penalty = np.zeros(len(Limits(scenario))), penalty_of(env) or None
    # A policy that is neither a model nor a network may never have learned from any reward.
    on_lagrangian = False if hasattr(policy, "get_env") or hasattr(policy, "parameters") else None
    for layer in reversed(list(_local_layers(env))):
        if isinstance(layer, OwnWrapper):
            transforms += layer._transforms()
            if overrides_step(layer):
                if_unknown(name_of(layer))
        elif is_seen(layer):
            if transform := library_transform(layer):
                transforms.append(transform)
            else:
                if_unknown(name_of(layer))
        if isinstance(layer, MultiplierWrapper):
            multipliers, stack = layer._starting_multipliers(), layer._stack
            if stack.backlog_penalty is not None:
                penalty, on_lagrangian = stack.backlog_penalty, True
        for name in vars(layer).keys() & MULTIPLIER_NAMES:
            warnings.warn(
                f"{name} was set on {type(layer).__name__}, where it has no effect: in place of "
                f"set_attr, use env_method('set_wrapper_attr', '{name}', prices)",
                stacklevel=3,
            )
    provenance = Provenance.of(scenario, transforms, penalty)._replace(on_lagrangian=on_lagrangian)
    return PolicyAgent(scenario, transforms, policy, multipliers, provenance=provenance).calibrate()


def _local_layers(env: AnyEnv) -> Iterator[object]:
    for layer in layers(env):
        yield from layers(_local_copy(layer)) if is_remote(layer) else [layer]


def _local_copy(remote: VecEnv) -> gym.Env:
    """Rebuild the first worker's wrappers in this process, with the state that they learned."""
    names = seen_remotely(remote)
    env: gym.Env = plain_env(scenarios_in(remote)[0])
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
    if shared := find_wrapper(env, MultiplierWrapper):
        shared._exchange_state(exchange_state(remote))
    return env


def _refuse(wrapper: str) -> NoReturn:
    raise ValueError(
        f"wrapped_agent cannot carry over the wrapper {wrapper}: do its work in the policy's own "
        "predict, and pass the environment that lies inside it"
    )
