"""What a user's environment has that measuring leaves out, because that takes only its scenario."""

from typing import Any

from cvno_baselines.agent import BatchAgent
from cvno_baselines.shield import CollisionShield
from cvno_baselines.stack.layers import is_remote, layers, seen_names
from cvno_gym.inner import ScenarioSource


def left_out(env: ScenarioSource | None, agent: object = None) -> list[str]:
    """Return a sentence for each thing that `agent` will play without."""
    policy: Any = agent.agent if isinstance(agent, CollisionShield) else agent
    if policy is None or isinstance(policy, BatchAgent):
        return []
    trained_on = policy.get_env() if hasattr(policy, "get_vec_normalize_env") else None
    names = seen_names(env) or seen_names(trained_on)
    return [
        f"the agent plays the plain environment, without {', '.join(names)}: "
        "if it was trained with that, pass wrapped_agent(policy, env) instead"
    ] * bool(names)


def penalty_of(env: ScenarioSource | None) -> float:
    """Return the backlog penalty that the environment was made or wrapped with, or else 0."""
    for layer in layers(env):
        if is_remote(layer):
            return max(layer.get_attr("backlog_penalty"))
        if hasattr(layer, "backlog_penalty"):
            return layer.backlog_penalty
    return 0.0
