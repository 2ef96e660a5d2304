"""Running tasks on every core, or on a Dask cluster, unless the cache has their results.

A task is a `partial` of a function that returns plain data, and depends on its arguments alone.
Kernels release the GIL, so threads will do, and they work in any script or notebook.
"""

import ctypes
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from typing import Any

from cvno_train.comparison.cache import Cache, source_stamp
from cvno_train.training.workers import cluster_client

Task = partial[Any]


def finish(
    tasks: Sequence[Task], workers: int, scheduler: str | None, cached: bool
) -> Iterator[tuple[Task, Any]]:
    """Yield each task with its result, as they end. Each is saved at once."""
    cache, waiting = Cache() if cached else None, []
    for task in tasks:
        result = cache.read(task) if cache else None
        if result is None:
            waiting.append(task)
        else:
            yield task, result
    ended = _on_cluster(waiting, scheduler) if scheduler and waiting else _here(waiting, workers)
    for task, result in ended:
        if cache and "error" not in result:
            cache.write(task, result)
        yield task, result


def _here(tasks: Sequence[Task], workers: int) -> Iterator[tuple[Task, Any]]:
    busy: set[int] = set()

    def run(task: Task) -> Any:
        busy.add(threading.get_ident())
        try:
            return task()
        finally:
            busy.discard(threading.get_ident())

    pool, interval = ThreadPoolExecutor(workers), sys.getswitchinterval()
    sys.setswitchinterval(2e-4)  # Or a thread waits 5 ms for the GIL after each short kernel.
    try:
        running = {pool.submit(run, task): task for task in tasks}
        for future in as_completed(running):
            yield running[future], future.result()
    finally:
        sys.setswitchinterval(interval)
        pool.shutdown(wait=False, cancel_futures=True)
        for thread in list(busy):  # Ctrl-C reaches the main thread only, so pass it on.
            interrupt = ctypes.py_object(KeyboardInterrupt)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), interrupt)


def _on_cluster(tasks: Sequence[Task], address: str) -> Iterator[tuple[Task, Any]]:
    with cluster_client(address) as client:
        import distributed

        running = {client.submit(_checked, t, source_stamp(), pure=False): t for t in tasks}
        for future in distributed.as_completed(running, loop=client.loop):
            task, result = running.pop(future), future.result()
            future.release()
            yield task, result


def _checked(task: Task, stamp: list[str]) -> Any:
    if source_stamp() != stamp:
        raise ValueError("a worker of the cluster has another version of cvno-gym")
    return task()
