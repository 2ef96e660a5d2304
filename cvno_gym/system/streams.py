"""Printing to streams that may be closed, full, or unable to encode every character."""

import contextlib
import os
import sys
import unicodedata
from typing import IO

_SIGNS = {"±": "+-", "×": "x", "÷": "/", "−": "-", "–": "-", "─": "-", "’": "'"}


def in_ascii(character: str) -> str:
    """Return a character's nearest ASCII spelling, such as "eta" or "e", or else the code point."""
    if character in _SIGNS:
        return _SIGNS[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", case, "LETTER", letter]:
            word = letter.replace("LAMDA", "LAMBDA")
            return word.title() if case == "CAPITAL" else word.lower()
    parts = unicodedata.normalize("NFKD", character)
    bare = "".join(part for part in parts if not unicodedata.combining(part))
    return bare if bare.isascii() else f"<U+{ord(character):04X}>"


def for_stdout(text: str) -> str:
    """Respell what standard output cannot encode, as when it is redirected on Windows."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(c if c.encode(encoding, "ignore") else in_ascii(c) for c in text)


class Lossy:
    """A text stream that drops what cannot be written, so that no message can end the work."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream = stream

    def write(self, text: str) -> None:
        try:
            self._stream.write(text)
            self._stream.flush()
        except (OSError, ValueError):  # A closed stream raises the latter.
            self._discard_buffer()

    def flush(self) -> None:
        self.write("")

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def _discard_buffer(self) -> None:
        """Empty the stream's buffer, or Python would fail on it at the exit, with status 120."""
        with (
            contextlib.suppress(OSError, ValueError, AttributeError),
            open(os.devnull, "w") as sink,
        ):
            descriptor = self._stream.fileno()
            saved = os.dup(descriptor)
            try:
                os.dup2(sink.fileno(), descriptor)
                self._stream.flush()
            finally:
                os.dup2(saved, descriptor)
                os.close(saved)
