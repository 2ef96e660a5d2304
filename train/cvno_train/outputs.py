"""Writing results safely: only a file that cvno wrote is ever replaced.

Call `prepare` before the long work, and `write` after it. Each folder has a ledger of what was
written there, so a file that a user has since edited or replaced is left alone. A table
or a picture that cannot be written later, as while a spreadsheet has it open, gets only a warning.
"""

import contextlib
import hashlib
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from cvno_gym.inner import expanded, make_writable_folder, write_atomically

LEDGER = ".cvno-written"

# Release 0.1.0 kept no ledger, and a copy may lose it. Then a file is known by how it starts.
_STARTS = {
    r"(run|results|claims)\.json": rb'{\s+"format_version": \d,\s+"command": "cvno',
    r"result\.json": rb'{\s+"format_version": \d,\s+"steps": \d+,\s+"cpu_seconds"',
    r"(best|last)\.npz": rb"PK.*collision_prices\.npy.*calibrated\.npy",
    r"checkpoint\.npz": rb'PK.*outline\.npy.*{"dict": \[\["learner"',
    r"curve\.csv": rb"steps,score,profit,backlog,worst_collision_ratio,[\w,]*pmc_score",
    r"learning-0-0\.jsonl": rb'{"format_version": \d, "scenario"',  # It grows, so no ledger has it.
    r"error\.log": rb"\Z|(.*\n)?(Resuming: cvno |cvno: error: )",
    r"events\.out\.tfevents\..*": rb".*validation/pmc_score",
    r"results\.csv": rb"format_version,backlog_penalty,rank,name,kind,limits,drifting,",
    r"results\.tex": rb"% cvno-gym results, format version 1\.",
    r"report\.html": rb'<!doctype html>.*<meta name="cvno-format-version"',
    r"figure-\d\.csv": rb"slots,channel,limit,|(V|idle_probability),\w+,\w+_half_width,",
    r"figure-\d\.pdf": rb"%PDF(?!.*/CreationDate).*/MediaBox \[ 0 0 \d+ 266\.4 \].*Matplotlib",
    # Matplotlib's, at 130 dots per inch.
    r"(curve|profit_delay|collisions|figure-\d)\.png": rb"\x89PNG.*Matplotlib.*pHYs\0\0\x13\xfe",
    # 720 × 416 pixels, in at most 64 colours.
    r"(?i).*\.gif": rb"GIF8[79]a\xd0\x02\xa0\x01[\x80-\x85]",
}


class ForeignFileError(ValueError):
    """A file that would be replaced is a user's own."""


def prepare(folder: str | os.PathLike[str], names: Iterable[str]) -> Path:
    """Make the folder, check that files of these names can be saved in it, and return its path."""
    path = expanded(folder)
    try:
        make_writable_folder(path)
    except OSError as error:
        raise ValueError(f"cannot write into {path}: {error.strerror}") from error
    _refuse_foreign(path / name for name in names)
    return path


def write(path: Path, content: str | bytes) -> None:
    """Write a file atomically, and record it in its folder's ledger.

    The ledger is written first and keeps its old entries, so that the file is still recognised as
    cvno's if the process is killed between the two writes.
    """
    _refuse_foreign([path])
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    ledger = _ledger(path)
    versions = [path.read_bytes(), data] if path.exists() else [data]
    entries = dict.fromkeys([*ledger, *(_entry(path, version) for version in versions)])
    write_atomically(path.with_name(LEDGER), b"\n".join(entries) + b"\n")
    write_atomically(path, data)


@contextlib.contextmanager
def only_for_viewing(name: object) -> Iterator[None]:
    """Warn and go on if the block fails to write a file that no later work depends on."""
    try:
        yield
    except (OSError, ForeignFileError) as error:
        warnings.warn(f"{name} is not up to date: {error}", stacklevel=1)


def is_ours(path: Path) -> bool:
    """Return whether cvno wrote this file, and nobody is known to have changed it since."""
    if not path.is_file():
        return False
    data, ledger = path.read_bytes(), _ledger(path)
    if any(entry.partition(b"  ")[2] == os.fsencode(path.name) for entry in ledger):
        return _entry(path, data) in ledger
    return any(
        re.fullmatch(name, path.name) and re.match(start, data, re.DOTALL)
        for name, start in _STARTS.items()
    )


def _refuse_foreign(paths: Iterable[Path]) -> None:
    foreign = [str(path) for path in paths if path.exists() and not is_ours(path)]
    if foreign:
        raise ForeignFileError(
            f"will not replace {', '.join(foreign)}, which cvno did not write or which changed "
            "since: move it away, or choose another --out"
        )


def _ledger(path: Path) -> list[bytes]:
    file = path.with_name(LEDGER)
    return file.read_bytes().splitlines() if file.exists() else []


def _entry(path: Path, data: bytes) -> bytes:
    return os.fsencode(f"{hashlib.sha256(data).hexdigest()}  {path.name}")
