"""`Readings`: what each layout of a file is turned into."""

from typing import NamedTuple

import numpy as np


class Readings(NamedTuple):
    values: np.ndarray
    """Of shape (slots, channels), with NaN for what is missing."""
    lines: np.ndarray
    """The line of each value."""
    layout: str
    used: list[str]
    """What each channel is called in the file."""
    skipped: list[tuple[str, str]]
    """What was left out, and why."""
    incomplete: np.ndarray | bool = False
    """Which values were merged from bins of which some are missing."""
