"""`Opponents`: the agents that play every operator but the first."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvno_baselines.agent import Agent, AgentLike, BatchAgent, as_rival, seated
from cvno_gym import Scenario
from cvno_gym.engine.simulator import Simulator, checked_action, require_finite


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
        starting = state.world.slot[rivals] == 0
        if len(self.agents) == 1:
            actions[:], self._states[0] = self._ask(
                0, observations.copy(), self._states.get(0), starting, actions.shape[1]
            )
            return

        fresh = state.restarting | (state.world.slot == 0)
        state.outcome.rival[fresh] = state.world.users_key[fresh] % len(self.agents)
        kinds = state.outcome.rival[rivals]
        for kind in sorted(set(kinds.tolist())):
            own, memory = kinds == kind, self._states.get(kind)
            # Only a controller's memory is known to have rows. Other agents get the whole batch.
            if isinstance(self.agents[kind], BatchAgent) and isinstance(memory, tuple):
                actions[own], (memory[0][own],) = self._ask(
                    kind, observations[own], (memory[0][own],), starting[own], actions.shape[1]
                )
            else:
                chosen, self._states[kind] = self._ask(
                    kind, observations.copy(), memory, starting.copy(), actions.shape[1]
                )
                np.copyto(actions, chosen, where=own[:, None])

    def _ask(
        self, kind: int, observations: np.ndarray, memory: object, starting: np.ndarray, size: int
    ) -> tuple[np.ndarray, Any]:
        """Return one agent's checked actions, of `size` entries each, and its new memory."""
        chosen, memory = self.agents[kind].predict(
            observations, state=memory, episode_start=starting, deterministic=True
        )
        try:
            require_finite(chosen := checked_action(chosen, (len(observations), size)))
        except ValueError as error:
            raise ValueError(f"for rival {kind}, {error}") from None
        return chosen, memory
