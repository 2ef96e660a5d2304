"""Digests of the source that this process runs, so that caches can tell versions of it apart.

Python reads a module when it is first imported, and the files may change at any time after, as with
`git pull` under an open notebook. The process then runs old code, or a mixture of old and new, and
no digest of the files describes that code. So the files' sizes and times are recorded before
`cvno_gym` imports any of them.
"""

import functools
import hashlib
import importlib.util
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_Versions = dict[Path, tuple[int, int, int]]

PACKAGES = "cvno_gym", "cvno_baselines", "cvno_train"


def is_our_module(name: str) -> bool:
    return name.partition(".")[0] in PACKAGES


def source_stamp() -> list[str]:
    """Return the source digest of each of `PACKAGES`, or raise if one changed after its import."""
    return [source_digest(package) for package in PACKAGES]


def source_digest(package: str) -> str:
    """Return a digest of a package's source, or raise `ValueError` if it changed after import.

    Call this function when the work is done, because the work may import more of the package.
    """
    digest, noted = _digest(package), note_source(package)
    if _versions(noted) != noted:  # A new file does nothing until a noted file imports it.
        raise ValueError(f"the source of {package} has changed since its import: restart Python")
    return digest


@functools.cache
def note_source(package: str) -> _Versions:
    """Return the sizes and times of a package's source files, as they were at the first call."""
    module = sys.modules.get(package)
    spec = module.__spec__ if module else importlib.util.find_spec(package)
    folders = getattr(spec, "submodule_search_locations", None) or ()
    return _versions(path for folder in folders for path in sorted(Path(folder).rglob("*.py")))


@functools.cache
def _digest(package: str) -> str:
    digest = hashlib.sha256()
    for path in note_source(package):
        with suppress(FileNotFoundError):  # `source_digest` reports a deleted file as a change.
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _versions(paths: Iterable[Path]) -> _Versions:
    """Return each file's size and times, which show even a change that has been undone."""
    versions = {}
    for path in paths:
        with suppress(OSError):  # An editor's lock file may be a dangling symbolic link.
            status = path.stat()
            versions[path] = status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return versions


for _package in PACKAGES:
    note_source(_package)
