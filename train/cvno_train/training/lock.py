"""The lock that gives a run folder one trainer at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

LOCK = ".cvno-lock"


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Keep other trainers out of a folder.

    The lock is released if its process is killed. But where the file system has no `flock`, the
    file itself is the lock, and nobody can tell whether its holder on another machine is alive.
    """
    try:
        held = filelock.FileLock(path / LOCK).acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(
            f"another process is training {path}; if none is, on any machine, then a run that "
            f"died has left its lock: delete {path / LOCK}"
        ) from None
    except (OSError, NotImplementedError) as error:
        raise ValueError(
            f"{path} cannot be locked against other trainers ({error}): choose another --out"
        ) from error
    with held:
        yield
