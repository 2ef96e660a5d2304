"""`CollisionShield`: the collision limits, kept on every sample path."""

from typing import Any

import numpy as np

from cvno_baselines.agent import as_agent
from cvno_gym import scenario_of
from cvno_gym.inner import DEBT_LOG_UNIT, Range, checked_action, checked_observation, layout_of


class CollisionShield:
    """Wraps any agent, so that in t slots channel i has at most η_i·t + `allowance` collisions.

    By (13), the collisions beyond η·t are at most the debt Z, and a slot adds at most 1 to Z. The
    shield lets a channel be sensed only while Z ≤ `allowance` − 1. It changes nothing else, has no
    memory of its own, and counts from the episode's start, as Z does.
    """

    def __init__(self, agent: Any, env: Any, allowance: float = 10.0) -> None:
        self.agent = as_agent(agent)
        self.scenario = scenario_of(env)
        self.allowance = Range(1, 1e8).number("allowance", allowance)
        layout = layout_of(self.scenario)
        self._debt, self._sense = layout.observation["collision_debt"], layout.action["sense"]
        self._action_size = layout.action_size
        # The margin covers the observation's rounding.
        self._highest = np.log(self.allowance) / DEBT_LOG_UNIT * (1 - 1e-6)

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        observation = checked_observation(self.scenario, observation)
        over = observation[..., self._debt] > self._highest
        action, state = self.agent.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic
        )
        action = np.array(
            checked_action(action, (*observation.shape[:-1], self._action_size)), np.float32
        )
        action[..., self._sense][over] = -1
        return action, state
