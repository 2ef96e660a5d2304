"""Fitting names and commands to the place in which they are shown."""

import re
import shlex
import sys
from collections.abc import Iterable


def as_typed(words: Iterable[str]) -> str:
    """Join a command's words as this system's shell needs them. `cmd` knows only double quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(w if re.fullmatch(r"[\w./\\:=+~-]+", w) else _in_quotes(w) for w in words)


def _in_quotes(word: str) -> str:
    escaped = re.sub(r'(\\*)("|\Z)', r"\1\1\2", word).replace('"', '\\"')
    return f'"{escaped}"'


def shortened(name: str, length: int) -> str:
    """Cut a name to `length` characters. The end is kept, since the paths of runs differ there."""
    return name if len(name) <= length else f"…{name[1 - length :]}"
