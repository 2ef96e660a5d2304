"""The lock that gives a run folder one trainer at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

LOCK = ".cvno-lock"


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Keep other trainers out of a folder. A kill releases it."""
    try:
        held = filelock.FileLock(path / LOCK).acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(f"another process is training {path}") from None
    except (OSError, NotImplementedError) as error:
        raise ValueError(
            f"{path} cannot be locked against other trainers ({error}): choose another --out"
        ) from error
    with held:
        yield
