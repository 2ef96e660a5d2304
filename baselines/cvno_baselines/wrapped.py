"""`wrapped_agent`: from a policy and its training environment to an agent for the plain one."""

import pkgutil
from collections.abc import Iterator
from typing import Any

from cvno_baselines.stack.layers import is_remote, is_seen, layers, name_of, seen_remotely
from cvno_baselines.stack.libraries import FUNCTIONS, library_stage
from cvno_baselines.stack.stages import Stage, WrappedAgent
from cvno_gym import CVNOEnv, scenario_of


def wrapped_agent(policy: Any, env: Any) -> WrappedAgent:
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
    return WrappedAgent(scenario_of(env), list(_stages(env))[::-1], policy).calibrate()


def _stages(env: Any) -> Iterator[Stage]:
    for layer in layers(env):
        if is_remote(layer):
            yield from _stages(_local_twin(layer))
        elif hasattr(type(layer), "_stage") and layer.step.__module__.startswith("cvno_"):
            yield layer._stage()
        elif hasattr(layer, "step") and is_seen(layer):
            yield library_stage(layer) or _refuse(name_of(layer))


def _local_twin(remote: Any) -> Any:
    """Build the first worker's wrappers here from its spec, and fetch what they have learned."""
    names = seen_remotely(remote)
    env: Any = CVNOEnv(scenario_of(remote))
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
    if env.has_wrapper_attr("_adopt"):
        prices, hidden = (remote.get_attr(name)[0] for name in ("_limit_prices", "_hides_debts"))
        env.get_wrapper_attr("_adopt")(prices, hidden)
    return env


def _refuse(wrapper: str) -> Any:
    raise ValueError(
        f"wrapped_agent cannot carry over the wrapper {wrapper}: do its work in the policy's own "
        "predict, and pass the environment that lies inside it"
    )
