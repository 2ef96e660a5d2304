"""Writing a file so that a reader finds the old one or the new one, and never a part."""

import contextlib
import os
import uuid
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file at `path` with `content`, whole or not at all. An error names `path`.

    Text is written as UTF-8, and a lone surrogate as its escape.
    """
    file = Path(path).expanduser().resolve()
    draft = file.with_name(f".{uuid.uuid4().hex}.tmp")
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    try:
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
