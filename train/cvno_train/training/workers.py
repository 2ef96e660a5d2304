"""Finishing run folders elsewhere: in local processes, or on a Dask cluster.

Each run has a process of its own, so that a crash costs only that run, and no two share a random
number generator. A cluster gets a folder's files as bytes and sends them back, so it needs no
shared disk. Both functions yield each folder as it ends, with its error or `None`.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from cvno_gym.inner import needs_extra, write_atomically
from cvno_train.training.run_folder import ERROR_LOG, RESULT

Ending = tuple[Path, str | None]
Files = dict[str, bytes]


def run_locally(folders: Sequence[Path], workers: int) -> Iterator[Ending]:
    pool = ThreadPoolExecutor(workers)
    try:
        running = {pool.submit(_finish, folder): folder for folder in folders}
        for future in as_completed(running):
            yield running[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def run_on_cluster(folders: Sequence[Path], address: str) -> Iterator[Ending]:
    with needs_extra("dask", "--scheduler"):
        import distributed

    with distributed.Client(address, timeout=10, set_as_default=False) as client:
        if not client.nthreads():
            warnings.warn(f"{address} has no workers yet: the runs wait for one", stacklevel=1)
        running = {
            client.submit(_finish_copy, _read(folder), pure=False): folder for folder in folders
        }
        for future in distributed.as_completed(running, loop=client.loop):
            try:
                files, error = future.result()
                _write(running[future], files)
            except Exception as failure:  # A worker died, or lacks cvno-gym.
                error = f"{type(failure).__name__}: {failure}"
            yield running[future], error


def _finish(folder: Path) -> str | None:
    command = [sys.executable, "-m", "cvno_train", "train", "--resume", f"--out={folder}"]
    one_core = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    environment = os.environ | one_core | {"PYTHONIOENCODING": "utf-8"}
    ended = subprocess.run(
        command, env=environment, capture_output=True, encoding="utf-8", errors="replace"
    )
    if ended.returncode == 0:
        return None
    write_atomically(folder / ERROR_LOG, ended.stderr)
    if ended.returncode < 0 or not ended.stderr.strip():
        return f"the process ended with status {ended.returncode}"
    return ended.stderr.strip().splitlines()[-1].removeprefix("cvno: error: ")


def _finish_copy(files: Files) -> tuple[Files, str | None]:
    with tempfile.TemporaryDirectory() as scratch:
        _write(Path(scratch), files)
        error = _finish(Path(scratch))
        return _read(Path(scratch)), error


def _read(folder: Path) -> Files:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _write(folder: Path, files: Files) -> None:
    for name in sorted(files, key=lambda name: name == RESULT):  # It marks the run as finished.
        path = folder / name
        if not path.resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"{name!r} lies outside the run folder")
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, files[name])
    if RESULT in files:
        (folder / ERROR_LOG).unlink(missing_ok=True)
