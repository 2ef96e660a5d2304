"""Results of earlier work on disk. Whatever goes wrong with it costs only time."""

import contextlib
import hashlib
import json
import os
import platform
from collections.abc import Callable
from pathlib import Path

from cvno_gym import Scenario
from cvno_gym.inner import functions_of, scenario_to_dict, write_atomically
from cvno_train.agents import StoredAgent
from cvno_train.comparison.contest import Played, Work
from cvno_train.provenance import library_versions, source_stamp

MAX_BYTES = 100_000_000

_ENTRIES = "[0-9a-f]" * 64 + ".entry"


class Cache:
    """Keeps what tasks returned. Each has a file: a checksum on one line, and JSON on the next."""

    def __init__(self) -> None:
        shared = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
        self._folder = Path(
            os.path.expanduser(os.environ.get("CVNO_CACHE_DIR") or f"{shared}/cvno-gym")
        )
        self._stamp = library_versions(), platform.machine()

    def read(self, task: Work) -> Played | None:
        with contextlib.suppress(OSError, ValueError):
            path = self._path(task)
            checksum, _, content = path.read_bytes().partition(b"\n")
            if checksum.decode() == _digest(content):
                with contextlib.suppress(OSError):
                    path.touch()
                return json.loads(content)
        return None

    def write(self, task: Work, result: Played) -> None:
        """Save an entry, and remove the ones that have been unused longest, to stay in size."""
        with contextlib.suppress(OSError, ValueError):
            path, content = self._path(task), json.dumps(result).encode()
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(path, _digest(content).encode() + b"\n" + content)
            entries, size = {entry: entry.stat() for entry in self._folder.glob(_ENTRIES)}, 0
            for entry in sorted(entries, key=lambda entry: -entries[entry].st_mtime_ns):
                size += entries[entry].st_size
                if size > MAX_BYTES:
                    entry.unlink()

    def _path(self, task: Work) -> Path:
        """Name a task's file. A scenario with functions has none, and raises a `ValueError`."""
        key = json.dumps([source_stamp(), self._stamp, task.func, task.args], default=_as_key)
        return self._folder / f"{_digest(key.encode())}.entry"


def _as_key(value: Scenario | StoredAgent | Callable[..., object]) -> object:
    if isinstance(value, Scenario):
        if functions_of(value):
            raise ValueError("a function may have changed where no probe sees it")
        return scenario_to_dict(value)
    if isinstance(value, StoredAgent):
        return _digest(value.description), _digest(value.weights)
    return value.__qualname__


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
