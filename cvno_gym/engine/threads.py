"""Step a batch on several threads, without a shared thread pool that would affect other libraries.

Each thread has a share: a range of the environments. A step of 256 environments takes about as long
as waking a thread, so a helper thread polls for the next step for a moment before it sleeps. The
calling thread takes over any share that no helper has begun, so a step never waits for a sleeping
thread, nor for a thread that a fork left behind.

Moving memory between cores can cost as much as the slots do. So each thread fetches its own actions
and copies out its own large results, and the caller touches neither.
"""

import threading
import weakref

import numpy as np

from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.sharing import load, row_at, swap_if
from cvno_gym.compiled.struct import Bool, Int, Ints, Struct
from cvno_gym.engine.simulator import Simulator
from cvno_gym.scenario import Scenario
from cvno_gym.slot.allocation import Links, empty_links
from cvno_gym.slot.reward import RewardRule
from cvno_gym.slot.step import State, step

MAX_THREADS = 256

_DONE, _READY, _TAKEN = range(3)
_STAGE, _ASLEEP = range(2)
_SPACING = 16  # Rows between two threads' shares, so that they never write to one cache line.
_LOOKS_BEFORE_SLEEP = 1_000_000  # About half a millisecond.


class _Shares(Struct):
    """Each thread's work. Thread n has row (n + 1)·`_SPACING`, and the other rows are padding."""

    status: Ints  # the share's stage (done, ready or taken), and whether its helper is asleep
    start: Int
    stop: Int
    envs: Int
    double_actions: Bool
    actions_at: Int  # the addresses of this step's arrays
    observations_at: Int
    collisions_at: Int
    links: Links


class ThreadedSimulator(Simulator):
    """A `Simulator` whose `play` divides the environments among the caller and helper threads."""

    def __init__(self, scenario: Scenario, count: int, rule: RewardRule, threads: int) -> None:
        super().__init__(scenario, count, rule)
        self._threads = min(threads, self.count)
        rows = (self._threads + 1) * _SPACING
        self._shares = _Shares.zeros(rows, status=2, links=empty_links(self.state.model, rows))
        edges = np.linspace(0, self.count, self._threads + 1).round()
        self._shares.start[_SPACING::_SPACING] = edges[:-1]
        self._shares.stop[_SPACING::_SPACING] = edges[1:]
        self._shares.envs = self.count
        self._alarms: dict[int, threading.Event] = {}  # by the helper's row

    def play(self, actions: np.ndarray, keys: tuple[str, ...]) -> dict[str, np.ndarray]:
        if self._processes:  # A user's process runs in Python, so threads would gain nothing.
            return super().play(actions, keys)
        if not self._alarms:
            self._start_helpers()
        for row, alarm in self._alarms.items():
            if self._shares.status[row, _ASLEEP]:
                alarm.set()
        observations = np.empty_like(self.state.observation)
        collisions = np.empty((2, *self.state.outcome.collisions.shape))
        kind = np.float32 if actions.dtype == np.float32 else np.float64
        arrays = np.ascontiguousarray(actions, kind), observations, collisions
        if self.watcher is not None:
            self.watcher.before_step(self.state)
        if not _step_together(self.state, self._shares, self._threads, *arrays):
            return super().play(actions, keys)  # This raises, and names the entry at fault.
        if self._has_extras:
            self.charge_extras()
        if self.watcher is not None:
            self.watcher.after_step(self.state)
        large = {"collisions": collisions[0], "expected_collisions": collisions[1]}
        small = "reward", *(key for key in keys if key not in large)
        return self.results(small) | large | {"observation": observations}

    def close(self) -> None:
        if self._alarms:
            self._dismiss()
            self._alarms = {}

    def _start_helpers(self) -> None:
        dismissed = threading.Event()
        self._alarms = {(1 + n) * _SPACING: threading.Event() for n in range(1, self._threads)}
        self._dismiss = weakref.finalize(self, _set_all, [dismissed, *self._alarms.values()])
        _watch(self.state, self._shares, 0)  # Compiles here, rather than in a thread.
        for row, alarm in self._alarms.items():
            arguments = (self.state, self._shares, row, alarm, dismissed)
            threading.Thread(target=_help, args=arguments, name="cvno-gym", daemon=True).start()

    def __getstate__(self) -> dict[str, object]:
        """Leave out the helpers, since a copy starts its own."""
        return super().__getstate__() | {"_alarms": {}, "_dismiss": None}


def _set_all(events: list[threading.Event]) -> None:
    for event in events:
        event.set()


def _help(
    state: State, shares: _Shares, row: int, alarm: threading.Event, dismissed: threading.Event
) -> None:
    while not dismissed.is_set():
        shares.status[row, _ASLEEP] = False
        _watch(state, shares, row)
        shares.status[row, _ASLEEP] = True
        alarm.wait()
        alarm.clear()


@kernel
def _step_together(
    state: State,
    shares: _Shares,
    threads: int,
    actions: np.ndarray,
    observations: np.ndarray,
    collisions: np.ndarray,
) -> bool:
    """Step all shares and return true, or step none and return false if an action is not finite."""
    finite = True
    for entry in actions.flat:
        finite &= abs(entry) < np.inf
    if not finite:
        return False
    rows = range(_SPACING, (threads + 1) * _SPACING, _SPACING)
    for row in rows:
        share = shares[row]
        share.actions_at, share.double_actions = actions.ctypes.data, actions.itemsize == 8
        share.observations_at = observations.ctypes.data
        share.collisions_at = collisions.ctypes.data
        swap_if(share.status, _STAGE, _DONE, _READY)
    for row in rows:
        _take(state, shares[row])
    for row in rows:
        while load(shares[row].status, _STAGE) != _DONE:
            pass
    return True


@kernel
def _watch(state: State, shares: _Shares, row: int) -> None:
    """Poll this row's share and step it whenever it is ready, until it stays idle for a while."""
    looks = 0
    while looks < _LOOKS_BEFORE_SLEEP:
        looks += 1
        if load(shares[row].status, _STAGE) == _READY:
            _take(state, shares[row])
            looks = 0


@kernel
def _take(state: State, share: _Shares) -> None:
    """Claim a share if it is ready, step its environments, and copy out their large results."""
    if not swap_if(share.status, _STAGE, _READY, _TAKEN):
        return
    for env in range(share.start, share.stop):
        own = state[env]
        action, observation, outcome = own.action, own.observation, own.outcome
        if share.double_actions:
            _copy(row_at(share.actions_at, env, len(action), np.float64), action)
        else:
            _copy(row_at(share.actions_at, env, len(action), np.float32), action)
        step(own, share.links)
        _copy(observation, row_at(share.observations_at, env, len(observation), np.float32))
        sensing, at = len(outcome.collisions), share.collisions_at
        _copy(outcome.collisions, row_at(at, env, sensing, np.float64))
        _copy(outcome.expected_collisions, row_at(at, share.envs + env, sensing, np.float64))
    swap_if(share.status, _STAGE, _TAKEN, _DONE)


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]
