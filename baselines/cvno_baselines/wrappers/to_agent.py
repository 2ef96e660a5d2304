"""`wrapped_agent` turns a policy trained behind wrappers into an agent for the unwrapped env."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from cvno_baselines.agent import Agent, AgentLike, BatchAgent, as_agent
from cvno_baselines.controllers.shield import CollisionShield, is_guaranteed
from cvno_baselines.environment import first_scenario, penalty_of
from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.simulation.limits import Limits
from cvno_baselines.wrappers.actions import ChannelFeatures, VectorChannelFeatures
from cvno_baselines.wrappers.base import MultiplierWrapper
from cvno_baselines.wrappers.stack.effects import Effect, effects_of, require_plain_task
from cvno_gym.presets import AnyEnv, ScenarioSource


def wrapped_agent(policy: AgentLike, env: AnyEnv) -> PolicyAgent:
    """Return an agent for the unwrapped environment, which shows `policy` what `env` would.

    `evaluate` and `compare` do this by themselves. Call it for an agent to put in a loop, in a seat
    of `versus`, or in a scenario that is not that of `env`.

    The agent plays every wrapper of observations or actions, with normalisers frozen as they are
    now, and keeps their memory and the policy's in its `state`. Behind an action wrapper of this
    package, the limits' multipliers are calibrated for the policy, which takes a few seconds, and
    the solver sees the true debts. In a vector env, the agent takes the wrappers of the first
    environment, and is made and calibrated for that environment's scenario.

    Args:
        policy: Anything with `predict`, or a function from one observation to one action.
        env: The wrapped or vector env that the policy was trained on, of Gymnasium or
            Stable-Baselines3.

    Raises:
        ValueError: For a wrapper that has action masks, plays several steps for one action, or
            shows the policy anything of the rewards or of `info`.
    """
    return _behind(policy, env, effects_of(env))


def meeting(agent: AgentLike, env: ScenarioSource | None) -> Agent:
    """Return the agent that plays the unwrapped environment as `agent` would play `env`.

    This package's own agents, and those of `wrapped_agent`, are made for the unwrapped one. A model
    that still holds its training env keeps that env's statistics, since each run has its own.
    """
    if isinstance(agent, CollisionShield) and is_guaranteed(agent):
        inner = meeting(agent.agent, env)
        if inner is agent.agent:
            return agent
        return CollisionShield(inner, agent.scenario, agent.allowance)
    if isinstance(agent, BatchAgent | CollisionShield):
        require_plain_task(env)
        return agent
    effects = effects_of(env)
    if hasattr(agent, "get_env"):  # A model of Stable-Baselines3 knows its training env.
        effects = _effects_for(agent, effects)
    if not any(effect.transforms for effect in effects):
        return as_agent(agent)
    return _behind(agent, env, effects)  # type: ignore[arg-type]  # Only an env has wrappers.


def require_own_statistics(seeds: Sequence[object], env: ScenarioSource | None) -> None:
    """Refuse training seeds that would all be shown what `env` has learned beside one of them."""
    live = (seed for seed in seeds if callable(seed) or hasattr(seed, "predict"))
    policies = [policy for policy in live if not isinstance(policy, BatchAgent)]
    if len(policies) < 2:
        return
    effects, borrowing = effects_of(env), sum(not _own_normalisers(each) for each in policies)
    if any(shows_learned_prices(effect.layer) for effect in effects):
        learned = "prices in ChannelFeatures"
    elif borrowing > 1 and any(map(_normalises, effects)):
        learned = "statistics"
    else:
        return
    raise ValueError(
        f"each training seed has {learned} of its own, and the environment has those of only one: "
        "give wrapped_agent(model, its_own_env) for each"
    )


def shows_learned_prices(layer: object) -> bool:
    """Say whether a layer shows the policy the multipliers that `LagrangianReward` has learned."""
    if not isinstance(layer, ChannelFeatures | VectorChannelFeatures):
        return False
    return layer._shared.backlog_penalty is not None


def needs_statistics(model: Mapping[str, Any]) -> bool:
    """Say whether the attributes of a model show that it needs the file of its `VecNormalize`.

    Normalised observations are centred, so they leave a space that has no negative ones. In any
    other space, an on-policy model shows its normaliser by keeping original observations. An
    off-policy model keeps those anyway, and so shows nothing.
    """
    space, seen = model.get("observation_space"), model.get("_last_obs")
    if model.get("_last_original_obs") is None:
        return False
    if seen is not None and isinstance(space, Box) and (space.low >= 0).any():
        return not all(row in space for row in seen)
    return "buffer_size" not in model


def _effects_for(model: Any, given: list[Effect]) -> list[Effect]:
    """Return the `given` effects, with the normalisers that a model holds from its own training."""
    _require_wrappers(effects_of(model.get_env()), given)
    has_normaliser = any("ret_rms" in vars(effect.layer) for effect in given)
    if not has_normaliser and needs_statistics(vars(model)):
        raise ValueError(
            "the model was trained behind VecNormalize, and this environment has none: give "
            "VecNormalize.load(statistics, env)"
        )
    own = iter(_own_normalisers(model))
    return [next(own, effect) if _normalises(effect) else effect for effect in given]


def _own_normalisers(policy: Any) -> list[Effect]:
    effects = effects_of(policy.get_env()) if hasattr(policy, "get_env") else []
    return [effect for effect in effects if _normalises(effect) and not _is_new(effect)]


def _normalises(effect: Effect) -> bool:
    return bool(effect.transforms) and "obs_rms" in vars(effect.layer)


def _is_new(normaliser: Effect) -> bool:
    return bool(vars(normaliser.layer)["obs_rms"].count < 1)


def _require_wrappers(in_training: list[Effect], given: list[Effect]) -> None:
    trained, present = (
        [type(effect.layer).__name__ for effect in effects if effect.transforms]
        for effects in (in_training, given)
    )
    if len(present) < len(trained):
        raise ValueError(
            f"the model was trained behind {', '.join(trained)}, and this environment has "
            f"{', '.join(present) or 'no such wrapper'}: give the environment of its training"
        )


def _behind(policy: AgentLike, env: AnyEnv, effects: list[Effect]) -> PolicyAgent:
    if getattr(policy, "num_timesteps", 0) and any(map(_is_new, filter(_normalises, effects))):
        raise ValueError(
            "the environment's normaliser is new, and the model needs the statistics of its "
            "training: give VecNormalize.load(statistics, env)"
        )
    scenario = first_scenario(env)
    transforms = [transform for effect in effects for transform in effect.transforms]
    multipliers, penalty = np.zeros(len(Limits(scenario))), penalty_of(env) or None
    for layer, *_ in effects:
        if isinstance(layer, MultiplierWrapper):
            multipliers = layer._shared.multipliers.copy()
            if layer._shared.backlog_penalty is not None:
                penalty = layer._shared.backlog_penalty
    if not scenario.hidden:  # Only there do the collision multipliers go on from their training.
        multipliers[: scenario.sensing_channels] = 0
    agent = PolicyAgent(scenario, transforms, policy, multipliers).calibrate()
    agent.provenance = agent.provenance._replace(backlog_penalty=penalty)
    return agent
