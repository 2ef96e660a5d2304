"""The native vector environment: many environments in one compiled loop.

A slot's largest parts are drawing the world and water-filling. A vector step also checks the
actions, and copies the results so that they are never overwritten. A single environment's step is
mostly Python instead, much of it spent building `info`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cvno_gym.engine.arguments import (
    KeepsItsArguments,
    episode_steps,
    read_arguments,
    require_rivals,
)
from cvno_gym.engine.clock import EpisodeClock
from cvno_gym.engine.simulator import (
    RivalPlay,
    Simulator,
    WatcherMaker,
    checked_action,
    require_finite,
)
from cvno_gym.engine.spec import KeepsPlainSpec
from cvno_gym.engine.threads import MAX_THREADS, ThreadedSimulator
from cvno_gym.guards.checks import Range, is_list
from cvno_gym.presets import ScenarioSource
from cvno_gym.scenario import Scenario
from cvno_gym.slot.layout import layout_of
from cvno_gym.slot.outcome import extended_keys, info_keys
from cvno_gym.start import Start, redraw_future
from cvno_gym.system.lock import Lock, independent_copy


class CVNOVectorEnv(
    KeepsItsArguments, KeepsPlainSpec, VectorEnv[np.ndarray, np.ndarray, np.ndarray]
):
    """Many environments in one compiled loop, as `gym.make_vec` returns them.

    The results are exactly those of a `SyncVectorEnv` of `CVNOEnv`s. This class takes the arguments
    of `CVNOEnv`, and those below.

    Args:
        num_envs: The number of environments.
        max_episode_steps: The length of an episode, or `None` or −1 for one without end. Prefer −1,
            since a sync or async env takes `None` for the id's 1,000 slots.
        autoreset_mode: A Gymnasium `AutoresetMode`, or its name.
        threads: How many threads share the environments. Results do not depend on it. No OpenMP
            pool is involved, so it is safe beside torch and across a fork. It pays only in
            sustained stepping, since a helper sleeps half a millisecond after its last step.
    """

    _rivals: RivalPlay | None = None

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "paper",
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: str | None = None,
        steps_per_slot: int | None = None,
        **keywords: object,
    ) -> None:
        source = self._read_once(scenario)
        scenario, rule = read_arguments(source, steps_per_slot, render_mode, keywords)
        require_rivals(scenario, self._rivals)
        if render_mode is not None:
            raise ValueError("the native vector env does not render: add vectorization_mode='sync'")
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        episode_length = episode_steps(max_episode_steps)
        most_threads = 1 if self._rivals else MAX_THREADS  # Rivals play in Python.
        self._simulator = (
            Simulator(scenario, num_envs, rule, self._rivals)
            if Range(1, most_threads).integer("threads", threads) == 1
            else ThreadedSimulator(scenario, num_envs, rule, threads=int(threads))
        )
        self._lock = Lock()
        self.num_envs = self._simulator.count
        self.single_observation_space = layout_of(scenario).observation_space()
        self.single_action_space = layout_of(scenario).action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._action_shape = self.num_envs, layout_of(scenario).action_size
        self._generators: list[Any] = [None] * self.num_envs
        self._known_seeds: Mapping[int, int] = {}  # But not of a generator that was set.
        self._awaits_reset, self._was_reseeded = True, False
        self._report(info_keys(scenario))
        self._clock = EpisodeClock(self.num_envs, episode_length)

    @property
    def scenario(self) -> Scenario:
        """The scenario that the environments play."""
        return self._simulator.scenario

    @property
    def backlog_penalty(self) -> float:
        """What the reward takes off for each queued packet."""
        return float(self._simulator.state.reward_rule.backlog)

    @property
    def np_random(self) -> np.random.Generator:
        """The first environment's generator.

        Set it to draw the rest of each episode anew, and to fix all later ones: to one generator
        that all environments then share, or to a list with one for each.
        """
        self._seed(range(self.num_envs), self._seeds(None))
        return self._generators[0]

    @np_random.setter
    def np_random(self, value: np.random.Generator | Sequence[np.random.Generator]) -> None:
        generators = list(value) if is_list(value) else [value] * self.num_envs
        if [isinstance(each, np.random.Generator) for each in generators] != [True] * self.num_envs:
            raise ValueError(
                f"np_random must be a NumPy Generator, or one per environment ({self.num_envs})"
            )
        self._generators, self._known_seeds, self._was_reseeded = generators, {}, True

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]  # As in SyncVectorEnv.
        """Each environment's seed, or −1 if its generator was set from outside."""
        self._seed(range(self.num_envs), self._seeds(None))
        return tuple(self._known_seeds.get(env, -1) for env in range(self.num_envs))

    def extend_info(self) -> None:
        """Add `played`, `price` and `expected_arrivals` to `info`.

        Where the scenario has them, this also adds the true `demand_kind`, `power_spent`,
        `extra_uses`, `extra_allowed` and `rival`.
        """
        self._report(info_keys(self.scenario) + extended_keys(self.scenario))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Reset all environments, or those of `options["reset_mask"]`. Env i gets `seed + i`."""
        options = dict(options or {})
        mask = self._reset_mask(options.pop("reset_mask", None))
        start = Start(self._simulator, options)
        seeds, envs = self._seeds(seed), np.flatnonzero(mask).tolist()
        with self._lock:
            self._seed(envs, seeds)
            self._awaits_reset = False
            if mask.all():
                self._was_reseeded = False
            start.begin(envs, self._generators)
            self._clock.restart(envs)
            return self._simulator.observations.copy(), self._info_of(mask)

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if self._awaits_reset:
            raise gym.error.ResetNeeded("call reset before step")
        actions = checked_action(actions, self._action_shape)
        with self._lock:
            if self._was_reseeded:
                redraw_future(self._simulator, self._generators)
                self._was_reseeded = False
            if self._clock.ended:
                self._restart_ended(actions)
            info = self._simulator.play(actions, self._keys)
            observations, rewards = info.pop("observation"), info.pop("reward")
            truncated = self._clock.tick()
            if self._clock.ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
                info = self._reset_ended_now(truncated)
                observations = self._simulator.observations.copy()
            terminated = np.zeros(self.num_envs, bool)
            return observations, rewards, terminated, truncated, self._masked(info)

    def close_extras(self, **kwargs: object) -> None:
        if isinstance(self._simulator, ThreadedSimulator):
            self._simulator.close()

    __copy__ = independent_copy

    def _watch(self, make: WatcherMaker) -> object:
        """Call `Simulator.watch`. A monitor calls this by its name, in whichever process."""
        with self._lock:
            return self._simulator.watch(make)

    def _seed(self, envs: Sequence[int], seeds: Sequence[int | None]) -> None:
        """Give a new generator to each of these environments that has a seed, or none as yet."""
        with self._lock:
            seeded = {
                env: seeding.np_random(seeds[env])
                for env in envs
                if seeds[env] is not None or self._generators[env] is None
            }
            known = dict(self._known_seeds)
            for env, (generator, seed) in seeded.items():
                self._generators[env], known[env] = generator, seed
            self._known_seeds = known

    def _report(self, keys: tuple[str, ...]) -> None:
        self._keys, self._mask_keys = keys, [f"_{key}" for key in keys]
        self._all_true = np.ones(self.num_envs, bool)

    def _restart_ended(self, actions: np.ndarray) -> None:
        ended = self._clock.ended
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(f"environment {ended[0]} has ended: reset it first")
        require_finite(actions)
        self._simulator.restart_on_next_step(ended, self._generators)
        self._clock.restart(ended, after_steps=1)

    def _reset_ended_now(self, ended: np.ndarray) -> dict[str, Any]:
        observations = np.full(self.num_envs, None, object)
        for env in self._clock.ended:
            observations[env] = self._simulator.state.observation[env].copy()
        final = {
            "final_obs": observations,
            "_final_obs": ended.copy(),
            "final_info": self._info_of(ended),
            "_final_info": ended.copy(),
        }
        self._simulator.reset(self._clock.ended, self._generators)
        self._clock.restart(self._clock.ended)
        return final | self._simulator.results(self._keys)

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        """Add Gymnasium's masks, which say that every environment has every entry."""
        all_true = self._all_true
        for key in self._mask_keys:
            info[key] = all_true.copy()
        return info

    def _info_of(self, mask: np.ndarray) -> dict[str, np.ndarray]:
        info = self._masked(self._simulator.results(self._keys))
        if not mask.all():
            for values in info.values():
                values[~mask] = 0
        return info

    def _reset_mask(self, mask: object) -> np.ndarray:
        if mask is None:
            return np.ones(self.num_envs, bool)
        mask = np.asarray(mask)
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise ValueError(f"reset_mask must hold one boolean per environment ({self.num_envs})")
        if self._awaits_reset and not mask.all():
            raise gym.error.ResetNeeded("the first reset must reset every environment")
        return mask

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            return range(seed, seed + self.num_envs)
        if not is_list(seed) or len(seed) != self.num_envs:
            raise ValueError(
                f"seed must be a whole number, or one per environment ({self.num_envs})"
            )
        return [None if entry is None else int(entry) for entry in seed]


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    for known in AutoresetMode:
        if mode in (known, known.value, known.name, known.name.lower()):
            return known
    names = ", ".join(repr(known.value) for known in AutoresetMode)
    raise ValueError(f"autoreset_mode must be an AutoresetMode or one of {names}, not {mode!r}")
