"""The tasks of a comparison, which run in a pool of workers unless the cache has their results."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypeVar

from cvno_baselines.simulation import cache
from cvno_gym.system.progress import show_progress
from cvno_gym.system.source import source_stamp
from cvno_train.system.parallel import as_they_end

Result = TypeVar("Result")


@dataclass(eq=False)
class Task(Generic[Result]):
    """A named call, and once it has run, its result."""

    name: str
    work: partial[Result]
    """A call that depends on its arguments alone, and returns plain data or an error's text."""
    has_users_code: bool = False
    """A user's code may share state, so it runs last, alone, uncached, and in the main thread."""
    result: Result = field(init=False)

    def run(self) -> Result:
        with show_progress(self.name):
            return self.work()


def run_tasks(tasks: list[Task], pool: Executor, is_remote: bool, cached: bool) -> Iterator[Task]:
    """Give each task its result, and yield it as it ends. Each result is cached at once."""
    running = {}
    for task in tasks:
        if task.has_users_code:
            continue
        if stored := cache.read(task.work):
            task.result = stored
            yield task
        elif is_remote:
            running[pool.submit(_on_a_worker, task.work, source_stamp(), cached)] = task
        else:
            running[pool.submit(task.run)] = task
    for future in as_they_end(running):
        task = running[future]
        task.result = future.result()
        if not isinstance(task.result, str):
            cache.write(task.work, task.result)
        yield task
    for task in tasks:
        if task.has_users_code:
            task.result = task.run()
            yield task


def _on_a_worker(work: partial[Result], stamp: list[str], cached: bool) -> Result:
    if source_stamp() != stamp:
        raise ValueError("a worker of the cluster has another version of cvno-gym")
    with cache.using_the_cache(cached):
        return work()
