"""Progress messages for long work, on standard error.

Long work names itself with `show_progress`, and calls `advance` as it goes. Nothing is shown in the
first seconds, nor by any thread or process but the main one, nor if `CVNO_PROGRESS` is 0.
"""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from cvno_gym.system.streams import Lossy


@dataclass(eq=False)
class _Activity:
    """A named piece of work in progress, and the number of slots that it has played."""

    name: str
    slots: int = 0

    def __str__(self) -> str:
        return f"{self.name} ({self.slots:,} slots played)" if self.slots else self.name


class Wait:
    """Reports the progress of one call or command, including threads that share its context."""

    silent_seconds = 3.0
    seconds_between_lines = 5.0

    def __init__(self) -> None:
        self.activities: list[_Activity] = []
        self._started = time.monotonic()
        self._due, self.has_spoken = self._started + self.silent_seconds, False

    def __enter__(self) -> "Wait":
        self._token = _wait.set(self)
        return self

    def __exit__(self, *error: object) -> None:
        _wait.reset(self._token)

    def speak_if_due(self) -> None:
        if time.monotonic() >= self._due and _is_watched():
            self._due, self.has_spoken = time.monotonic() + self.speak(), True

    def speak(self) -> float:
        """Print the progress, and return the seconds until the next message is due."""
        self.say(self.description())
        return self.seconds_between_lines

    def description(self) -> str:
        return ", ".join(dict.fromkeys(map(str, [*self.activities])))

    def say(self, text: str) -> None:
        seconds = time.monotonic() - self._started
        Lossy(sys.stderr).write(f"cvno-gym, {seconds:.0f} s: {text}\n")


_wait: ContextVar[Wait | None] = ContextVar("wait", default=None)
_activity: ContextVar[_Activity | None] = ContextVar("activity", default=None)


@contextmanager
def show_progress(name: str, is_a_detour: bool = False) -> Iterator[None]:
    """Show `name` in the progress messages while the block runs.

    Inside another such block, `name` is shown only if `is_a_detour` is set, as for compiling.
    """
    wait = _wait.get()
    if wait is None:
        with Wait(), show_progress(name):
            yield
    elif _activity.get() and not is_a_detour:
        yield
    else:
        activity = _Activity(name)
        token = _activity.set(activity)
        wait.activities.append(activity)
        try:
            yield
        finally:
            wait.activities.remove(activity)
            _activity.reset(token)


def advance(slots: int = 0) -> None:
    """Add `slots` to the current activity's count, and print the progress if a message is due."""
    if activity := _activity.get():
        activity.slots += slots
    if wait := _wait.get():
        wait.speak_if_due()


def _is_watched() -> bool:
    if threading.current_thread() is not threading.main_thread():
        return False
    if multiprocessing.parent_process() is not None or sys.stderr is None:
        return False
    return os.environ.get("CVNO_PROGRESS") != "0"
