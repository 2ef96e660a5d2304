"""A clear error for when Numba's private interfaces, on which this folder relies, fail."""

from collections.abc import Iterator
from contextlib import contextmanager

import numba

TESTED = "0.60", "0.68"
"""The oldest and the newest tested release of Numba. `pyproject.toml` requires this range."""

if numba.config.DISABLE_JIT:
    raise ImportError(
        "cvno-gym cannot run with NUMBA_DISABLE_JIT set, because its kernels only work compiled"
    )


@contextmanager
def private_parts() -> Iterator[None]:
    """Turn a failure in the block into an `ImportError` that names the tested Numba versions.

    The traceback keeps the cause.
    """
    try:
        yield
    except (OSError, MemoryError):  # Another version of Numba would not help.
        raise
    except Exception as error:
        raise ImportError(
            f"cvno-gym cannot compile with the installed Numba {numba.__version__}: "
            f"install one of the tested versions, {TESTED[0]} to {TESTED[1]}"
        ) from error
