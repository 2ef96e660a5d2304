"""`CollisionShield` enforces the collision limits on every sample path."""

from __future__ import annotations

import copy
from typing import TypeGuard

import numpy as np

from cvno_baselines.agent import Agent, AgentLike, as_agent, as_rival, identity_of, seated
from cvno_gym import Scenario, scenario_of
from cvno_gym.codec import checked_observation
from cvno_gym.engine.simulator import checked_action, require_finite
from cvno_gym.guards.checks import Range
from cvno_gym.presets import ScenarioSource
from cvno_gym.slot.layout import DEBT_LOG_UNIT, layout_of


class CollisionShield:
    """A wrapper of any agent, which keeps channel i to η_i·t + `allowance` collisions in t slots.

    By (13), the collisions beyond η·t are at most the debt Z, and a slot adds at most 1 to Z. The
    shield lets a channel be sensed only while Z ≤ `allowance` − 1. It changes nothing else, has no
    memory of its own, and counts from the episode's start, as Z does.

    It covers collisions only, and does nothing about drop limits.

    Args:
        agent: Anything with `predict`, or a function of one observation.
        allowance: The collisions by which a channel may ever be over its limit, at least 1.
    """

    def __init__(self, agent: AgentLike, env: ScenarioSource, allowance: float = 10.0) -> None:
        self._scenario = scenario_of(env)
        self.agent = agent
        self.allowance = allowance

    @property
    def scenario(self) -> Scenario:
        """The scenario that the shield was made for."""
        return self._scenario

    @property
    def agent(self) -> Agent:
        """The agent behind the shield."""
        return self._agent

    @agent.setter
    def agent(self, agent: AgentLike) -> None:
        self._seated, self._agent = seated(agent, self.scenario), as_agent(agent)

    @property
    def allowance(self) -> float:
        """The collisions by which a channel may ever be over its limit."""
        return self._allowance

    @allowance.setter
    def allowance(self, allowance: float) -> None:
        self._allowance = Range(1, 1e8).number("allowance", allowance)

    def predict(
        self,
        observation: np.ndarray,
        state: object = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, object]:
        """Return the agent's action, less the channels that are too far in debt, and its state."""
        observation = checked_observation(self.scenario, observation)
        layout = layout_of(self.scenario)
        highest = np.log(self.allowance) / DEBT_LOG_UNIT * (1 - 1e-6)  # The margin is for rounding.
        over = observation[..., layout.observation["collision_debt"]] > highest
        action, state = self._seated.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic
        )
        action = np.array(
            checked_action(action, (*observation.shape[:-1], layout.action_size)), np.float32
        )
        require_finite(np.atleast_2d(action))
        action[..., layout.action["sense"]][over] = -1
        return action, state

    def _identity(self) -> object:
        return self.allowance, identity_of(self.agent)

    def _as_rival(self) -> Agent:
        shield = copy.copy(self)
        shield.agent = as_rival(self.agent)
        return shield


def is_guaranteed(agent: Agent) -> TypeGuard[CollisionShield]:
    """Say whether the agent is a `CollisionShield` whose `predict` has not been overridden."""
    return getattr(agent.predict, "__func__", None) is CollisionShield.predict
