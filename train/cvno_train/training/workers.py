"""Finishing run folders elsewhere: in local processes, or on a Dask cluster.

Each run has a process of its own, so that a crash costs only that run, and no two share a random
number generator. A cluster gets a folder's files as bytes and sends them back, so it needs no
shared disk. Both functions yield each folder as it ends, with its error or `None`.
"""

import contextlib
import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

from cvno_gym.inner import advance, needs_extra, write_atomically
from cvno_train import outputs
from cvno_train.threads import SECONDS_BETWEEN_LOOKS, first_to_end
from cvno_train.training.lock import LOCK
from cvno_train.training.run_folder import ERROR_LOG, RESULT

if TYPE_CHECKING:
    from distributed import Client, Future

Ending = tuple[Path, str | None]
Files = dict[str, bytes]
Runs = Mapping[Path, Sequence[str]]
"""Folders, each with the flags that bring back any functions of its scenario."""

_PROCESS = Path("/proc/self")

# A trainer's input is a pipe that its parent holds open, so it ends when that does, even by a kill.
# The pipe is moved aside because on Windows a pending read of standard input blocks imports.
_TRAINER = """
import os, runpy, threading
lifeline = os.dup(0)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
threading.Thread(target=lambda: (os.read(lifeline, 1), os._exit(1)), daemon=True).start()
runpy.run_module("cvno_train", run_name="__main__")
"""


def run_locally(folders: Runs, workers: int) -> Iterator[Ending]:
    pool = ThreadPoolExecutor(workers)
    try:
        running = {pool.submit(_finish, *run): run[0] for run in folders.items()}
        while running:
            for future in first_to_end(running):
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def usable_cores() -> int:
    """Count the cores that this process may use: by its affinity, cgroups and Slurm's grant."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    grants = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))
    limits = [*(int(grant) for grant in grants if grant.isdecimal()), *map(_quota, _cgroups())]
    return min(limit for limit in (cores, *limits) if limit > 0)


def _cgroups() -> list[Path]:
    """Return the folders of the cgroups that this process is in, and of all those around them."""
    folders = []
    with contextlib.suppress(OSError, ValueError):
        entries = [line.split(":", 2) for line in (_PROCESS / "cgroup").read_text().splitlines()]
        groups = {name: Path(path) for _, names, path in entries for name in names.split(",")}
        for mount in os.fsdecode((_PROCESS / "mountinfo").read_bytes()).splitlines():
            _, _, _, root, point, *_, kind, _, _ = mount.split(" ")
            group = groups.get({"cgroup": "cpu", "cgroup2": ""}.get(kind, "none"))
            if group is not None and group.is_relative_to(root):
                inner = group.relative_to(root)
                folders += [point / part for part in (inner, *inner.parents)]
    return folders


def _quota(cgroup: Path) -> int:
    """Return a cgroup's quota in cores, rounded up, or 0 if it has none."""
    for files in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:  # Versions 2 and 1.
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((cgroup / n).read_text() for n in files).split())
            return math.ceil(quota / period)
    return 0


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


def run_on_cluster(folders: Runs, address: str) -> Iterator[Ending]:
    with cluster_client(address) as client:
        running = {
            client.submit(_finish_copy, _read(folder), flags, pure=False): folder
            for folder, flags in folders.items()
        }
        while running:
            future = first_to_end_on_a_cluster(list(running))[0]
            folder = running.pop(future)
            try:
                files, error = future.result()
                _write(folder, files)
            except Exception as failure:  # A worker died or lacks cvno-gym, or the disk is full.
                error = f"{type(failure).__name__}: {failure}"
            future.release()  # Or Dask would train the run again when its worker leaves.
            yield folder, error


def _finish(
    folder: Path, flags: Sequence[str], wanted: Callable[[], bool] = lambda: True
) -> str | None:
    one_core = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            [sys.executable, "-c", _TRAINER, "train", "--resume", f"--out={folder}", *flags],
            env=os.environ | one_core | {"PYTHONIOENCODING": "utf-8", "CVNO_PROGRESS": "0"},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=log,
        ) as trainer,
    ):
        while trainer.poll() is None and wanted():
            with contextlib.suppress(subprocess.TimeoutExpired):
                trainer.wait(timeout=0.5)
        log.seek(0)
        said = log.read().decode(errors="replace")
    if trainer.returncode == 0:
        return None
    with contextlib.suppress(OSError, ValueError):  # The run's own error matters more.
        outputs.write(folder / ERROR_LOG, said)
    if trainer.returncode < 0 or not said.strip():
        return f"the process ended with status {trainer.returncode}"
    return said.strip().splitlines()[-1].removeprefix("cvno: error: ")


def _finish_copy(files: Files, flags: Sequence[str]) -> tuple[Files, str | None]:
    """On a worker, return the files that training changed. It stops if the sweep has gone."""
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    with tempfile.TemporaryDirectory(dir=worker.local_directory) as scratch:
        _write(Path(scratch), files)
        error = _finish(Path(scratch), flags, wanted=lambda: task.state != "cancelled")
        return dict(_read(Path(scratch)).items() - files.items()), error


def _read(folder: Path) -> Files:
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != LOCK)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _write(folder: Path, files: Files) -> None:
    """Put a run's files in `folder`: its ledger first, and what marks it as finished last."""
    for name in files:
        if not (folder / name).resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"{name!r} lies outside the run folder")
    outputs.prepare(folder, files.keys() - {outputs.LEDGER})
    stale_log = RESULT in files and outputs.is_ours(folder / ERROR_LOG)
    for name in sorted(files, key=lambda name: (name != outputs.LEDGER, name == RESULT)):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, files[name])
    if stale_log:
        (folder / ERROR_LOG).unlink()
