"""`Lines`: a text's lines by their numbers, found without a Python loop over all of them."""

import re

import numpy as np

# A line of only "" is not blank: it is how a gap in a single column is written.
_BLANK = rb"""(?!""\n)[ \t,;|"']*"""
_COMMENT = rb" *(?:#(?!N/A|[A-Z/0]+[!?])|%|//).*"  # Not Excel's #N/A or #DIV/0!.
_CLOSING = rb" *[*`\x1a]+[ \t,;]*(?=\s*\Z)"
_SKIPPED = re.compile(rb"\n(?![-\w])(?:%b|%b|%b)(?=\n)" % (_BLANK, _COMMENT, _CLOSING))
_STARTS_A_ROW = np.array([bool(re.match(rb"[-\w]", bytes([byte]))) for byte in range(256)])
"""By its first byte, whether a line is never skipped. The slower search passes over those."""


class Lines:
    """The lines of a text, counted from 1."""

    def __init__(self, text: str) -> None:
        self._data = b"\n%b\n" % text.encode()
        data = np.frombuffer(self._data, np.uint8)
        self._breaks = np.flatnonzero(data == ord("\n"))
        doubtful = ~_STARTS_A_ROW.take(data[1:].take(self._breaks[:-1]))
        found = _SKIPPED.finditer(self._data, self._breaks[doubtful.argmax()])
        skipped = np.searchsorted(self._breaks, [match.start() for match in found])
        self.written = np.delete(np.arange(1, len(self._breaks)), skipped)
        """The numbers of the lines that are not blank, a comment, or a closing mark such as *."""
        self.last = len(self._breaks) - 1
        """The number of the line that has no line break at its end. It is usually empty."""

    def __getitem__(self, line: int) -> str:
        return self._data[self._breaks[line - 1] + 1 : self._breaks[line]].decode()

    def joined(self, lines: np.ndarray) -> bytes:
        """Return the text of `lines`, whose numbers rise, with a line break after each."""
        gaps = np.flatnonzero(np.diff(lines) > 1)
        starts = self._breaks[lines[np.r_[0, gaps + 1]] - 1] + 1
        ends = self._breaks[lines[np.r_[gaps, -1]]] + 1
        return b"".join(self._data[start:end] for start, end in zip(starts, ends, strict=True))
