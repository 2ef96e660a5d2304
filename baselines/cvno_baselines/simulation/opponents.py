"""`Opponents`: the agents that play every operator but the first."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvno_baselines.agent import Agent, AgentLike, BatchAgent, as_rival, seated
from cvno_gym import Scenario
from cvno_gym.inner import Simulator, checked_action, require_finite


class Opponents:
    """Writes the rivals' actions into a simulator. Each episode draws one agent for all its rivals.

    The draw comes from the episode's key, so that a seed always meets the same rival.
    """

    def __init__(self, agents: Sequence[AgentLike], scenario: Scenario) -> None:
        self.agents: list[Agent] = [as_rival(seated(agent, scenario)) for agent in agents]
        self._states: dict[int, Any] = {}

    def __call__(self, simulator: Simulator) -> None:
        state, rivals = simulator.state, slice(simulator.count, None)
        observations, actions = state.observation[rivals], state.action[rivals]
        fresh = state.restarting | (state.world.slot == 0)
        state.outcome.rival[fresh] = state.world.users_key[fresh] % len(self.agents)
        starting, kinds = state.world.slot[rivals] == 0, state.outcome.rival[rivals]
        for kind, agent in enumerate(self.agents):
            own, memory = kinds == kind, self._states.get(kind)
            # Only a controller's memory is known to have rows. Other agents get the whole batch.
            by_rows = isinstance(agent, BatchAgent) and isinstance(memory, tuple)
            rows = own if by_rows else np.ones_like(own)
            if not own.any():
                continue
            chosen, remembered = agent.predict(
                observations[rows],
                state=(memory[0][rows],) if by_rows and memory else memory,
                episode_start=starting[rows],
                deterministic=True,
            )
            if by_rows and memory:
                memory[0][rows] = remembered[0]
            else:
                self._states[kind] = remembered
            try:
                require_finite(chosen := checked_action(chosen, actions[rows].shape))
            except ValueError as error:
                raise ValueError(f"for rival {kind}, {error}") from None
            actions[own] = chosen[own[rows]]
