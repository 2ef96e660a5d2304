"""Reading a user's text file in any common encoding, with errors that name the file and line."""

import codecs
import gzip
import os
import re
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cvno_gym.guards.folders import expanded

FilePath = str | os.PathLike[str]

_MARKS = (  # UTF-32 comes first, because its little-endian mark starts like that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Where the zero bytes fall when text without a byte order mark starts with two ASCII letters.
_ZERO_BYTES: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_GZIP_MARK = b"\x1f\x8b"
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_END_OF_FILE = "\x1a"  # Old Windows tools append it.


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
    """Return the text of a file in UTF-8, UTF-16 or UTF-32, with every line end as "\\n".

    The file may be packed with gzip, and end in the NUL bytes that a power cut leaves behind.

    Bytes that are not UTF-8 are read as Windows-1252. Another legacy code page cannot be told from
    Windows-1252, so its letters come out garbled, which does no harm in a title or a comment.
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
    text = _decoded(data).rstrip("\0")
    if "\0" in text:
        raise ValueError("this is not a text file: unpack it, or export it as text")
    text = text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").removesuffix(_END_OF_FILE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def encoding_hint(text: str) -> str:
    """Return advice if `text` holds bytes that could not be decoded, and otherwise nothing."""
    return "; the file is in a legacy code page: save it as UTF-8" if _UNDECODED in text else ""


def _unpacked(file: Path, max_bytes: int) -> bytes:
    try:
        with gzip.open(file) as stream:
            data = stream.read(max_bytes + 1)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise ValueError("this gzip file is damaged or cut short: unpack what it holds") from None
    if len(data) > max_bytes:
        raise ValueError(f"the file unpacks to more than {max_bytes:,} bytes, which is the limit")
    return data


def _decoded(data: bytes) -> str:
    def in_windows_1252(escaped: re.Match[str]) -> str:
        return escaped[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")

    if (encoding := _encoding(data)) != "utf-8":
        return data.decode(encoding, errors="replace")
    return re.sub(r"[\udc80-\udcff]+", in_windows_1252, data.decode(errors="surrogateescape"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    return _ZERO_BYTES.get(tuple(byte == 0 for byte in data[:4]), "utf-8")
