"""Stepping a batch on several threads, without a thread pool that other libraries would feel.

A step of 256 environments takes about as long as waking a thread, so a helper watches for the next
step for a moment before it goes to sleep. The caller takes over any share that no helper has
begun, so a step never waits for a sleeping thread, nor for one that a fork left behind.
"""

import threading
import weakref
from typing import Any

import numpy as np

from cvno_gym.allocation import Links, empty_links
from cvno_gym.compiled.atomics import load, swap_if
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Ints, Struct
from cvno_gym.simulator import Simulator, actions_are_finite
from cvno_gym.slot import State, step

MAX_THREADS = 256

_DONE, _READY, _TAKEN = range(3)
_STAGE, _ASLEEP, _START, _STOP = range(4)
_SHARE_WIDTH = 16  # Entries per share, which keeps each on a cache line of its own.
_LOOKS_BEFORE_SLEEP = 1_000_000  # About half a millisecond.


class _Shares(Struct):
    """One row per thread."""

    status: Ints
    links: Links


class ThreadedSimulator(Simulator):
    def __init__(self, *arguments: Any, threads: int) -> None:
        super().__init__(*arguments)
        self._threads = min(threads, self.count)
        self._shares = _Shares.zeros(
            self._threads, status=_SHARE_WIDTH, links=empty_links(self.state.model, self._threads)
        )
        edges = np.linspace(0, self.count, self._threads + 1).round()
        self._shares.status[:, _START], self._shares.status[:, _STOP] = edges[:-1], edges[1:]
        self._alarms: list[threading.Event] = []

    def step(self) -> None:
        if not self._alarms:
            self._start_helpers()
        for share, alarm in enumerate(self._alarms, 1):
            if self._shares.status[share, _ASLEEP]:
                alarm.set()
        if not _step_together(self.state, self._shares, self._threads):
            self.refuse_action()
        self.run_processes(range(self.count))

    def close(self) -> None:
        if self._alarms:
            self._dismiss()
            self._alarms = []

    def _start_helpers(self) -> None:
        dismissed = threading.Event()
        self._alarms = [threading.Event() for _ in range(1, self._threads)]
        self._dismiss = weakref.finalize(self, _set_all, [dismissed, *self._alarms])
        _watch(self.state, self._shares, 0)  # Compiles here, rather than in a thread.
        for share, alarm in enumerate(self._alarms, 1):
            arguments = (self.state, self._shares, share, alarm, dismissed)
            threading.Thread(target=_help, args=arguments, name="cvno-gym", daemon=True).start()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_alarms": [], "_dismiss": None}  # A copy starts its own helpers.


def _set_all(events: list[threading.Event]) -> None:
    for event in events:
        event.set()


def _help(
    state: State, shares: _Shares, share: int, alarm: threading.Event, dismissed: threading.Event
) -> None:
    while not dismissed.is_set():
        shares.status[share, _ASLEEP] = False
        _watch(state, shares, share)
        shares.status[share, _ASLEEP] = True
        alarm.wait()
        alarm.clear()


@kernel
def _step_together(state: State, shares: _Shares, threads: int) -> bool:
    if not actions_are_finite(state, 0, shares[threads - 1].status[_STOP]):
        return False
    for share in range(threads):
        swap_if(shares[share].status, _STAGE, _DONE, _READY)
    for share in range(threads):
        _take(state, shares[share])
    for share in range(threads):
        while load(shares[share].status, _STAGE) != _DONE:
            pass
    return True


@kernel
def _watch(state: State, shares: _Shares, share: int) -> None:
    """Play this share whenever it is ready, until it has not been for a while."""
    looks = 0
    while looks < _LOOKS_BEFORE_SLEEP:
        looks += 1
        if load(shares[share].status, _STAGE) == _READY:
            _take(state, shares[share])
            looks = 0


@kernel
def _take(state: State, share: _Shares) -> None:
    if swap_if(share.status, _STAGE, _READY, _TAKEN):
        for env in range(share.status[_START], share.status[_STOP]):
            step(state[env], share.links)
        swap_if(share.status, _STAGE, _TAKEN, _DONE)
