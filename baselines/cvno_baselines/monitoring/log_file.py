"""The file of a learning log: a line of JSON with its header, and then one for each window.

Each of those lines is a `Reading`, of all slots up to the window's end. Lines are only ever added,
so a run that is killed loses no more than its last window.
"""

import itertools
import json
import os
import re
import warnings
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import numpy as np

from cvno_baselines.monitoring.meter import Reading
from cvno_gym.inner import write_atomically

FORMAT_VERSION = 1

_NAME = re.compile(r"learning-(\d+)-\d+\.jsonl")
_SHORTEST_WINDOW = 100
_WINDOW_SHARE = 1 / 40  # of the slots so far, which keeps the lines of 10⁸ slots under 500
_writers: "weakref.WeakSet[LogWriter]" = weakref.WeakSet()


class Header(TypedDict):
    format_version: int
    scenario: dict[str, Any]
    backlog_penalty: float
    rivals: list[dict[str, Any]]
    """Each rival's `name`, and for one of this project's controllers its `keywords`."""
    tuned_start: bool
    """Whether the learner started from a tuned controller."""
    controls: list[str]
    """The names of the control variates."""


class Log(NamedTuple):
    header: Header
    readings: list[Reading]


def runs_in(folder: Path) -> dict[int, list[Path]]:
    """Return a folder's logs by the number of their run. A run's logs were written side by side."""
    runs: dict[int, list[Path]] = {}
    for path in sorted(folder.glob("learning-*")):
        if found := _NAME.fullmatch(path.name):
            runs.setdefault(int(found[1]), []).append(path)
    return runs


def read_log(path: Path) -> Log:
    try:
        first, *lines, _unfinished = path.read_bytes().split(b"\n")
        header = json.loads(first)
        if header["format_version"] == FORMAT_VERSION:
            rows = (json.loads(line) for line in lines)
            return Log(
                header, [Reading(**{n: np.array(row[n], float) for n in row}) for row in rows]
            )
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged, or is not a learning log") from error
    raise ValueError(
        f"{path} has format version {header['format_version']!r}, and this release reads up to "
        f"{FORMAT_VERSION}: upgrade cvno-gym"
    )


def total(readings: list[Reading]) -> Reading:
    return Reading._make(np.sum(parts, 0) for parts in zip(*readings, strict=True))


def flush_all() -> None:
    """Write the open window of each log of this process, so that it can be read to its end."""
    for writer in list(_writers):
        writer.flush()


def new_file(folder: Path, run: int, header: Header) -> Path:
    """Create a log under a name that no other has, even in another process."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in itertools.count():
        path = folder / f"learning-{run}-{number}.jsonl"
        try:
            with path.open("xb") as file:
                file.write(json.dumps(header).encode() + b"\n")
        except FileExistsError:
            continue
        break
    return path


def cut_back(path: Path, slots: int) -> Reading | None:
    """Drop the windows of a log that end after so many slots, and return the last that is left."""
    kept = [reading for reading in read_log(path).readings if reading.slots <= slots]
    write_atomically(path, b"".join(path.read_bytes().splitlines(keepends=True)[: 1 + len(kept)]))
    return kept[-1] if kept else None


class LogWriter:
    """Adds a line to a log at the end of each window.

    Args:
        read: Returns what the environment's meter shows.
        earlier: The log's last line, if the log is being continued.
    """

    def __init__(
        self, path: Path, read: Callable[[], Reading], earlier: Reading | None = None
    ) -> None:
        self._path, self._read, self._process = path.absolute(), read, os.getpid()
        start = read()
        self._offsets = [Reading._make(-part for part in start)]
        if earlier is not None:  # The queues of that run are gone.
            lost = earlier.discarded + earlier.queued
            self._offsets.append(earlier._replace(discarded=lost, queued=0 * lost))
        self.slots = int(earlier.slots) if earlier else 0
        """The slots up to the last line."""
        self._steps, self._can_write = 0, True
        _writers.add(self)

    def count(self, steps: int) -> None:
        """Note so many more steps of the environments, and end the window if that is due."""
        self._steps += steps
        if self._steps >= max(_SHORTEST_WINDOW, _WINDOW_SHARE * self.slots):
            self.flush()

    def flush(self) -> None:
        """End the window now. A log that cannot be written stops, and the run goes on."""
        if not self._steps or not self._can_write or os.getpid() != self._process:
            return
        reading, self._steps = total([self._read(), *self._offsets]), 0
        if reading.slots == self.slots:
            return
        line = {name: _rounded(part) for name, part in reading._asdict().items()}
        try:
            with self._path.open("ab") as file:
                file.write(json.dumps(line, separators=(",", ":")).encode() + b"\n")
            self.slots = int(reading.slots)
        except OSError as error:
            self._can_write = False
            warnings.warn(f"the learning log ends at {self.slots:,} slots: {error}", stacklevel=1)


def _rounded(part: np.ndarray) -> object:
    return [*map(_rounded, part)] if np.ndim(part) else float(f"{part:.11g}")
