"""Results go to standard output, and progress and errors to standard error."""

import codecs
import io
import sys

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from cvno_train.spelling import in_ascii

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def spell_what_cannot_be_encoded() -> None:
    """Let both streams print "eta" where their encoding has no "η", instead of failing."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return "".join(map(in_ascii, error.object[error.start : error.end])), error.end

    codecs.register_error("cvno-spell", spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="cvno-spell")


class Steps:
    """Shows progress: as a bar in a terminal, and in a log as a line for each new description."""

    def __init__(self, total: float) -> None:
        text = TextColumn("{task.description}", markup=False)
        columns = BarColumn(25), TaskProgressColumn(), TimeElapsedColumn(), text
        self._bar = Progress(*columns, console=err, transient=True)
        self._task = self._bar.add_task("", total=total)
        self._total, self._done, self._description = total, 0.0, ""

    def __enter__(self) -> "Steps":
        if err.is_terminal:
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if err.is_terminal:
            self._bar.stop()

    def show(self, done: float, description: str) -> None:
        self._bar.update(self._task, completed=done, description=description)
        if description != self._description and not err.is_terminal:
            err.print(f"[{min(done / self._total, 1):4.0%}] {description}")
        self._done, self._description = done, description

    def begin(self, description: str) -> None:
        """Start the next of `total` equal steps."""
        done = self._done + 1 if self._description else self._done
        self.show(done, description)
