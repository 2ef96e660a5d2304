"""`Trace`: measured primary-user activity."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cvno_gym.replay import Recording

MAX_TRACE_CELLS = 200_000_000
"""The most entries (slots × channels) that a trace may have."""


@dataclass(frozen=True, eq=False)
class Trace(Recording):
    """Measurements of which channels were idle.

    An episode starts at a seeded slot of the part in use, and wraps round at the part's end. A
    trace of one channel can fill a whole band: each channel then starts at a slot of its own.
    """

    idle: np.ndarray = field(repr=False)
    """Booleans of shape (slots, channels), true where the channel is idle. A DataFrame will do."""
    train_share: float = 0.5
    """The leading share of the slots that is the training part. At 1 both parts are the whole."""
    part: str = "train"
    """The part that is replayed: "train", "evaluation" or "all"."""

    _fewest_rows = 2

    def __post_init__(self) -> None:
        idle = np.asarray(self.idle)
        if idle.dtype != bool:
            raise ValueError(
                "a trace must hold booleans, true where idle: pass `table == 1` if 1 means idle, "
                "or `table == 0` if 1 means busy"
            )
        if idle.ndim not in (1, 2) or not 2 <= idle.size <= MAX_TRACE_CELLS or len(idle) < 2:
            raise ValueError(
                f"a trace must have the shape (slots, channels), with at least 2 slots and at most "
                f"{MAX_TRACE_CELLS:,} entries, not {idle.shape}"
            )
        self._keep(idle, "slots")

    @property
    def channels(self) -> int:
        """The number of channels that were recorded."""
        return self.idle.shape[1]

    @property
    def idle_chances(self) -> np.ndarray:
        """P(idle) after a busy slot (row 0) and an idle one (row 1), from the training part.

        Each estimate counts half a slot of either outcome on top of the data (Jeffreys' prior),
        so that a channel which was never seen busy is not taken to be safe for ever.
        """
        return self._idle_chances.copy()

    @cached_property
    def _idle_chances(self) -> np.ndarray:
        rows = self._rows("train")
        before, after = rows[:-1], rows[1:]
        return np.array(
            [((was & after).sum(0) + 0.5) / (was.sum(0) + 1) for was in (~before, before)]
        )
