"""The `@kernel` decorator: Numba compilation, with a cache that cannot go stale.

Numba keeps a cached function until its own file changes, although the machine code also holds
every function and constant that it took from other files. Here a cache entry is stamped with all
the source of the kernel's package and of `cvno_gym`, so that any edit compiles it again.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, serialize

from cvno_gym.compiled.short_loops import ShortLoopCompiler
from cvno_gym.files.atomic_write import write_atomically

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
        stamp = _digest(numba.__version__, _source_digest("cvno_gym"), _source_digest(package))
        name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        self._cache_file = _Entries(Path(self.cache_path), name, stamp)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs the cache, not the run.
            super().save_overload(signature, result)


class _Entries:
    """One file per signature, named for it. With no index, processes can compile side by side."""

    def __init__(self, folder: Path, name: str, stamp: str) -> None:
        self._folder, self._name, self._stamp = folder, name, stamp

    def load(self, key: Any) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, data: Any) -> None:
        self.flush(keep=self._stamp)
        write_atomically(self._path(key), serialize.dumps(data))

    def flush(self, keep: str = "") -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            if path.name.split(".")[-3] != keep:
                path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._name}.{self._stamp}.{_digest(key)}.nbc"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@functools.cache
def _source_digest(package: str) -> str:
    digest = hashlib.sha256()
    for folder in getattr(sys.modules[package], "__path__", ()):
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
