"""Running tasks on every core, or on a Dask cluster, unless the cache has their results.

A task is a `partial` of a function that returns plain data, and depends on its arguments alone.
Kernels release the GIL, so threads will do, and they work in any script or notebook.
"""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from cvno_baselines.measuring.rollout import stop_flag
from cvno_train.comparison.baselines import Played, Task
from cvno_train.comparison.cache import Cache
from cvno_train.provenance import source_stamp
from cvno_train.training.workers import cluster_client


def run_tasks(
    tasks: Sequence[Task], workers: int, scheduler: str | None, cached: bool
) -> Iterator[tuple[Task, Played]]:
    """Yield each task with its result, as they end. Each is saved at once."""
    cache, waiting = Cache() if cached else None, []
    for task in tasks:
        result = cache.read(task) if cache else None
        if result is None:
            waiting.append(task)
        else:
            yield task, result
    ended = (
        _on_cluster(waiting, scheduler) if scheduler and waiting else _in_threads(waiting, workers)
    )
    for task, result in ended:
        if cache and "error" not in result:
            cache.write(task, result)
        yield task, result


def _in_threads(tasks: Sequence[Task], workers: int) -> Iterator[tuple[Task, Played]]:
    stop = threading.Event()
    pool = ThreadPoolExecutor(workers, initializer=stop_flag.set, initargs=(stop,))
    try:
        running = {pool.submit(task): task for task in tasks}
        for future in as_completed(running):
            yield running[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop.set()  # Ctrl-C reaches the main thread only, so pass it on.


def _on_cluster(tasks: Sequence[Task], address: str) -> Iterator[tuple[Task, Played]]:
    with cluster_client(address) as client:
        import distributed

        running = {client.submit(_checked, t, source_stamp(), pure=False): t for t in tasks}
        for future in distributed.as_completed(running, loop=client.loop):
            task, result = running.pop(future), future.result()
            future.release()
            yield task, result


def _checked(task: Task, stamp: list[str]) -> Played:
    if source_stamp() != stamp:
        raise ValueError("a worker of the cluster has another version of cvno-gym")
    return task()
