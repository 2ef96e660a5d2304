"""`Simulator`: a batch of environments, seen from Python. It knows nothing of Gymnasium."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from cvno_gym.compiled.kernel import kernel, machine_code
from cvno_gym.engine.process import RunningProcess
from cvno_gym.guards.checks import Range, all_finite
from cvno_gym.scenario import Scenario, has_slot_functions, require_functions, series_of
from cvno_gym.series import out_of_step
from cvno_gym.slot.allocation import Links, empty_links
from cvno_gym.slot.competition import step_operators
from cvno_gym.slot.decision import empty_decision
from cvno_gym.slot.layout import layout_of
from cvno_gym.slot.model import model_of
from cvno_gym.slot.observation import observe
from cvno_gym.slot.outcome import empty_outcome
from cvno_gym.slot.played import empty_played, extra_amounts
from cvno_gym.slot.queues import empty_queues
from cvno_gym.slot.reward import RewardRule, reward_rule
from cvno_gym.slot.step import State
from cvno_gym.slot.world import empty_world

MAX_ENVS = 1_000_000
MAX_GAINS = 50_000_000
"""The cap on environments × areas × channels, and on environments × areas × longest deadline."""


class Watcher(Protocol):
    """Follows every slot of a simulator, whichever wrappers and resets lie around it."""

    def before_step(self, state: State) -> None: ...

    def after_step(self, state: State) -> None: ...

    def before_restart(self, state: State, envs: Sequence[int]) -> None: ...

    def read(self, state: State) -> object: ...


class Simulator:
    """Holds the `State` of `count` environments, and steps it.

    With several operators, the first `count` rows are the first operator's, and so on. `rivals`, if
    given, is called before each step to write the actions of all the other operators.
    """

    watcher: Watcher | None = None

    def __init__(
        self,
        scenario: Scenario,
        count: int,
        rule: RewardRule | None = None,
        rivals: "RivalPlay | None" = None,
    ) -> None:
        self.count = Range(1, MAX_ENVS).integer("the number of environments", count)
        rows = self.count * scenario.operators
        size = rows * scenario.areas * scenario.channels
        Range(0, MAX_GAINS).integer("environments × areas × channels", size)
        size = rows * scenario.areas * int(scenario.area_deadlines.max())
        Range(0, MAX_GAINS).integer("environments × areas × the longest deadline", size)

        require_functions(scenario)
        if obstacle := out_of_step(series_of(scenario)):
            raise ValueError(obstacle)
        self.scenario, self._rivals = scenario, rivals
        self._has_extras = has_slot_functions(scenario)
        model, layout = model_of(scenario), layout_of(scenario)
        self.state = State.zeros(
            rows,
            model=model,
            reward_rule=rule or reward_rule(scenario),
            world=empty_world(model, rows),
            queues=empty_queues(model, rows),
            decision=empty_decision(model, rows),
            outcome=empty_outcome(scenario, rows),
            played=empty_played(model, rows),
            action=layout.action_size,
            observation=layout.observation_size,
        )
        self.links = empty_links(model, scenario.operators)
        self._processes: dict[int, RunningProcess] = {}
        self._readers: dict[tuple[str, ...], Callable[[], dict[str, Any]]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_readers": {}}

    @property
    def observations(self) -> np.ndarray:
        return self.state.observation[: self.count]

    def watch(self, make: "WatcherMaker") -> object:
        """Return what the watcher has seen so far. The first call makes that watcher."""
        if self.watcher is None:
            self.watcher = make(self.scenario, self.count)
        return self.watcher.read(self.state)

    def restart_on_next_step(
        self,
        envs: Sequence[int],
        generators: Sequence[np.random.Generator],
        start: Mapping[str, np.ndarray] = {},
    ) -> None:
        """Make the next step of these `envs` a reset, with a random key from each env's generator.

        `start` may have the first values of the queues, and each recording's `chosen_row`.
        """
        if self.watcher is not None:
            self.watcher.before_restart(self.state, envs)
        world, queues = self.state.world, self.state.queues
        own = np.array(envs, int)
        for first in range(0, len(world.key), self.count):  # For each operator.
            rows = own + first
            world.key[rows] = [generators[env].bit_generator.random_raw() for env in envs]
            world.users_key[rows] = world.key[own]
            for name in ("backlog", "collision_debt", "drop_debt"):
                getattr(queues, name)[rows] = start[name][own] if name in start else 0
            world.chosen_row[rows] = start["chosen_row"][own] if "chosen_row" in start else -1
            self.state.restarting[rows] = True
        if process := self.scenario.process:
            for env in envs:
                self._processes[env] = RunningProcess(
                    process, self.state.model, int(world.key[env])
                )

    def reset(
        self,
        envs: Sequence[int],
        generators: Sequence[np.random.Generator],
        start: Mapping[str, np.ndarray] = {},
    ) -> None:
        self.restart_on_next_step(envs, generators, start)
        for env in envs:
            _step_range()(self.state, self.links, env, env + 1, self.count)
        self.run_processes(envs)

    def step(self) -> None:
        """Play `state.action` in every environment, or raise and change nothing."""
        if self._rivals is not None:
            require_finite(self.state.action[: self.count])
            self._rivals(self)
        if self.watcher is not None:
            self.watcher.before_step(self.state)
        if not _step_range()(self.state, self.links, 0, self.count, self.count):
            require_finite(self.state.action)
        if self._processes:
            self.run_processes(range(self.count))
        if self._has_extras:
            self.charge_extras()
        if self.watcher is not None:
            self.watcher.after_step(self.state)

    def charge_extras(self) -> None:
        """Record the extra costs and limits of the slots just played, and deduct the costs."""
        outcome = self.state.outcome
        if not (played := np.count_nonzero(outcome.played)):
            return
        rows = None if played == len(outcome.played) else outcome.played > 0
        amounts = extra_amounts(self.scenario, self.state.played, rows)
        where = slice(None) if rows is None else rows
        for name, columns in amounts.items():
            getattr(outcome, name)[where, : columns.shape[1]] = columns
        if "extra_costs" in amounts:  # A row that played no slot has no costs.
            charged = np.add.reduce(outcome.extra_costs, 1)
            np.subtract(outcome.profit, charged, outcome.profit)
            np.subtract(self.state.reward, charged, self.state.reward)

    def play(self, actions: np.ndarray, keys: tuple[str, ...]) -> dict[str, np.ndarray]:
        """Step with these actions, and return the observation, the reward and the info `keys`."""
        self.state.action[: self.count] = actions
        self.step()
        return self.results(("observation", "reward", *keys))

    def results(self, keys: tuple[str, ...]) -> dict[str, np.ndarray]:
        """Return copies of the first operator's rows of the arrays that `keys` names."""
        if (read := self._readers.get(keys)) is None:
            read = self._readers[keys] = self.reader(slice(self.count), keys)
        return read()

    def arrays(self) -> dict[str, np.ndarray]:
        """Return by name, without copying, the arrays that each step writes for all operators."""
        scenario, outcome = self.scenario, self.state.outcome
        arrays = vars(self.state) | vars(outcome)
        if self._has_extras:
            arrays.update(zip(scenario.extra_costs or (), outcome.extra_costs.T, strict=True))
            arrays.update(zip(scenario.extra_limits or (), outcome.extra_uses.T, strict=False))
        return arrays

    def reader(self, rows: int | slice, keys: Sequence[str]) -> Callable[[], dict[str, Any]]:
        """Return a function that copies out these rows of the arrays that `keys` names.

        In a single row, an array of one axis gives a number. The function reads this simulator's
        memory, so a copy of the simulator needs its own.
        """
        arrays, blank = self.arrays(), dict.fromkeys(keys)
        copiers: list[tuple[str, Callable[[], Any]]] = []
        for key in keys:
            if isinstance(rows, int) and arrays[key].ndim == 1:
                copiers.append((key, arrays[key][rows : rows + 1].item))
            else:
                copiers.append((key, arrays[key][rows].copy))

        def read() -> dict[str, Any]:
            values = blank.copy()  # An empty dict would have to grow twice.
            for key, copy in copiers:
                values[key] = copy()
            return values

        return read

    def run_processes(self, envs: Sequence[int]) -> None:
        """Let the scenario's own process, if it has one, redraw the slots that have just begun."""
        for env in envs if self._processes else ():
            if not self.state.decision.pending[env]:
                self._processes[env].overwrite(self.state.world, env)
                _observe_again(self.state, env)


RivalPlay = Callable[[Simulator], None]
WatcherMaker = Callable[[Scenario, int], Watcher]


def checked_action(action: object, shape: tuple[int, ...]) -> np.ndarray:
    """Return `action` as an array of real numbers with this shape, or raise a `ValueError`."""
    try:
        array = np.asarray(action)
    except ValueError:
        raise ValueError(f"an action must have the shape {shape}, not be ragged") from None
    if array.shape != shape:
        raise ValueError(f"an action must have the shape {shape}, not {array.shape}")
    if array.dtype.kind not in "fiub":
        raise ValueError(f"an action must hold real numbers, not {array.dtype}")
    return array


def require_finite(actions: np.ndarray) -> None:
    """Raise a `ValueError` that names the first entry of `actions` that is not finite, if any."""
    if not all_finite(actions):
        env, entry = np.argwhere(~np.isfinite(actions))[0]
        where = f" for environment {env}" if len(actions) > 1 else ""
        raise ValueError(
            f"an action must be finite, but entry {entry}{where} is {actions[env, entry]}"
        )


@functools.cache
def _step_range() -> Callable[[State, Links, int, int, int], bool]:
    return machine_code(step_range, State, Links, int, int, int)


@kernel
def step_range(state: State, links: Links, start: int, stop: int, count: int) -> bool:
    """Step the environments from `start` up to `stop`, in a batch of `count`, and return true.

    If an action is not finite, step none of them and return false.
    """
    for operator in range(state.model.operators):
        if not actions_are_finite(state, operator * count + start, operator * count + stop):
            return False
    for env in range(start, stop):
        step_operators(state, links, env, count)
    return True


@kernel
def actions_are_finite(state: State, start: int, stop: int) -> bool:
    finite = True
    for env in range(start, stop):
        action = state[env].action
        if not state[env].restarting:
            for entry in range(len(action)):
                finite &= abs(action[entry]) < np.inf
    return finite


@kernel
def _observe_again(state: State, env: int) -> None:
    row = state[env]
    observe(row.model, row.world, row.queues, row.decision, row.observation)
