"""`LearningLog`: a monitor of what really happens while an agent learns."""

from __future__ import annotations

import copy
import os
import weakref
from functools import partial
from typing import Any

import gymnasium as gym
from numpy.typing import ArrayLike

from cvno_baselines.agent import Agent, BatchAgent
from cvno_baselines.environment import backlog_penalty_for, is_remote, layers, rivals_of
from cvno_baselines.monitoring import log_file
from cvno_baselines.monitoring.log_file import Header, LogWriter
from cvno_baselines.monitoring.meter import Meter, Reading
from cvno_baselines.simulation.luck import luck_of
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.wrappers.base import (
    GymEnv,
    OwnWrapper,
    ResetResult,
    has_singles,
    of_each_single,
    without_numpy_types,
)
from cvno_gym import Scenario, scenario_of
from cvno_gym.files.scenario_file import scenario_to_dict
from cvno_gym.system.folders import expanded
from cvno_gym.system.source import is_our_module

_WATCH = "_watch"
"""The method by which each kind of environment gives out its meter's reading."""
_TUNED_START = "_tuned_start"
"""The attribute by which a log or an action wrapper knows of a start from a tuned controller."""


class _Log(OwnWrapper):
    """The code that `LearningLog` and `VectorLearningLog` share."""

    def __init__(
        self,
        env: GymEnv,
        folder: str | os.PathLike[str],
        backlog_penalty: float | None = None,
        *,
        tuned_start: bool = False,
    ) -> None:
        super().__init__(
            env, folder=os.fspath(folder), backlog_penalty=backlog_penalty, tuned_start=tuned_start
        )
        self._penalty = backlog_penalty_for(env, backlog_penalty)
        self._folder, self._tuned_start = expanded(folder).absolute(), bool(tuned_start)
        self._count = env.num_envs if isinstance(env, gym.vector.VectorEnv) else 1
        # Logs that are made before any of them has played belong to one run.
        self._run = max(log_file.runs_in(self._folder), default=-1) + 1
        self._writer: LogWriter | None = None
        self._is_a_copy = self._was_reset = self._is_started = False

    def _open_writer(self) -> LogWriter | None:
        """Return the writer, and start the file before the first step. A copy writes nothing."""
        if self._is_started or self._is_a_copy:
            return self._writer
        if self._writer is None:
            header = header_of(self.env, self._penalty, self._tuned_start)
            header["began_after"] = log_file.slots_of_first(self._folder, self._run)
            path = log_file.new_file(self._folder, self._run, header)
            self._writer = LogWriter(path, partial(reading_of, self.env))
        if not is_remote(self.env.unwrapped):  # At the exit, other processes may be gone.
            weakref.finalize(self, self._writer.flush)
        self._is_started = True
        return self._writer

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> ResetResult:
        """Reset the environment. From now on, a copy of it logs nothing."""
        self._was_reset = True
        return self.env.reset(seed=seed, options=options)

    def step(self, action: ArrayLike) -> Any:
        """Play a step, and write a line of the log if one is due."""
        writer = self._open_writer()
        results = self.env.step(action)
        if writer is not None:
            writer.count(self._count)
        return results

    def close(self, **keywords: Any) -> None:
        """Complete the log, and close the environment."""
        if self._writer is not None:
            self._writer.flush()
        super().close(**keywords)  # type: ignore[misc]  # That is Gymnasium's wrapper.

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_is_started": False}

    def __deepcopy__(self, memo: dict[int, object]) -> _Log:
        twin = memo[id(self)] = object.__new__(type(self))
        is_a_copy = self._is_a_copy or self._was_reset or self._writer is not None
        own = vars(self) | {"_writer": None, "_is_a_copy": is_a_copy}
        vars(twin).update(copy.deepcopy(own, memo))
        return twin


class LearningLog(_Log, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Logs the true score and the use of the limits while an agent learns, for `cvno curves`.

    It changes nothing, and may lie anywhere among the wrappers, because it reads the slots from the
    environment itself. The log is complete once the environment is closed or the process has ended.

    Several environments that are made before any of them plays may share a folder, and count as one
    run. A later run in that folder is kept beside the first, as another training seed. A copy of an
    environment that has been reset, such as a planner makes, logs nothing. An environment that is
    unpickled, as from a checkpoint, goes on logging.

    Args:
        env: The environment to wrap.
        folder: Where to write the log.
        backlog_penalty: The c in the score, profit − c × backlog. By default the environment's, or
            if that is 0, then 0.1.
        tuned_start: Say that the learner starts from a tuned controller. The log finds that out by
            itself if an action wrapper has `tuned_for`.
    """


class VectorLearningLog(_Log, gym.vector.VectorWrapper):
    """`LearningLog` for a vector environment. It counts the slots of all its environments."""


def tell_of_tuned_start(env: GymEnv) -> None:
    """Tell the logs in a stack that a wrapper around them starts from a tuned controller."""
    for layer in layers(env):
        if isinstance(layer, _Log):
            layer._tuned_start = True
    if has_singles(env.unwrapped):
        env.unwrapped.call("set_wrapper_attr", _TUNED_START, True)


def _has_tuned_start(env: GymEnv) -> bool:
    """Say whether any layer knows that the learner starts from a tuned controller."""
    known = [getattr(layer, _TUNED_START, False) for layer in layers(env)]
    return any(known + of_each_single(env, _TUNED_START))


def reading_of(env: GymEnv) -> Reading:
    """Read the meters of the environments at the bottom of a stack. The first call starts them."""
    base = env.unwrapped
    if has_singles(base):
        return log_file.total([*base.call(_WATCH, Meter)])
    return getattr(base, _WATCH)(Meter)


def header_of(env: GymEnv, backlog_penalty: float, tuned_start: bool) -> Header:
    scenario = scenario_of(env)
    return Header(
        format_version=log_file.FORMAT_VERSION,
        scenario=scenario_to_dict(scenario),
        backlog_penalty=backlog_penalty,
        rivals=[described(rival, scenario) for rival in rivals_of(env)],
        tuned_start=tuned_start or _has_tuned_start(env),
        controls=[] if scenario.process else luck_of(scenario).names,
        began_after=0,
        ancestors={},
    )


def described(rival: Agent, scenario: Scenario) -> dict[str, Any]:
    """Return a rival's name, with the keywords that make it again for this scenario, if any do."""
    name = type(rival).__name__
    is_ours = is_our_module(type(rival).__module__)
    if is_ours and isinstance(rival, BatchAgent) and rival._keywords is not None:
        if training_scenario(rival.scenario) == training_scenario(scenario):
            return {"name": name, "keywords": without_numpy_types(**rival._keywords)}
        return {"name": repr(rival)}
    return {"name": name}
