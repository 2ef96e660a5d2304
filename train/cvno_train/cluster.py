"""Connecting to a Dask cluster, and waiting for the tasks that run there."""

import time
import warnings
from typing import TYPE_CHECKING

from cvno_gym.inner import advance, needs_extra
from cvno_train.threads import SECONDS_BETWEEN_LOOKS

if TYPE_CHECKING:
    from distributed import Client, Future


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
