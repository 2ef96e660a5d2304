"""Threads for compiled work. Kernels release the GIL, so threads suit any script or notebook."""

import contextvars
import threading
from collections.abc import Callable, Collection
from concurrent import futures
from typing import TypeVar

from cvno_baselines.simulation.rollout import stop_flag
from cvno_gym.inner import advance

Result = TypeVar("Result")

SECONDS_BETWEEN_LOOKS = 0.1
"""How often a thread that waits for other threads or processes wakes up to show progress."""


class Threads:
    """A thread pool whose tasks share the caller's progress display and cache setting.

    The tasks are told to stop when the caller leaves the `with` block.
    """

    def __init__(self, count: int) -> None:
        self._pool, self._stop = futures.ThreadPoolExecutor(count), threading.Event()

    def submit(self, work: Callable[[], Result]) -> futures.Future[Result]:
        context = contextvars.copy_context()
        context.run(stop_flag.set, self._stop)
        return self._pool.submit(context.run, work)

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._stop.set()  # Ctrl-C reaches the main thread only, so pass it on.


def first_to_end(running: Collection[futures.Future[Result]]) -> set[futures.Future[Result]]:
    """Return the futures that have ended, as soon as there are any."""
    while True:
        if ended := futures.wait(running, SECONDS_BETWEEN_LOOKS, futures.FIRST_COMPLETED).done:
            return ended
        advance()
