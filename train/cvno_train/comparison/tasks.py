"""Running tasks on every core, or on a Dask cluster, unless the cache has their results."""

import contextlib
import enum
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from cvno_baselines.simulation import cache
from cvno_gym.inner import show_progress, source_stamp
from cvno_train.comparison.config import TaskCall, TaskResult
from cvno_train.system.parallel import (
    Threads,
    cluster_client,
    first_to_end,
    first_to_end_on_a_cluster,
)


class Code(enum.IntEnum):
    """The kind of code that a task runs, from the easiest to run in parallel to the hardest."""

    COMPILED = enum.auto()
    NETWORK = enum.auto()
    """A stored neural network, which holds the GIL much of the time, so two at once are slow."""
    USERS = enum.auto()
    """A user's code. It may share state, so it runs last, alone, uncached, in the main loop."""

    @property
    def effort(self) -> int:
        """Roughly how long a task of this kind takes, for the progress bar."""
        return {Code.COMPILED: 1, Code.NETWORK: 3, Code.USERS: 10}[self]


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    work: TaskCall
    code: Code = Code.COMPILED

    def run(self) -> TaskResult:
        with show_progress(self.name):
            return self.work()


class _Pool(NamedTuple):
    """The threads or the Dask cluster that tasks are submitted to, `size` at a time."""

    size: float
    submit: Callable[[Task], Any]
    """A function that starts a task and returns its future, of the standard library or of Dask."""
    wait: Callable[[list[Any]], Collection[Any]]
    """A function that waits for at least one future to end, and returns the ended futures."""


def run_tasks(
    waiting: list[Task], workers: int, scheduler: str | None, cached: bool
) -> Iterator[tuple[Task, TaskResult]]:
    """Take the tasks out of `waiting`, and yield each with its result as it ends.

    The caller may add tasks to the list between results. Each result is cached at once.
    """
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
                    if cached and "error" not in result:
                        cache.write(task.work, result)
                    yield task, result
            elif task.code == Code.USERS:
                yield task, task.run()
            elif cached and (stored := cache.read(task.work)):
                yield task, stored
            else:
                if pool is None:  # Work that is all cached needs no cluster.
                    pool = stack.enter_context(
                        _cluster(scheduler, cached) if scheduler else _threads(workers)
                    )
                running[pool.submit(task)] = task


def _take_next(waiting: list[Task], running: Collection[Task]) -> Task | None:
    """Remove and return the next task to start, or return `None` if none can start now.

    The order keeps one neural network at work, and gives the other workers compiled code while any
    waits. A user's code starts only when nothing else runs or waits.
    """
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
    with Threads(workers) as threads:
        yield _Pool(workers, lambda task: threads.submit(task.run), first_to_end)


@contextlib.contextmanager
def _cluster(address: str, cached: bool) -> Iterator[_Pool]:
    with cluster_client(address) as client:

        def submit(task: Task) -> object:
            return client.submit(_on_a_worker, task.work, source_stamp(), cached, pure=False)

        yield _Pool(math.inf, submit, first_to_end_on_a_cluster)


def _on_a_worker(work: TaskCall, stamp: list[str], cached: bool) -> TaskResult:
    if source_stamp() != stamp:
        raise ValueError("a worker of the cluster has another version of cvno-gym")
    with cache.using_the_cache(cached):
        return work()
