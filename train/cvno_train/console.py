"""Results go to standard output, and progress and errors to standard error."""

import codecs
import io
import sys
from typing import IO, cast

from rich.console import Console

from cvno_gym.inner import Lossy, in_ascii


class _LossyConsole(Console):
    """A console that falls silent when it cannot be written to."""

    @property
    def file(self) -> IO[str]:
        return cast(IO[str], Lossy(super().file))

    @file.setter
    def file(self, new_file: IO[str]) -> None:
        self._file = new_file


out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = _LossyConsole(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def spell_what_cannot_be_encoded() -> None:
    """Let both streams print "eta" where their encoding has no "η", instead of failing."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return "".join(map(in_ascii, error.object[error.start : error.end])), error.end

    codecs.register_error("cvno-spell", spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="cvno-spell")
