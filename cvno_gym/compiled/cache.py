"""A cache of machine code that cannot go stale, and whose damage costs only time.

Numba keeps a cached function until its own file changes, although the machine code also holds
every function and constant that it took from other files. Here an entry is stamped with all the
source of the kernel's package and of `cvno_gym`, so that any edit compiles it again. A process
whose source has changed under it has no stamp, and neither loads nor saves.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path

import numba
from numba.core import base, codegen, compiler, serialize

from cvno_gym.guards.atomic_write import write_atomically
from cvno_gym.guards.source import note_source, source_digest


class KernelCache:
    """Keeps a kernel's machine code on disk, in one file per signature.

    There is no index, so processes can compile side by side. Nothing is inherited from Numba's
    cache, so no change in Numba can bring back its rules for when an entry is stale.
    """

    def __init__(self, function: Callable[..., object], stored_as: type) -> None:
        self._format = stored_as(function)
        self.cache_path = Path(self._format.locator.get_cache_path())
        self._name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        self._package = function.__module__.partition(".")[0]
        note_source(self._package)

    def load_overload(self, signature: object, context: base.BaseContext) -> object:
        context.refresh()
        try:
            path = self._path(self._stamp(), signature, context.codegen())
            checksum, _, stored = path.read_bytes().partition(b"\n")
        except (OSError, ValueError):
            return None
        if checksum != _checksum(path, stored):  # LLVM trusts what it is given, and would crash.
            return None
        return self._format.rebuild(context, pickle.loads(stored))

    def save_overload(self, signature: object, result: compiler.CompileResult) -> None:
        with contextlib.suppress(OSError, ValueError):  # A full disk costs the cache, not the run.
            if self._format.check_cachable(result):
                stamp, stored = self._stamp(), serialize.dumps(self._format.reduce(result))
                path = self._path(stamp, signature, result.codegen)
                write_atomically(path, _checksum(path, stored) + b"\n" + stored)
                self.flush(keep=stamp)

    def flush(self, keep: str = "") -> None:
        for path in self.cache_path.glob(f"{self._name}.*.nbc"):
            if path.name.split(".")[-3] != keep:
                path.unlink(missing_ok=True)

    def _stamp(self) -> str:
        return _digest(numba.__version__, *map(source_digest, sorted({"cvno_gym", self._package})))

    def _path(self, stamp: str, signature: object, target: codegen.Codegen) -> Path:
        key = _digest(signature, type(self._format).__name__, target.magic_tuple())
        return self.cache_path / f"{self._name}.{stamp}.{key}.nbc"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _checksum(path: Path, stored: bytes) -> bytes:
    """Return a checksum of an entry's content and file name, so that a misnamed entry fails."""
    return hashlib.sha256(path.name.encode() + stored).hexdigest().encode()
