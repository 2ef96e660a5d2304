"""Writing a file so that a reader finds the old one or the new one, and never a part."""

import contextlib
import os
import time
import uuid
from pathlib import Path

from cvno_gym.system.folders import expanded

_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)  # in seconds


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file at `path` with `content`, whole or not at all. An error names `path`.

    Text is written as UTF-8, and a lone surrogate as its escape.
    """
    file = expanded(path).resolve()
    draft = file.with_name(f".{uuid.uuid4().hex}.tmp")
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    try:
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        _replace(draft, file)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _replace(draft: Path, file: Path) -> None:
    """Rename the draft. Windows refuses that while a virus scanner or a reader has either file."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            draft.replace(file)
            return
        time.sleep(pause)
    draft.replace(file)
