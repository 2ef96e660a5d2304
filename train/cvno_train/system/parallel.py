"""Running work in parallel, on this machine's cores or on a Dask cluster, and waiting for it."""

import contextvars
import os
import threading
import time
import warnings
from collections.abc import Callable, Collection
from concurrent import futures
from typing import TYPE_CHECKING, TypeVar

from cvno_baselines.simulation.rollout import stop_flag
from cvno_gym.inner import advance, needs_extra

if TYPE_CHECKING:
    from distributed import Client, Future

Result = TypeVar("Result")

SECONDS_BETWEEN_LOOKS = 0.1
"""How often a thread that waits for other threads or processes wakes up to show progress."""


def usable_cores() -> int:
    """Count the cores that this process may use: by its affinity, cgroups and Slurm's grant."""
    import joblib

    grants = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))
    limits = [int(grant) for grant in grants if grant.isdecimal()]
    return min(limit for limit in (joblib.cpu_count(), *limits) if limit > 0)


class Threads:
    """A thread pool whose tasks share the caller's progress display and cache setting.

    Kernels release the GIL, so threads suit any script or notebook. The tasks are told to stop when
    the caller leaves the `with` block.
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


def cluster_client(address: str) -> "Client":
    with needs_extra("dask", "--scheduler"):
        import distributed

    client = distributed.Client(address, timeout=10, set_as_default=False)
    if not client.nthreads():
        warnings.warn(f"{address} has no workers yet: the work waits for one", stacklevel=1)
    return client


def first_to_end_on_a_cluster(running: "list[Future]") -> "list[Future]":
    """Return the futures that have ended, as soon as there are any."""
    while not (ended := [future for future in running if future.done()]):
        time.sleep(SECONDS_BETWEEN_LOOKS)
        advance()
    return ended
