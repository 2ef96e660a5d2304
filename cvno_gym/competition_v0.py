"""Competing operators, as a PettingZoo environment. Needs the extra `[pettingzoo]`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from numpy.typing import ArrayLike

from cvno_gym.engine.arguments import RENDER_MODES, KeepsItsArguments, episode_steps, read_arguments
from cvno_gym.engine.registration import EPISODE_SLOTS
from cvno_gym.engine.simulator import Simulator, checked_action, require_finite
from cvno_gym.guards.checks import Range
from cvno_gym.presets import ScenarioSource
from cvno_gym.scenario import Scenario
from cvno_gym.slot.layout import layout_of
from cvno_gym.slot.outcome import info_keys
from cvno_gym.start import Start
from cvno_gym.system.lock import Lock, independent_copy
from cvno_gym.system.optional_dependency import needs_extra

with needs_extra("pettingzoo", "competition_v0"):
    from pettingzoo import AECEnv, ParallelEnv
    from pettingzoo.utils import OrderEnforcingWrapper
    from pettingzoo.utils.conversions import parallel_to_aec_wrapper

if TYPE_CHECKING:
    from cvno_gym.view.viewer import Viewer

__all__ = ["env", "parallel_env", "raw_env"]

_Observations = dict[str, np.ndarray]
_Infos = dict[str, dict[str, Any]]


def parallel_env(scenario: ScenarioSource = "duopoly", **keywords: Any) -> ParallelEnv:
    """Return the environment in which all operators act at once.

    The agents are `operator_0`, `operator_1` and so on. Each has the action, reward and info of
    `CVNOEnv`. An operator's observation also has all operators' last prices, its own first.
    `state()` concatenates all observations. The options of `reset` apply to every operator.

    SuperSuit copies the game that it is given. Copies of a game that was never reset differ, but
    after a reset they all share its future, so seed them once they are made. `PPO(seed=0)` fails on
    SuperSuit's vector env, which has no `seed` method. SuperSuit also overwrites an episode's last
    `info`, and hides that the episode was only truncated. `max_episode_steps=-1` avoids both, but
    then the debts Z grow without end.

    The `info` of `reset` has a step's keys and shapes, since TorchRL builds its spec from it. Each
    step returns new dicts with new arrays, since RLlib writes into them.

    Args:
        scenario: A `Scenario`, a preset's name or a TOML path.
        **keywords: As for `gym.make`: fields of the scenario, the reward's arguments,
            `render_mode`, and `max_episode_steps`, for which PettingZoo's name is `max_cycles`.
    """
    return _Competition(scenario, **keywords)


def env(scenario: ScenarioSource = "duopoly", **keywords: Any) -> AECEnv:
    """Return the turn-based (AEC) form of `parallel_env`.

    No operator sees a rival's action before all have acted.

    Args:
        scenario: A `Scenario`, a preset's name or a TOML path.
        **keywords: The keywords of `parallel_env`.
    """
    return _InTurns(raw_env(scenario, **keywords))


def raw_env(scenario: ScenarioSource = "duopoly", **keywords: Any) -> AECEnv:
    """Return `env` without PettingZoo's wrapper that enforces the order of calls.

    Args:
        scenario: A `Scenario`, a preset's name or a TOML path.
        **keywords: The keywords of `parallel_env`.
    """
    return _Turns(parallel_env(scenario, **keywords))


class _Turns(parallel_to_aec_wrapper):
    """Checks and copies each action at once, since it is played only after the last turn."""

    __copy__ = independent_copy

    def step(self, action: ArrayLike | None) -> None:
        if self.unwrapped.agents:
            name = self.agent_selection
            action = _checked(name, action, self.action_space(name).shape).copy()
        super().step(action)


class _InTurns(OrderEnforcingWrapper):
    """The environment that `env` returns."""

    __copy__ = independent_copy

    def __str__(self) -> str:
        return str(self.env)


def _checked(name: str, action: object, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = checked_action(action, shape)
        require_finite(array[None])
    except ValueError as error:
        raise ValueError(f"for {name}, {error}") from None
    return array


class _Competition(KeepsItsArguments, ParallelEnv):
    """The environment that `parallel_env` returns, with one simulator row for each operator."""

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "cvno_competition_v0",
        "render_modes": RENDER_MODES,
        "render_fps": 10,
        "is_parallelizable": True,
    }

    def __init__(
        self,
        source: ScenarioSource,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        max_cycles: int | None = None,
        **keywords: object,
    ) -> None:
        if max_cycles is not None:
            if max_episode_steps is not None:
                raise ValueError("max_cycles and max_episode_steps mean the same: give only one")
            max_episode_steps = Range(1).integer("max_cycles", max_cycles)
        scenario, rule = read_arguments(source, None, render_mode, keywords)
        usual = 2 * EPISODE_SLOTS if scenario.two_stage else EPISODE_SLOTS
        self.max_cycles = episode_steps(usual if max_episode_steps is None else max_episode_steps)
        self.render_mode, layout = render_mode, layout_of(scenario)
        self.possible_agents = [f"operator_{number}" for number in range(scenario.operators)]
        self.agents: list[str] = []
        self.observation_spaces = {
            name: layout.observation_space() for name in self.possible_agents
        }
        self.action_spaces = {name: layout.action_space() for name in self.possible_agents}
        one, count = layout.observation_space(), scenario.operators
        self.state_space = gym.spaces.Box(np.tile(one.low, count), np.tile(one.high, count))

        self._simulator, self._lock = Simulator(scenario, 1, rule), Lock()
        # The first reset makes the generator, so that unseeded copies play different episodes.
        self._generator: np.random.Generator | None = None
        self._steps = 0
        self._viewer: Viewer | None = None
        if render_mode is not None:
            from cvno_gym.view import viewer

            self._viewer = viewer.Viewer(self._simulator, render_mode, scenario.operators)
        self._bind_readers()

    __copy__ = independent_copy

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_seats": None}

    def __setstate__(self, attributes: dict[str, object]) -> None:
        self.__dict__.update(attributes)
        self._bind_readers()

    @property
    def scenario(self) -> Scenario:
        return self._simulator.scenario

    @property
    def backlog_penalty(self) -> float:
        return float(self._simulator.state.reward_rule.backlog)

    def observation_space(self, agent: str) -> gym.spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.spaces.Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_Observations, _Infos]:
        # PettingZoo's own test passes an option that is called "options".
        start = Start(self._simulator, {k: v for k, v in (options or {}).items() if k != "options"})
        with self._lock:
            if seed is not None or self._generator is None:
                self._generator = seeding.np_random(seed)[0]
            start.begin([0], [self._generator])
            self.agents, self._steps = self.possible_agents.copy(), 0
            if self._viewer is not None:
                self._viewer.after_reset(self.metadata["render_fps"])
            return self._observations(), self._infos()

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[_Observations, dict[str, float], dict[str, bool], dict[str, bool], _Infos]:
        if not self.agents:
            raise gym.error.ResetNeeded(
                "call reset before step, and again when an episode has ended"
            )
        if not isinstance(actions, (dict, Mapping)) or actions.keys() != self.action_spaces.keys():
            raise ValueError(
                f"actions must be a dict with one for each of {', '.join(self.agents)}"
            )
        with self._lock:
            for name, row, _, _ in self._seats:
                row[:] = _checked(name, actions[name], row.shape)
            self._simulator.step()
            self._steps += 1
            if self._viewer is not None:
                self._viewer.after_step(self.metadata["render_fps"])
            names, ended = self.possible_agents, self._steps >= self.max_cycles
            if ended:
                self.agents = []
            rewards = dict(zip(names, self._simulator.state.reward.tolist(), strict=False))
            flags = dict.fromkeys(names, False), dict.fromkeys(names, ended)
            return self._observations(), rewards, *flags, self._infos()

    def state(self) -> np.ndarray:
        return self._simulator.state.observation.flatten()

    def render(self) -> np.ndarray | str | None:
        if self._viewer is None:
            gym.logger.warn("render needs a render_mode, given when the environment is made")
            return None
        return self._viewer.render(self.metadata["render_fps"])

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()

    def _observations(self) -> _Observations:
        return {name: observation.copy() for name, _, observation, _ in self._seats}

    def _infos(self) -> _Infos:
        return {name: info() for name, _, _, info in self._seats}

    def _bind_readers(self) -> None:
        """Look up each operator's action, observation and info once, instead of on every step."""
        simulator, keys = self._simulator, info_keys(self.scenario)
        state = simulator.state
        self._seats = [
            (name, state.action[row], state.observation[row], simulator.reader(row, keys))
            for row, name in enumerate(self.possible_agents)
        ]
