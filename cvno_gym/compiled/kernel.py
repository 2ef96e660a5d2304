"""The `@kernel` decorator: Numba compilation, with a cache that cannot go stale.

Numba keeps a cached function until its own file changes, although the machine code also holds
every function and constant that it took from other files. Here a cache entry is stamped with all
the source of the kernel's package and of `cvno_gym`, so that any edit compiles it again.
"""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching

from cvno_gym.compiled.short_loops import ShortLoopCompiler

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on its first call.

    Kernels run without the GIL and without Numba's reference counting, so they cannot allocate:
    they work on the arrays of the `Struct`s that they are given.
    """
    compiled = numba.njit(
        nogil=True,
        error_model="numpy",
        no_cfunc_wrapper=True,
        pipeline_class=ShortLoopCompiler,
        _nrt=False,
    )(function)
    with contextlib.suppress(RuntimeError):  # No folder is writable: each process compiles.
        compiled._cache = _PackageCache(function)
    return compiled


class _PackageCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        package = function.__module__.partition(".")[0]
        self._cache_file = caching.IndexDataCacheFile(
            cache_path=self.cache_path,
            filename_base=self._impl.filename_base,
            source_stamp=(_source_digest("cvno_gym"), _source_digest(package)),
        )

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs the cache, not the run.
            super().save_overload(signature, result)


@functools.cache
def _source_digest(package: str) -> str:
    digest = hashlib.sha256()
    for folder in getattr(sys.modules[package], "__path__", ()):
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
