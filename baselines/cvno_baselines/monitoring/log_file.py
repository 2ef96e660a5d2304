"""The file of a learning log: a line of JSON with its header, and then one for each window.

Each of those lines is a `Reading`, of all slots up to the window's end. Lines are only ever added,
so a run that is killed loses no more than its last window.
"""

import contextlib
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
from cvno_gym.system.atomic_write import write_atomically

FORMAT_VERSION = 2
SHORTEST_WINDOW = 100

_NAME = re.compile(r"learning-\d+-\d+\.jsonl")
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
    began_after: int
    """The slots that the first log of the same run held when this one began."""
    ancestors: dict[str, int]
    """The logs that this one continues, oldest first, each with its slots when it was pickled."""


class Log(NamedTuple):
    path: Path
    header: Header
    readings: list[Reading]

    @property
    def slots(self) -> int:
        return int(self.readings[-1].slots) if self.readings else 0


def runs_in(folder: Path) -> dict[int, list[Path]]:
    """Return a folder's logs by the number of their run. A run's logs were written side by side."""
    runs: dict[int, list[Path]] = {}
    for path in sorted(folder.glob("learning-*")):
        if _NAME.fullmatch(path.name):
            runs.setdefault(_numbers(path)[0], []).append(path)
    return runs


def read_log(path: Path) -> Log:
    try:
        first, *lines, _unfinished = path.read_bytes().split(b"\n")
        header = json.loads(first)
        if header["format_version"] == 1:
            header |= {"format_version": 2, "began_after": 0, "ancestors": {}}
        if header["format_version"] == FORMAT_VERSION:
            rows = (json.loads(line) for line in lines)
            readings = [Reading(**{n: np.array(row[n], float) for n in row}) for row in rows]
            return Log(path, header, readings)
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


def slots_of_first(folder: Path, run: int) -> int:
    """Return the slots in the first log of a run, or 0 if no such log can be read yet."""
    try:
        return read_log(folder / f"learning-{run}-0.jsonl").slots
    except (OSError, ValueError):
        return 0


def new_file(folder: Path, run: int, header: Header, first_number: int = 0) -> Path:
    """Create a log under a name that no other has, even in another process."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in itertools.count(first_number):
        path = folder / f"learning-{run}-{number}.jsonl"
        with contextlib.suppress(FileExistsError), path.open("xb") as file:
            file.write(json.dumps(header).encode() + b"\n")
            break
    return path


def cut_back(path: Path, slots: int) -> None:
    """Drop the windows of a log that end after so many slots. One must end just there."""
    ends = [0, *(reading.slots for reading in read_log(path).readings)]
    if slots not in ends:
        raise ValueError(f"{path} was cut short: it lacks the line for {slots:,} slots")
    lines = path.read_bytes().splitlines(keepends=True)
    write_atomically(path, b"".join(lines[: 1 + ends.index(slots)]))


class LogWriter:
    """Adds a line to a log at the end of each window, after the lines that the log has.

    A writer that was unpickled leaves its log alone, since the original may still be writing there.
    It goes on in a new file, which starts with the lines that the log had when it was pickled.

    Args:
        read: Returns what the environment's meter shows.
    """

    def __init__(self, path: Path, read: Callable[[], Reading]) -> None:
        self._path, self._read, self._process = path.absolute(), read, os.getpid()
        _, self._header, readings = read_log(path)
        self._lines = [*map(_line, readings)]
        self._offsets = [Reading._make(-part for part in read())]
        if readings:  # The queues of that run are gone.
            lost = readings[-1].discarded + readings[-1].queued
            self._offsets.append(readings[-1]._replace(discarded=lost, queued=0 * lost))
        self.slots = int(readings[-1].slots) if readings else 0
        """The slots up to the last line."""
        self.has_failed = False
        self._steps = 0
        self._pickled_at: int | None = None
        """The slots at which this writer was pickled, until it has a file of its own."""
        _writers.add(self)

    def __getstate__(self) -> dict[str, object]:
        if self._pickled_at is not None:  # It has no file of its own yet.
            return vars(self)
        return vars(self) | {"_steps": 0, "_pickled_at": int(self._reading().slots)}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _process=os.getpid(), has_failed=False)
        _writers.add(self)

    def count(self, steps: int) -> None:
        """Note so many more steps of the environments, and end the window if that is due."""
        self._steps += steps
        if self._steps >= max(SHORTEST_WINDOW, _WINDOW_SHARE * self.slots):
            self.flush()

    def flush(self) -> None:
        """End the window now. A log that cannot be written stops, and the run goes on."""
        if not self._steps or self.has_failed or os.getpid() != self._process:
            return
        if self._pickled_at is not None and self._steps < SHORTEST_WINDOW:
            return  # So a planner that copies by pickling leaves no files.
        reading, self._steps = self._reading(), 0
        if reading.slots == self.slots:
            return
        try:
            if self._pickled_at is not None:
                self._branch_off(self._pickled_at)
            self._lines.append(_line(reading))
            self._append(self._lines[-1])
            self.slots = int(reading.slots)
        except OSError as error:
            self.has_failed = True
            warnings.warn(f"the learning log ends at {self.slots:,} slots: {error}", stacklevel=1)

    def _reading(self) -> Reading:
        return total([self._read(), *self._offsets])

    def _branch_off(self, slots: int) -> None:
        """Start this writer's own file, under a number that no ancestor in the run has had."""
        self._header["ancestors"][self._path.name] = slots
        folder, (run, _) = self._path.parent, _numbers(self._path)
        _, last = max(map(_numbers, [self._path, *runs_in(folder).get(run, [])]))
        self._path, self._pickled_at = new_file(folder, run, self._header, last + 1), None
        self._append(b"".join(self._lines))

    def _append(self, lines: bytes) -> None:
        with self._path.open("ab") as file:
            file.write(lines)


def _numbers(path: Path) -> tuple[int, int]:
    """Return the number of a log's run, and the log's number within that run."""
    _, run, number = path.stem.split("-")
    return int(run), int(number)


def _line(reading: Reading) -> bytes:
    parts = {name: _rounded(part) for name, part in reading._asdict().items()}
    return json.dumps(parts, separators=(",", ":")).encode() + b"\n"


def _rounded(part: np.ndarray) -> object:
    return [*map(_rounded, part)] if np.ndim(part) else float(f"{part:.11g}")
