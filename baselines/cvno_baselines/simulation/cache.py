"""A disk cache of function results. A missing, corrupt or unwritable entry costs only time.

Each call has a file, with a checksum on one line and then the pickled result. The file's name is a
digest of the function and its arguments, of this project's source, and of the libraries' versions.
"""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import json
import pickle
import platform
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from importlib import metadata
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

import cvno_gym
from cvno_baselines.simulation.rollout import check_in
from cvno_gym import Scenario
from cvno_gym.files.scenario_file import scenario_to_dict
from cvno_gym.scenario import functions_of
from cvno_gym.system.atomic_write import write_atomically
from cvno_gym.system.folders import cache_folder
from cvno_gym.system.source import is_our_module, source_stamp

MAX_BYTES = 100_000_000

_ENTRIES = "[0-9a-f]" * 64 + ".entry"
_BLOCK = 4096  # The smallest entry takes that much of a disk.
_PACKAGES = ("gymnasium", "numpy", "numba", "scipy", "cobyqa", "torch", "stable-baselines3")

_written: dict[Path, int] = {}
"""The bytes that this process has written into each folder since it last pruned the folder."""
_LOOKUP = threading.RLock()
_is_used = ContextVar("is_used", default=True)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@contextlib.contextmanager
def using_the_cache(is_used: bool) -> Iterator[None]:
    token = _is_used.set(is_used)
    try:
        yield
    finally:
        _is_used.reset(token)


@dataclasses.dataclass
class _Call:
    """What this process knows of one call: its result, once the holder of the lock has set it."""

    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    result: Any = None


@functools.lru_cache(maxsize=4096)
def _call_for(*key: Hashable) -> _Call:
    return _Call()


def forget() -> None:
    """Drop what this process remembers, so that only the results on disk are left."""
    _call_for.cache_clear()


def disk_cached(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Remember what a function returns, in this process and on disk. It must not return `None`.

    Threads that make the same call at once share its work: one does it, and the others wait.
    """

    @functools.wraps(function)
    def remembering(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        call = functools.partial(function, *arguments, **keywords)
        with _LOOKUP:  # Or two threads could each get a new `_Call`.
            known = _call_for(function, arguments, *sorted(keywords.items()))
        with _holding(known.lock):
            if known.result is None:
                known.result = read(call)
            if known.result is None:
                known.result = call()
                write(call, known.result)
        return known.result

    return remembering


@contextlib.contextmanager
def _holding(lock: threading.Lock) -> Iterator[None]:
    """Hold a lock. The wait for it shows progress, and ends at Ctrl-C."""
    while not lock.acquire(timeout=0.1):
        check_in()
    try:
        yield
    finally:
        lock.release()


def read(call: functools.partial[Any]) -> Any:
    """Return what this call has returned before, or `None`."""
    with contextlib.suppress(OSError, ValueError):
        path = _path(call)
        checksum, _, content = path.read_bytes().partition(b"\n")
        if checksum.decode() == _digest(content):
            with contextlib.suppress(OSError):
                path.touch()
            return pickle.loads(content)
    return None


def write(call: functools.partial[Any], result: object) -> None:
    with contextlib.suppress(OSError, ValueError):
        path, content = _path(call), pickle.dumps(result)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, _digest(content).encode() + b"\n" + content)
        _written[path.parent] = _written.get(path.parent, MAX_BYTES) + max(len(content), _BLOCK)
        if _written[path.parent] > MAX_BYTES / 100:
            _prune(path.parent)


def _prune(folder: Path) -> None:
    """Remove the entries that have been unused longest, to keep the folder within `MAX_BYTES`."""
    _written[folder] = 0
    entries, size = {entry: entry.stat() for entry in folder.glob(_ENTRIES)}, 0
    for entry in sorted(entries, key=lambda entry: -entries[entry].st_mtime_ns):
        size += max(entries[entry].st_size, _BLOCK)
        if size > MAX_BYTES:
            entry.unlink()


@functools.cache
def library_versions() -> dict[str, str]:
    found = {"cvno-gym": cvno_gym.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def _path(call: functools.partial[Any]) -> Path:
    """Return the path of a call's file, or raise a `ValueError` if the call cannot be cached."""
    if not _is_used.get():
        raise ValueError("the cache is turned off")
    stamp = source_stamp(), library_versions(), platform.machine()
    key = json.dumps([stamp, call.func, call.args, call.keywords], default=_as_data)
    return cache_folder() / f"{_digest(key.encode())}.entry"


def _as_data(value: Any) -> object:
    if isinstance(value, Scenario):
        if functions_of(value):
            raise ValueError("a function may have changed where no probe sees it")
        return scenario_to_dict(value)
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, bytes):
        return _digest(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return vars(value) if _is_ours(type(value)) else _as_data(type(value))
    if _is_ours(value):
        return f"{value.__module__}.{value.__qualname__}"
    raise ValueError("only this project's own code is known by its name")


def _is_ours(code: object) -> bool:
    """Say whether `code` is a top-level class or function of this project.

    Its name is no proof, because `functools.wraps` lends that to a user's function.
    """
    module = str(getattr(code, "__module__", ""))
    if not is_our_module(module):
        return False
    named = getattr(sys.modules[module], getattr(code, "__qualname__", ""), None)
    return named is not None and inspect.unwrap(named, stop=lambda each: each is code) is code


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
