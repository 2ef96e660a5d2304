"""This folder relies on parts of Numba that are not public. This says so when they fail."""

from collections.abc import Iterator
from contextlib import contextmanager

import numba

TESTED = "0.60", "0.68"
"""The oldest and the newest tested release, to which `pyproject.toml` holds the dependency."""

if numba.config.DISABLE_JIT:
    raise ImportError(
        "cvno-gym cannot run with NUMBA_DISABLE_JIT set, because its kernels only work compiled"
    )


@contextmanager
def private_parts() -> Iterator[None]:
    """Turn any failure inside the block into one sentence. The traceback keeps the cause."""
    try:
        yield
    except Exception as error:
        raise ImportError(
            f"cvno-gym cannot compile with the installed Numba {numba.__version__}: "
            f"install one of the tested versions, {TESTED[0]} to {TESTED[1]}"
        ) from error
