"""Writing results safely: only a file that cvno wrote is ever replaced, by one writer at a time.

Call `prepare` before the long work, and `write` or `replace_report` after it. Each folder has a
ledger of what was written there, so a file that a user has since edited or replaced is left alone.
"""

import contextlib
import hashlib
import os
import uuid
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

import filelock

from cvno_gym.system.atomic_write import write_atomically
from cvno_gym.system.folders import expanded, make_writable_folder

LEDGER, LOCK = ".cvno-written", ".cvno-lock"

_REPORTS = {"results.json": "cvno compare", "curves.json": "cvno curves"}
"""The file with the numbers of each command that writes a `report.html`."""
_SECONDS_FOR_A_REPORT = 30


def prepare(folder: str | os.PathLike[str], names: Collection[str]) -> Path:
    """Make the folder, check that files of these names can be saved in it, and return its path."""
    path = expanded(folder)
    try:
        make_writable_folder(path)
    except OSError as error:
        raise ValueError(f"cannot write into {path}: {error.strerror}") from error
    for numbers, command in _REPORTS.items():
        if "report.html" in names and numbers not in names and is_ours(path / numbers):
            raise ValueError(f"{path} holds a report of {command}: choose another --out")
    _refuse_foreign(path / name for name in names)
    return path


def write(path: Path, content: str | bytes) -> None:
    """Write a file atomically, and record it in its folder's ledger.

    The ledger is written first and keeps its old entries, so that the file is still recognised as
    cvno's if the process is killed between the two writes.
    """
    _refuse_foreign([path])
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    _record(path, data)
    write_atomically(path, data)


def replace_report(folder: Path, names: Collection[str], files: Mapping[str, str | bytes]) -> None:
    """Replace a report, so that the folder never holds parts of two, even if this is cut short.

    If the earlier report cannot be replaced, the files go to a new folder, which the error names.

    Args:
        names: All files that a report of this kind may have.
        files: The content of the new report's files by name, with its numbers first.
    """
    try:
        with sole_writer(folder, _SECONDS_FOR_A_REPORT):
            prepare(folder, names)
            for name in names:
                if name not in _REPORTS:  # The earlier numbers stay until the new ones are safe.
                    (folder / name).unlink(missing_ok=True)
            for name, content in files.items():
                write(folder / name, content)
    except (OSError, ValueError) as error:
        spare = prepare(folder / f"report-{uuid.uuid4().hex[:6]}", names)
        for name, content in files.items():
            write(spare / name, content)
        raise ValueError(f"{error}. The new report is in {spare} instead") from error


@contextlib.contextmanager
def sole_writer(folder: Path, patience: float = 0) -> Iterator[None]:
    """Keep other writers out of a folder, after waiting up to `patience` seconds for them to leave.

    The lock is released if its process is killed. But where the file system has no `flock`, the
    file itself is the lock, and nobody can tell whether its holder on another machine is alive.
    """
    try:
        held = filelock.FileLock(folder / LOCK).acquire(timeout=patience)
    except filelock.Timeout:
        raise ValueError(
            f"another process is writing into {folder}; if none is, on any machine, then one that "
            f"died has left its lock: delete {folder / LOCK}"
        ) from None
    except (OSError, NotImplementedError) as error:
        raise ValueError(
            f"{folder} cannot be locked against other writers ({error}): choose another --out"
        ) from error
    with held:
        yield


@contextlib.contextmanager
def only_for_viewing(name: object) -> Iterator[None]:
    """Warn and go on if the block fails to write a file that no later work depends on."""
    try:
        yield
    except (OSError, ValueError) as error:
        warnings.warn(f"{name} is not up to date: {error}", stacklevel=1)


def is_ours(path: Path) -> bool:
    """Return whether cvno wrote this file, and nobody has changed it since."""
    return path.is_file() and _entry(path, path.read_bytes()) in _ledger(path)


def is_listed(path: Path) -> bool:
    """Return whether the ledger has any version of this file."""
    return any(entry.partition(b"  ")[2] == os.fsencode(path.name) for entry in _ledger(path))


def adopt(path: Path) -> None:
    """Record a file as cvno's if the ledger does not know it."""
    if path.is_file() and not is_listed(path):
        _record(path, path.read_bytes())


def _refuse_foreign(paths: Iterable[Path]) -> None:
    foreign = [str(path) for path in paths if path.exists() and not is_ours(path)]
    if foreign:
        raise ValueError(
            f"will not replace {', '.join(foreign)}, which cvno did not write or which changed "
            "since: move it away, or choose another --out"
        )


def _record(path: Path, data: bytes) -> None:
    """Append to the ledger, so that two processes that share a folder lose none of its entries."""
    with path.with_name(LEDGER).open("ab") as ledger:
        ledger.write(_entry(path, data) + b"\n")
        ledger.flush()
        os.fsync(ledger.fileno())


def _ledger(path: Path) -> list[bytes]:
    file = path.with_name(LEDGER)
    return file.read_bytes().splitlines() if file.exists() else []


def _entry(path: Path, data: bytes) -> bytes:
    return os.fsencode(f"{hashlib.sha256(data).hexdigest()}  {path.name}")
