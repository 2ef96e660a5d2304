"""`Board`: a run's log for TensorBoard."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import KVWriter, TensorBoardOutputFormat


class Board(KVWriter):
    """Writes a logger's values for TensorBoard. If that fails, it warns and writes no more."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._has_failed = folder, False
        self._attempt(self._open)

    def write(
        self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0
    ) -> None:
        self._attempt(lambda: self._writer.write(key_values, key_excluded, step))

    def close(self) -> None:
        self._attempt(lambda: self._writer.close())

    def _open(self) -> None:
        self._writer = TensorBoardOutputFormat(str(self._folder))

    def _attempt(self, work: Callable[[], None]) -> None:
        if self._has_failed:
            return
        try:
            work()
        except OSError as error:
            self._has_failed = True
            warnings.warn(f"{self._folder} is not up to date: {error}", stacklevel=1)
