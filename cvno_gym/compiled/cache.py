"""A cache of machine code that cannot go stale.

Numba keeps a cached function until its own file changes, although the machine code also holds
every function and constant that it took from other files. Here an entry is stamped with all the
source of the kernel's package and of `cvno_gym`, so that any edit compiles it again.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path

import numba
from numba.core import base, codegen, compiler, serialize

from cvno_gym.guards.atomic_write import write_atomically


class KernelCache:
    """Keeps a kernel's machine code on disk, in one file per signature.

    There is no index, so processes can compile side by side. Nothing is inherited from Numba's
    cache, so no change in Numba can bring that one's rules back.
    """

    def __init__(self, function: Callable[..., object], stored_as: type) -> None:
        self._format = stored_as(function)
        self.cache_path = Path(self._format.locator.get_cache_path())
        package = function.__module__.partition(".")[0]
        self._stamp = _digest(numba.__version__, source_digest("cvno_gym"), source_digest(package))
        self._name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"

    def load_overload(self, signature: object, context: base.BaseContext) -> object:
        context.refresh()
        try:
            stored = pickle.loads(self._path(signature, context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return self._format.rebuild(context, stored)

    def save_overload(self, signature: object, result: compiler.CompileResult) -> None:
        with contextlib.suppress(OSError):  # A full disk costs the cache, not the run.
            if self._format.check_cachable(result):
                self.flush(keep=self._stamp)
                stored = serialize.dumps(self._format.reduce(result))
                write_atomically(self._path(signature, result.codegen), stored)

    def flush(self, keep: str = "") -> None:
        for path in self.cache_path.glob(f"{self._name}.*.nbc"):
            if path.name.split(".")[-3] != keep:
                path.unlink(missing_ok=True)

    def _path(self, signature: object, target: codegen.Codegen) -> Path:
        key = _digest(signature, type(self._format).__name__, target.magic_tuple())
        return self.cache_path / f"{self._name}.{self._stamp}.{key}.nbc"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@functools.cache
def source_digest(package: str) -> str:
    digest = hashlib.sha256()
    for folder in getattr(sys.modules[package], "__path__", ()):
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
