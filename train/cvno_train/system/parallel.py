"""Running work in parallel, on this machine's cores or on a Dask cluster, and waiting for it."""

import contextlib
import contextvars
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from cvno_baselines.simulation.rollout import stop_flag
from cvno_gym.system.optional_dependency import needs_extra
from cvno_gym.system.progress import advance

Result = TypeVar("Result")

_SECONDS_BETWEEN_LOOKS = 0.1


def usable_cores() -> int:
    """Count the cores that this process may use: by its affinity, cgroups and Slurm's grant."""
    import joblib

    grants = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))
    limits = [int(grant) for grant in grants if grant.isdecimal()]
    return min(limit for limit in (joblib.cpu_count(), *limits) if limit > 0)


@contextlib.contextmanager
def threads(count: int) -> Iterator[Executor]:
    """Open a thread pool whose tasks share the caller's progress display and cache setting.

    Kernels release the GIL, so threads suit any script or notebook. The tasks are told to stop when
    the caller leaves the `with` block.
    """
    context, stop = contextvars.copy_context(), threading.Event()

    def share_the_context() -> None:
        for variable, value in context.items():
            variable.set(value)
        stop_flag.set(stop)

    pool = ThreadPoolExecutor(count, initializer=share_the_context)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop.set()  # Ctrl-C reaches the main thread only, so pass it on.


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """Open the workers of a Dask scheduler as a pool."""
    with needs_extra("dask", "--scheduler"):
        import distributed

    with distributed.Client(address, timeout=10, set_as_default=False) as client:
        if not client.nthreads():
            warnings.warn(f"{address} has no workers yet: the work waits for one", stacklevel=1)
        yield client.get_executor(pure=False)


def as_they_end(futures: Iterable[Future[Result]]) -> Iterator[Future[Result]]:
    """Yield each future once it has ended, without holding on to it. Show progress meanwhile."""
    running = list(futures)
    while running:
        wait(running, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED)
        has_ended = [future.done() for future in running]
        if any(has_ended):
            yield running.pop(has_ended.index(True))
        advance()


def with_progress(work: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function that shows no progress on another thread, so that this one can show it."""
    with threads(1) as other:
        return next(as_they_end([other.submit(work, *arguments)])).result()
