"""Playing a user's wrapper inside an agent, through the wrapper's own methods.

Each episode gets a copy of the wrapper, which lies around a `_StandIn` in place of an environment.
The agent hands its observation to the stand-in, and takes from it the action that the wrapper has
passed down. An agent is told neither rewards nor `info`, so a wrapper must not depend on those.
"""

import contextlib
import copy
import uuid
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from cvno_baselines.agent import batch_of, rows_of
from cvno_baselines.environment import first_scenario, layers
from cvno_baselines.learned.transforms import BatchFunction, Transform, Turn
from cvno_baselines.wrappers.versus import plain_env

_TRIAL_STEPS = 100
_FIXED = ("observation_space", "action_space", "num_envs", "metadata", "spec", "render_mode")
_FIXED += ("single_observation_space", "single_action_space")  # type: ignore[assignment]


class _PassedDown(BaseException):
    """Stops a wrapper's `step` at the moment at which it has passed its action down."""


class _StandIn:
    """An environment of any of the three kinds, which returns whatever it has been handed."""

    def __init__(self, wrapper: Any) -> None:
        inner: Any = [*layers(wrapper)][1]
        vars(self).update({name: getattr(inner, name) for name in _FIXED if hasattr(inner, name)})
        self.scenario, self.np_random = first_scenario(inner), np.random.default_rng(0)
        self.count: int | None = getattr(inner, "num_envs", None)
        self.is_of_sb3 = hasattr(inner, "step_wait")
        env = plain_env(self.scenario)
        env.extend_info()
        self.info = env.reset(seed=0)[1] | {"episode_profit": 0.0, "episode_score": 0.0}
        self.info["collision_prices"] = np.zeros(self.scenario.sensing_channels)
        self.observation: Any = None
        self.reward, self.stops = 0.0, False
        self.actions: list[Any] = []

    @property
    def unwrapped(self) -> "_StandIn":
        return self

    def reset(self, **_: object) -> Any:
        return self.observation if self.is_of_sb3 else (self.observation, self._results()[-1])

    def step(self, action: object) -> tuple[Any, ...]:
        self.step_async(action)
        return self.step_wait()

    def step_async(self, action: object) -> None:
        self.actions.append(copy.deepcopy(action))
        if self.stops:
            raise _PassedDown

    def step_wait(self) -> tuple[Any, ...]:
        return self.observation, *self._results()

    def set_wrapper_attr(self, *_: object, **__: object) -> bool:
        return True

    set_attr = set_wrapper_attr

    def _results(self) -> tuple[Any, ...]:
        if self.count is None:
            return self.reward, False, False, dict(self.info)
        rewards, ended = np.full(self.count, self.reward), np.zeros(self.count, bool)
        infos = [dict(self.info) for _ in range(self.count)]
        return (
            (rewards, ended, infos) if self.is_of_sb3 else (rewards, ended, ended, batch_of(infos))
        )


class _ReadingThrough(_StandIn):
    """A stand-in that also shows the attributes of the real environment, as to a logger."""

    def __init__(self, wrapper: Any) -> None:
        self._real = [*layers(wrapper)][1:]
        super().__init__(wrapper)

    def __getattr__(self, name: str) -> object:
        owner = next((layer for layer in self._real if hasattr(layer, name)), self._real[0])
        return getattr(owner, name)


class _Copy:
    """A copy of a wrapper around a stand-in, for one episode or one vector env's episodes."""

    def __init__(self, wrapper: Any, inner: _StandIn) -> None:
        self.inner, self.wrapper = inner, object.__new__(type(wrapper))
        memo: dict[int, object] = {id(layer): inner for layer in layers(wrapper)}
        memo[id(wrapper)] = self.wrapper
        for name, value in vars(wrapper).items():
            # The copies share a generator, so that their draws differ, and what has no copy.
            if not isinstance(value, np.random.Generator | np.random.RandomState):
                with contextlib.suppress(TypeError, RuntimeError):  # Such as an open file.
                    value = copy.deepcopy(value, memo)
            vars(self.wrapper)[name] = value
        self._choice: Any = None

    def reset(self, observation: object) -> Any:
        self.inner.observation = observation
        shown = self.wrapper.reset()
        return shown if self.inner.is_of_sb3 else shown[0]

    def step(self, choice: object, observation: object) -> tuple[Any, ...]:
        self.inner.observation, self.inner.actions = observation, []
        return self.wrapper.step(copy.deepcopy(choice))

    def observe(self, observation: object) -> Any:
        """Return what the wrapper shows of the observation that has followed the last choice."""
        if method := _own_method(self.wrapper, "observation"):
            return method(observation)
        if _own_method(self.wrapper, "action"):
            return observation
        return self.step(self._choice, observation)[0]

    def act(self, choice: object, changes_actions: bool) -> Any:
        """Return the action that the wrapper passes down for a choice."""
        self._choice = choice
        if method := _own_method(self.wrapper, "action"):
            return method(choice)
        if not changes_actions:
            return choice
        # The observation is not known yet. So a spare copy starts the step, and `observe` plays it.
        spare = object.__new__(type(self.wrapper))
        vars(spare).update(vars(self.wrapper))
        self.inner.stops, self.inner.actions = True, []
        with contextlib.suppress(_PassedDown):
            spare.step(copy.deepcopy(choice))
        self.inner.stops = False
        return self.inner.actions[0]


def _own_method(wrapper: Any, side: str) -> Callable[[Any], Any] | None:
    """Return the method that does all the work of an observation or action wrapper, if any."""
    single, vector = _BASES[side]
    if type(wrapper).step is single.step:
        return getattr(wrapper, side)
    if type(wrapper).step is vector.step:
        return getattr(wrapper, f"{side}s")
    return None


_BASES: dict[str, tuple[Any, Any]] = {
    "observation": (gym.ObservationWrapper, gym.vector.VectorObservationWrapper),
    "action": (gym.ActionWrapper, gym.vector.VectorActionWrapper),
}


class Replay(Transform):
    """Plays copies of a wrapper, as it is now: one for each episode, or for each `num_envs`."""

    remembers = True

    def __init__(self, wrapper: Any, changes_actions: bool) -> None:
        self._original, self._changes_actions = _Copy(wrapper, _StandIn(wrapper)), changes_actions
        self._key, self._count = uuid.uuid4(), self._original.inner.count
        settings = vars(self._original.wrapper)
        if "obs_rms" in settings:  # A user's subclass of a normaliser.
            settings.update(training=False, _update_running_mean=False)

    def play(self, seen: np.ndarray, turn: Turn, policy: BatchFunction) -> np.ndarray:
        copies, starting = turn.memory.wrappers.setdefault(self._key, {}), turn.memory.starting
        shown = []
        for number, (part, starts) in enumerate(
            zip(self._split(seen), self._split(starting), strict=True)
        ):
            if np.all(starts):
                copies[number] = self.new_copy()
                shown.append(copy.deepcopy(copies[number].reset(part)))
            elif np.any(starts):
                name = type(self._original.wrapper).__name__
                raise ValueError(f"behind the vector wrapper {name}, episodes must start together")
            else:
                shown.append(copy.deepcopy(copies[number].observe(part)))
        choices = self._split(policy(self._joined(shown, len(starting))))
        actions = (
            copy.deepcopy(copies[number].act(choice, self._changes_actions))
            for number, choice in enumerate(choices)
        )
        return self._joined([*actions], len(starting))

    def new_copy(self) -> _Copy:
        return _Copy(self._original.wrapper, copy.copy(self._original.inner))

    def _split(self, batch: Any) -> list[Any]:
        """Return each copy's part of a batch. The last row fills up a vector env's last part."""
        rows, count = rows_of(batch), self._count
        if count is None:
            return rows
        rows += rows[-1:] * (-len(rows) % count)
        return [batch_of(rows[first : first + count]) for first in range(0, len(rows), count)]

    def _joined(self, parts: list[Any], size: int) -> Any:
        if self._count is not None:
            parts = [row for part in parts for row in rows_of(part)]
        return batch_of(parts[:size])


def try_out(wrapper: Any) -> tuple[Replay | None, bool]:
    """Try a wrapper on random observations, choices, rewards and `info`.

    Return what plays it, or `None` if it passes observations and actions on unchanged, and whether
    it changes rewards. Raise a `ValueError` if no `Replay` would do what it does.
    """
    for side in _BASES:
        if _own_method(wrapper, side):
            return Replay(wrapper, side == "action"), False
    real = _Copy(wrapper, _ReadingThrough(wrapper))
    inner, generator = real.inner, np.random.default_rng(0)
    spaces = copy.deepcopy((inner.observation_space, wrapper.action_space))  # type: ignore[attr-defined]
    for space in spaces:
        space.seed(0)
    observations = [spaces[0].sample() for _ in range(_TRIAL_STEPS + 1)]
    choices = [spaces[1].sample() for _ in range(_TRIAL_STEPS)]
    if inner.is_of_sb3:  # Its spaces are those of one environment.
        observations = [batch_of([each] * (inner.count or 1)) for each in observations]
        choices = [batch_of([each] * (inner.count or 1)) for each in choices]
    shown, actions = [copy.deepcopy(real.reset(copy.deepcopy(observations[0])))], []
    changes_rewards = False
    for choice, observation in zip(choices, observations[1:], strict=True):
        inner.reward = generator.normal()
        inner.info = {key: generator.random(np.shape(value)) for key, value in inner.info.items()}
        seen, reward, *_ = real.step(choice, copy.deepcopy(observation))
        if len(inner.actions) != 1:
            raise ValueError("it does not play one step for each action")
        shown.append(copy.deepcopy(seen))
        actions.append(inner.actions[0])
        changes_rewards |= not np.allclose(reward, inner.reward)
    changes_actions = not _alike(actions, choices)
    if not changes_actions and _alike(shown, observations):
        return None, changes_rewards

    replay = Replay(wrapper, changes_actions)
    played = replay.new_copy()
    is_faithful = _alike([played.reset(observations[0])], shown[:1])
    for step, choice in enumerate(choices):
        is_faithful &= _alike([played.act(choice, changes_actions)], [actions[step]])
        is_faithful &= _alike([played.observe(observations[step + 1])], [shown[step + 1]])
    if not is_faithful:
        raise ValueError(
            "what it shows or passes down depends on rewards, on info or on chance. If on chance, "
            "write it as an ObservationWrapper or an ActionWrapper"
        )
    return replay, changes_rewards


def _alike(first: list[Any], second: list[Any]) -> bool:
    return data_equivalence(batch_of(first), batch_of(second))
