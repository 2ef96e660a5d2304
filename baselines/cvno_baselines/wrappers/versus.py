"""`versus`: an ordinary environment for one operator among competing operators."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, overload

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from cvno_baselines.agent import Agent, AgentLike, as_agent
from cvno_baselines.controllers.simple import RandomAgent
from cvno_baselines.learned.training_task import misplaced_rivals
from cvno_baselines.simulation.opponents import Opponents
from cvno_gym import CVNOEnv, CVNOVectorEnv, Scenario, scenario_of
from cvno_gym.engine.registration import EPISODE_SLOTS
from cvno_gym.presets import ScenarioSource
from cvno_gym.system.lock import independent_copy

Rivals = AgentLike | Sequence[AgentLike]


class _WithRivals:
    """A mixin for the single or the vector environment, in which `rivals` play the other seats."""

    scenario: Any

    def __init__(self, *, rivals: Sequence[AgentLike], **keywords: Any) -> None:
        self.rivals = tuple(map(as_agent, rivals))
        self._rivals: Any = self._play_rivals
        super().__init__(**keywords)
        if self.scenario.operators == 1:
            raise ValueError("versus needs a scenario with several operators: give operators=2")
        self._opponents = Opponents(self.rivals, self.scenario)

    def _play_rivals(self, simulator: Any) -> None:
        self._opponents(simulator)


class VersusEnv(_WithRivals, CVNOEnv):
    pass


class VersusVectorEnv(_WithRivals, CVNOVectorEnv):
    pass


class TimeLimit(gym.wrappers.TimeLimit):
    """Gymnasium's `TimeLimit`, except that `copy.copy` gives an independent environment."""

    __copy__ = independent_copy


_SPEC = EnvSpec(
    "CVNO-Versus-v0",
    entry_point="cvno_baselines.wrappers.versus:VersusEnv",
    max_episode_steps=EPISODE_SLOTS,
    order_enforce=False,
    disable_env_checker=True,
)


@overload
def versus(
    rivals: Rivals, scenario: ScenarioSource = ..., num_envs: None = ..., **keywords: Any
) -> gym.Env: ...
@overload
def versus(
    rivals: Rivals, scenario: ScenarioSource = ..., *, num_envs: int, **keywords: Any
) -> gym.vector.VectorEnv: ...
def versus(
    rivals: Rivals,
    scenario: ScenarioSource = "duopoly",
    num_envs: int | None = None,
    **keywords: Any,
) -> gym.Env | gym.vector.VectorEnv:
    """Return a Gymnasium environment for one operator, in which given agents play the others.

    Every wrapper works on the environment, and `evaluate` and `record` play against its rivals.

    Args:
        rivals: An agent, or a list of which each episode draws one to take all other seats. An
            agent that was made for a lone operator plays blind to the rivals' prices, provided that
            its `scenario` or `observation_space` shows what it was made for.
        scenario: A scenario with several `operators`.
        num_envs: If given, the result is a vector env with this many environments.
        **keywords: The keyword arguments of `gym.make` or `gym.make_vec`.
    """
    agents = (
        list(rivals) if isinstance(rivals, Sequence) and not isinstance(rivals, str) else [rivals]
    )
    if not agents:
        raise ValueError("versus needs at least one rival")
    env: gym.Env | gym.vector.VectorEnv
    if num_envs is None:
        steps = keywords.pop("max_episode_steps", None)
        env = gym.make(_SPEC, max_episode_steps=-1, rivals=agents, scenario=scenario, **keywords)
        if steps != -1:
            env = TimeLimit(env, EPISODE_SLOTS if steps is None else steps)
    else:
        keywords = {"max_episode_steps": EPISODE_SLOTS, "num_envs": num_envs, **keywords}
        env = VersusVectorEnv(rivals=agents, scenario=scenario, **keywords)
    for sentence in misplaced_rivals(agents, scenario_of(env)):
        warnings.warn(sentence, stacklevel=2)
    return env


def plain_env(scenario: Scenario, rivals: Sequence[Agent] = (), **keywords: Any) -> CVNOEnv:
    """Return an endless environment without wrappers. Any other seats default to random play."""
    if scenario.operators == 1:
        return CVNOEnv(scenario, **keywords)
    return VersusEnv(rivals=rivals or [RandomAgent(scenario)], scenario=scenario, **keywords)
