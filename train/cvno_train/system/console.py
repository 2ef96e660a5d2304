"""Results go to standard output, and progress and errors to standard error."""

from typing import IO, cast

from rich.console import Console

from cvno_gym.system.streams import Lossy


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
