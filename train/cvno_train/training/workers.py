"""Training a sweep's run folders in parallel: in local processes, or on a Dask cluster.

Each run has a process of its own, so that a crash costs only that run, and no two share a random
number generator. A cluster gets a folder's files as bytes and sends them back, so it needs no
shared disk. `run_locally` and `run_on_cluster` yield each folder as its run ends, with its error
or `None`.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from cvno_gym.system.atomic_write import write_atomically
from cvno_train.system import outputs
from cvno_train.system.parallel import as_they_end, cluster, threads
from cvno_train.training.run_folder import ERROR_LOG, LEARNING_LOG, RESULT, adopt_files

Ending = tuple[Path, str | None]
Files = dict[str, bytes]
RunCommands = Mapping[Path, Sequence[str]]
"""Run folders, each with the flags that re-import any user's functions in its scenario."""

# A trainer's input is a pipe that its parent holds open, so the trainer exits when the parent does,
# even if the parent is killed.
# The pipe is moved aside because on Windows a pending read of standard input blocks imports.
_TRAINER = """
import os, runpy, threading
lifeline = os.dup(0)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
threading.Thread(target=lambda: (os.read(lifeline, 1), os._exit(1)), daemon=True).start()
runpy.run_module("cvno_train", run_name="__main__")
"""


def run_locally(folders: RunCommands, workers: int) -> Iterator[Ending]:
    with threads(workers) as pool:
        running = {pool.submit(_finish, *run): run[0] for run in folders.items()}
        for future in as_they_end(running):
            yield running[future], future.result()


def run_on_cluster(folders: RunCommands, address: str) -> Iterator[Ending]:
    with cluster(address) as pool:
        running = {}
        for folder, flags in folders.items():
            try:
                adopt_files(folder)
            except ValueError as damage:
                yield folder, str(damage)
            else:
                running[pool.submit(_finish_copy, _read(folder), flags)] = folder
        for future in as_they_end(running):
            folder = running.pop(future)
            try:
                files, error = future.result()
                _write(folder, files)
            except Exception as failure:  # A worker died or lacks cvno-gym, or the disk is full.
                error = f"{type(failure).__name__}: {failure}"
            del future  # Or Dask would train the run again when its worker leaves.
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
    return _cause(trainer.returncode, said)


def _cause(status: int, said: str) -> str:
    """Return why a trainer failed: its last line if that is an error, and else its status.

    A crash has a negative status, but on Windows a large one, and a kill there may have 1.
    """
    last = said.strip().rpartition("\n")[2]
    if last.startswith("cvno: error: "):
        return last.removeprefix("cvno: error: ")
    if status == 1 and "Traceback (most recent call last)" in said:
        return last
    return f"the process ended with status {status}"


def _finish_copy(files: Files, flags: Sequence[str]) -> tuple[Files, str | None]:
    """Train a copy of a run folder on a Dask worker, and return the changed files and any error.

    Training stops if the task is cancelled, as it is when the sweep has gone.
    """
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    with tempfile.TemporaryDirectory(dir=worker.local_directory) as scratch:
        _write(Path(scratch), files)
        error = _finish(Path(scratch), flags, wanted=lambda: task.state != "cancelled")
        return dict(_read(Path(scratch)).items() - files.items()), error


def _read(folder: Path) -> Files:
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != outputs.LOCK)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _write(folder: Path, files: Files) -> None:
    """Put a run's files in `folder`: the ledger first, and last `RESULT`, which marks the end."""
    for name in files:
        if not (folder / name).resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"{name!r} lies outside the run folder")
    outputs.prepare(folder, files.keys() - {outputs.LEDGER, LEARNING_LOG})
    stale_log = RESULT in files and outputs.is_ours(folder / ERROR_LOG)
    for name in sorted(files, key=lambda name: (name != outputs.LEDGER, name == RESULT)):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, files[name])
    if stale_log:
        (folder / ERROR_LOG).unlink()
