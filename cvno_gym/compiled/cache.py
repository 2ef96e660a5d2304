"""A cache of machine code that cannot go stale, and whose damage costs only time.

Numba keeps a cached function until its own file changes, although the machine code also holds
every function and constant that it took from other files. Here an entry is stamped with all the
source of the kernel's package and of `cvno_gym`, so that any edit compiles it again. A process
whose source has changed under it has no stamp, and neither loads nor saves.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.core import base, codegen, compiler, serialize

from cvno_gym.system.atomic_write import write_atomically
from cvno_gym.system.folders import cache_folder, make_writable_folder
from cvno_gym.system.source import note_source, source_digest

_OPTIONS = (
    *("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT"),
    *("ENABLE_AVX", "DISABLE_INTEL_SVML", "ENABLE_PROFILING"),
)
"""The settings of Numba that change the machine code. Each choice has entries of its own."""


class KernelCache:
    """Keeps a kernel's machine code on disk, in one file per signature.

    There is no index, so processes can compile side by side. Nothing is inherited from Numba's
    cache, so no change in Numba can bring back its rules for when an entry is stale.
    """

    def __init__(self, function: Callable[..., object], stored_as: type) -> None:
        self._format: Any = object.__new__(stored_as)  # Numba's `__init__` only seeks a folder.
        self._source = Path(inspect.getfile(function)).parent
        self._name = _digest(function.__module__, function.__name__, sys.implementation.cache_tag)
        self._package = function.__module__.partition(".")[0]
        note_source(self._package)

    @property
    def cache_path(self) -> Path | None:
        """The folder that entries are written to, if any can be."""
        return _folders(self._source).for_writing

    def load_overload(self, signature: object, context: base.BaseContext) -> object:
        context.refresh()
        for folder in _folders(self._source).for_reading:
            try:
                path = folder / self._file_name(self._stamp(), signature, context.codegen())
                checksum, _, stored = path.read_bytes().partition(b"\n")
            except (OSError, ValueError):
                continue
            if checksum == _checksum(path, stored):  # LLVM would crash on a damaged entry.
                return self._format.rebuild(context, pickle.loads(stored))
        return None

    def save_overload(self, signature: object, result: compiler.CompileResult) -> None:
        with contextlib.suppress(OSError, ValueError):  # A full disk costs the cache, not the run.
            if self.cache_path and not result.library.has_dynamic_globals:
                stamp, stored = self._stamp(), serialize.dumps(self._format.reduce(result))
                path = self.cache_path / self._file_name(stamp, signature, result.codegen)
                write_atomically(path, _checksum(path, stored) + b"\n" + stored)
                self.flush(keep=stamp)

    def flush(self, keep: str = "") -> None:
        for path in self.cache_path.glob(f"{self._name}.*.nbc") if self.cache_path else ():
            if path.name.split(".")[-3] != keep:
                path.unlink(missing_ok=True)

    def _stamp(self) -> str:
        return _digest(numba.__version__, *map(source_digest, sorted({"cvno_gym", self._package})))

    def _file_name(self, stamp: str, signature: object, target: codegen.Codegen) -> str:
        """Return a short name for an entry, since Windows allows a path only 260 characters."""
        options = [getattr(numba.config, name, None) for name in _OPTIONS]
        key = _digest(signature, type(self._format).__name__, target.magic_tuple(), options)
        return f"{self._name}.{stamp}.{key}.nbc"


class _Folders(NamedTuple):
    for_writing: Path | None
    for_reading: list[Path]


@functools.cache
def _folders(source: Path) -> _Folders:
    """Return where the kernels of one folder of source are kept.

    They are written to `NUMBA_CACHE_DIR`, or else beside the source, or else to the user's cache.
    Either of the first two may be read-only and filled, as in a container, and is then read too.
    """
    choices, own_name = [source / "__pycache__"], _digest(os.fspath(source))
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        choices.insert(0, Path(chosen, own_name))
    brought = [folder for folder in choices if os.path.isdir(folder) and not _can_write(folder)]
    with contextlib.suppress(ValueError):
        choices.append(cache_folder() / "kernels" / own_name)
    writable = next(filter(_can_write, choices), None)
    return _Folders(writable, [folder for folder in choices if folder in (writable, *brought)])


def _can_write(folder: Path) -> bool:
    try:
        make_writable_folder(folder)
    except OSError:
        return False
    return True


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _checksum(path: Path, stored: bytes) -> bytes:
    """Return a checksum of an entry's content and file name, so that a misnamed entry fails."""
    return hashlib.sha256(path.name.encode() + stored).hexdigest().encode()
