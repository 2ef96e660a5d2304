"""`Beliefs`: the Bayes filter of a scenario with hidden kinds, as a wrapper for any library."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from cvno_baselines.learned.tracking import BayesTracker, Tracker, believed_space
from cvno_baselines.stack.stages import Stage
from cvno_gym import scenario_of
from cvno_gym.inner import Lock, independent_copy, layout_of


class _Believing:
    """What the single and the vector wrapper share."""

    env: Any

    def _set_up(self, count: int, tracker: Tracker | None = None) -> gym.spaces.Box:
        self._scenario = scenario = scenario_of(self.env)
        name = type(self).__name__
        if not scenario.hidden:
            raise ValueError(f"{name} needs channel_kinds or demand_kinds: nothing is hidden here")
        inner = getattr(self.env, "single_observation_space", self.env.observation_space)
        if inner != layout_of(scenario).observation_space():
            raise ValueError(f"{name} needs the environment's own observations: wrap it first")
        self._tracker, self._lock = tracker or BayesTracker(scenario), Lock()
        self._memory = np.zeros((count, self._tracker.memory_size))
        return believed_space(scenario)

    __copy__ = independent_copy

    def _extended(self, observations: Any, memory: np.ndarray) -> np.ndarray:
        return self._tracker.extend(np.array(observations, np.float32, ndmin=2), memory)

    def _stage(self) -> Stage:
        return Stage(remember=partial(_remembered, BayesTracker(self._scenario)))


def _remembered(
    tracker: Tracker, observations: np.ndarray, memory: Any, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    memory = np.zeros((len(starts), tracker.memory_size)) if memory is None else memory.copy()
    memory[starts] = 0
    return tracker.extend(observations, memory), memory


class Beliefs(_Believing, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Adds to the observation what an exact Bayes filter makes of the episode's feedback so far.

    That is each hidden channel's chance of being idle in the coming slot, and then for each area
    the chance of each of the `demand_kinds`. It goes outside `LagrangianReward`, and inside the
    action wrappers and `ChannelFeatures`, which then decide and summarize by these beliefs.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.observation_space = self._set_up(1)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        with self._lock:
            observation, info = self.env.reset(seed=seed, options=options)
            return self._extended(observation, self._memory)[0], info

    def step(self, action: Any) -> Any:
        with self._lock:
            observation, *rest = self.env.step(action)
            return self._extended(observation, self._memory)[0], *rest


class _Vector(_Believing, gym.vector.VectorWrapper):
    def __init__(self, env: gym.vector.VectorEnv, tracker: Tracker | None) -> None:
        gym.vector.VectorWrapper.__init__(self, env)
        self.single_observation_space = space = self._set_up(self.num_envs, tracker)
        self.observation_space = batch_space(space, self.num_envs)
        self._shown = np.zeros((self.num_envs, *space.shape), np.float32)

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        with self._lock:
            restarted = np.full(self.num_envs, (options or {}).get("reset_mask", True))
            observations, info = self.env.reset(seed=seed, options=options)
            memory = self._memory[restarted]  # The others' feedback has been counted already.
            self._shown[restarted] = self._extended(observations[restarted], memory)
            self._memory[restarted] = memory
            return self._shown.copy(), info

    def step(self, actions: Any) -> Any:
        with self._lock:
            observations, *rest, info = self.env.step(actions)
            for env in np.flatnonzero(info.get("_final_obs", ())):
                final = info["final_obs"]
                final[env] = self._extended(final[env], self._memory[env : env + 1])[0]
            self._shown = self._extended(observations, self._memory)
            return self._shown.copy(), *rest, info


class VectorBeliefs(_Vector):
    """`Beliefs` for a vector environment."""

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env, None)


class VectorOwnBeliefs(_Vector):
    """The beliefs of something other than the filter."""
