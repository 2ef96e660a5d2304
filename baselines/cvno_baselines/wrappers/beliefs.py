"""`Beliefs`: the Bayes filter of a scenario with hidden kinds, as a wrapper for any library."""

from __future__ import annotations

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from cvno_baselines.learned.tracking import BayesTracker, Tracker, believed_space, has_beliefs
from cvno_baselines.learned.transforms import Transform, WithBeliefs
from cvno_baselines.wrappers.base import (
    NOT_MODEL_FREE,
    GymEnv,
    Info,
    OwnWrapper,
    ResetResult,
    Seeds,
    StepResult,
    VectorStepResult,
    is_model_free,
    single_spaces,
)
from cvno_gym import scenario_of
from cvno_gym.slot.layout import layout_of
from cvno_gym.system.lock import Lock


class _BeliefWrapper(OwnWrapper):
    """The code that `Beliefs` and `VectorBeliefs` share."""

    def _set_up(
        self, env: GymEnv, count: int, estimates: bool, tracker: Tracker | None = None
    ) -> gym.spaces.Box:
        self._scenario = scenario = scenario_of(env)
        name = type(self).__name__
        if is_model_free(env):
            raise ValueError(NOT_MODEL_FREE)
        if estimates and not scenario.markov:
            raise ValueError(
                "estimates need the channels' previous states: Markov primary users, or a trace"
            )
        if not has_beliefs(scenario, estimates):
            raise ValueError(
                f"{name} needs channel_kinds, demand_kinds or rivals: nothing is hidden here"
                + (". For a trace, give estimates=True" if scenario.trace else "")
            )
        if single_spaces(env)[0] != layout_of(scenario).observation_space():
            raise ValueError(f"{name} needs the environment's own observations: wrap it first")
        self._tracker, self._lock = tracker or BayesTracker(scenario, estimates), Lock()
        self._estimates = estimates
        self._memory = np.zeros((count, self._tracker.memory_size))
        return believed_space(scenario, estimates)

    def _extended(self, observations: np.ndarray, memory: np.ndarray) -> np.ndarray:
        return self._tracker.extend(np.array(observations, np.float32, ndmin=2), memory)

    def _transforms(self) -> list[Transform]:
        return [WithBeliefs(BayesTracker(self._scenario, self._estimates))]


class Beliefs(_BeliefWrapper, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Appends to the observation an exact Bayes filter's beliefs, given the episode so far.

    The beliefs are each hidden channel's chance of being idle in the coming slot, and then for each
    area the chance of each of the `demand_kinds`. Put this wrapper outside `LagrangianReward`, and
    inside the action wrappers and `ChannelFeatures`, which then use the beliefs.

    With rivals, the wrapper adds two running means per area: how fully the cheapest rival follows
    this operator's changes of price, and then how far that rival stays above this operator's last
    price, in multiples of the `price_spread` μ.

    Args:
        env: The environment to wrap.
        estimates: For a trace, or Markov primary users: also add each sensing channel's chance of
            being idle, as `AdaptivePMC` estimates it. The estimates precede the rivals' entries.
    """

    def __init__(self, env: gym.Env, *, estimates: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, estimates=bool(estimates))
        gym.Wrapper.__init__(self, env)
        self.observation_space = self._set_up(env, 1, bool(estimates))

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> ResetResult:
        with self._lock:
            observation, info = self.env.reset(seed=seed, options=options)
            self._memory[:] = 0
            return self._extended(observation, self._memory)[0], info

    def step(self, action: ArrayLike) -> StepResult:
        with self._lock:
            observation, *rest = self.env.step(action)
            return self._extended(observation, self._memory)[0], *rest


class VectorTracking(_BeliefWrapper, gym.vector.VectorWrapper):
    """Appends the beliefs of a given `Tracker`, or of the Bayes filter if `tracker` is `None`."""

    def __init__(
        self, env: gym.vector.VectorEnv, tracker: Tracker | None, estimates: bool = False
    ) -> None:
        gym.vector.VectorWrapper.__init__(self, env)
        self.single_observation_space = space = self._set_up(env, self.num_envs, estimates, tracker)
        self.observation_space = batch_space(space, self.num_envs)
        self._shown = np.zeros((self.num_envs, *space.shape), np.float32)
        self._ended = np.zeros(self.num_envs, bool)

    def reset(self, *, seed: Seeds = None, options: Info | None = None) -> ResetResult:
        with self._lock:
            restarted = np.full(self.num_envs, (options or {}).get("reset_mask", True))
            observations, info = self.env.reset(seed=seed, options=options)
            self._memory[restarted], self._ended[restarted] = 0, False
            # The other environments' feedback has been counted already.
            memory = self._memory[restarted]
            self._shown[restarted] = self._extended(observations[restarted], memory)
            self._memory[restarted] = memory
            return self._shown.copy(), info

    def step(self, actions: ArrayLike) -> VectorStepResult:
        with self._lock:
            observations, rewards, terminated, truncated, info = self.env.step(actions)
            self._memory[self._ended] = 0  # This step has reset the environments that ended.
            self._ended = terminated | truncated
            for env in np.flatnonzero(info.get("_final_obs", ())):
                final = info["final_obs"]
                final[env] = self._extended(final[env], self._memory[env : env + 1])[0]
                self._memory[env], self._ended[env] = 0, False
            self._shown = self._extended(observations, self._memory)
            return self._shown.copy(), rewards, terminated, truncated, info


class VectorBeliefs(VectorTracking):
    """`Beliefs` for a vector environment."""

    def __init__(self, env: gym.vector.VectorEnv, *, estimates: bool = False) -> None:
        super().__init__(env, None, bool(estimates))
