"""Running tasks on every core, or on a Dask cluster, unless the cache has their results.

Kernels release the GIL, so threads will do, and they work in any script or notebook.
"""

import contextlib
import enum
import math
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from cvno_baselines.measuring.rollout import stop_flag
from cvno_train.comparison.cache import Cache
from cvno_train.comparison.contest import Played, Work
from cvno_train.provenance import source_stamp
from cvno_train.training.workers import cluster_client


class Code(enum.IntEnum):
    """What a task runs. Each is harder to run beside others than the one before."""

    COMPILED = enum.auto()
    NETWORK = enum.auto()
    """It holds the GIL much of the time, so two of these at once are slow."""
    USERS = enum.auto()
    """It may share state, so it runs last, alone and in the calling thread, and is not cached."""


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    work: Work
    code: Code = Code.COMPILED


class _Pool(NamedTuple):
    size: float
    submit: Callable[[Work], Any]
    """Returns a future, of the standard library or of Dask."""
    wait: Callable[[list[Any]], Collection[Any]]
    """Returns the futures that have ended, as soon as there are any."""


def run_tasks(
    waiting: list[Task], workers: int, scheduler: str | None, cached: bool
) -> Iterator[tuple[Task, Played]]:
    """Take the tasks out of `waiting`, and yield each with its result as it ends.

    The caller may add tasks to the list between results. Each result is saved at once.
    """
    cache = Cache() if cached else None
    running: dict[Any, Task] = {}
    with contextlib.ExitStack() as stack:
        pool: _Pool | None = None
        while waiting or running:
            has_room = pool is None or len(running) < pool.size
            task = _take_next(waiting, running.values()) if has_room else None
            if task is None:
                assert pool is not None
                for future in pool.wait(list(running)):
                    task, result = running.pop(future), future.result()
                    if cache and "error" not in result:
                        cache.write(task.work, result)
                    yield task, result
            elif task.code == Code.USERS:
                yield task, task.work()
            elif cache and (stored := cache.read(task.work)):
                yield task, stored
            else:
                if pool is None:  # Work that is all cached needs no cluster.
                    pool = stack.enter_context(
                        _cluster(scheduler) if scheduler else _threads(workers)
                    )
                running[pool.submit(task.work)] = task


def _take_next(waiting: list[Task], running: Collection[Task]) -> Task | None:
    """Keep one network at work, and fill the other workers with compiled code while any waits."""
    preferred = [Code.NETWORK, Code.COMPILED]
    if any(task.code == Code.NETWORK for task in running):
        preferred.reverse()
    if not running:
        preferred.append(Code.USERS)
    for code in preferred:
        for task in waiting:
            if task.code == code:
                waiting.remove(task)
                return task
    return None


@contextlib.contextmanager
def _threads(workers: int) -> Iterator[_Pool]:
    stop = threading.Event()
    threads = futures.ThreadPoolExecutor(workers, initializer=stop_flag.set, initargs=(stop,))

    def wait(running: list[futures.Future]) -> Collection[futures.Future]:
        return futures.wait(running, return_when=futures.FIRST_COMPLETED).done

    try:
        yield _Pool(workers, threads.submit, wait)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        stop.set()  # Ctrl-C reaches the main thread only, so pass it on.


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[_Pool]:
    with cluster_client(address) as client:
        import distributed

        def wait(running: list[distributed.Future]) -> Collection[distributed.Future]:
            return [next(distributed.as_completed(running, loop=client.loop))]

        yield _Pool(math.inf, partial(client.submit, _checked, source_stamp(), pure=False), wait)


def _checked(stamp: list[str], work: Work) -> Played:
    if source_stamp() != stamp:
        raise ValueError("a worker of the cluster has another version of cvno-gym")
    return work()
