"""`Readings`: what each layout of a file is turned into."""

from typing import NamedTuple

import numpy as np


class Readings(NamedTuple):
    """The values of a recording by slot and channel, and where in the file they came from."""

    values: np.ndarray
    """The readings, of shape (slots, channels), with NaN for a missing one."""
    lines: np.ndarray
    """The line of the file that each value came from."""
    layout: str
    """A description of the file's layout, for the user."""
    used: list[str]
    """What each channel is called in the file."""
    skipped: list[tuple[str, str]]
    """The columns, lines or bins that were left out, each with the reason."""
    incomplete: np.ndarray | bool = False
    """Which values were merged from bins of which some are missing."""
