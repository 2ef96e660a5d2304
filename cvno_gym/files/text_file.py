"""Reading a user's text file, with errors that name the file and the line."""

import gzip
import os
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cvno_gym.system.folders import expanded

FilePath = str | os.PathLike[str]

_GZIP_MARK = b"\x1f\x8b"
_NOT_UTF_8 = "this is not text in UTF-8: save the file as UTF-8 (in Excel, as CSV UTF-8)"


class LineError(ValueError):
    """A fault in one line of a file. `naming` adds which file."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Reraise an `OSError` or `ValueError` in the block as a `ValueError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise ValueError(f"{os.fspath(path)}: {error.strerror or error}") from None
    except ValueError as error:
        joint = "," if isinstance(error, LineError) else ":"
        raise ValueError(f"{os.fspath(path)}{joint} {error}") from None


def read_text(path: FilePath, max_bytes: int) -> str:
    """Return the text of a UTF-8 file, with every line end as "\\n".

    The file may be packed with gzip, and end in the NUL bytes that a power cut leaves behind.
    """
    file = expanded(path)
    status = file.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("this is a folder, a pipe or a device, not a file")
    if status.st_size > max_bytes:
        raise ValueError(f"the file has {status.st_size:,} bytes, and the limit is {max_bytes:,}")
    data = file.read_bytes()
    if data.startswith(_GZIP_MARK):
        data = _unpacked(file, max_bytes)
    try:
        text = data.decode("utf-8-sig").rstrip("\0")
    except UnicodeDecodeError as error:
        raise LineError(error.object.count(b"\n", 0, error.start) + 1, _NOT_UTF_8) from None
    if "\0" in text:
        raise LineError(text.count("\n", 0, text.index("\0")) + 1, _NOT_UTF_8)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _unpacked(file: Path, max_bytes: int) -> bytes:
    try:
        with gzip.open(file) as stream:
            data = stream.read(max_bytes + 1)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise ValueError("this gzip file is damaged or cut short: unpack what it holds") from None
    if len(data) > max_bytes:
        raise ValueError(f"the file unpacks to more than {max_bytes:,} bytes, which is the limit")
    return data
