"""`Trace`: measured primary-user activity, split into a training and an evaluation part."""

import dataclasses
import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cvno_gym.guards.checks import Range, one_of

MAX_TRACE_CELLS = 200_000_000
"""Slots × channels."""


@dataclass(frozen=True, eq=False)
class Trace:
    """A recording of which channels were idle.

    An episode starts at a seeded slot of the part in use, and wraps round at the part's end. A
    recording of one channel can fill a whole band: each channel then starts at a slot of its own.
    """

    idle: np.ndarray = field(repr=False)
    """Booleans of shape (slots, channels), true where the channel is idle."""
    train_share: float = 0.5
    """The leading share of the slots that is the training part. At 1 both parts are the whole."""
    part: str = "train"
    """What is replayed: "train", "evaluation" or "all"."""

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
        idle = idle.reshape(len(idle), -1).copy()
        idle.flags.writeable = False
        object.__setattr__(self, "idle", idle)
        share = Range(0, 1, above=True).number("train_share", self.train_share)
        object.__setattr__(self, "train_share", share)
        one_of("part", self.part, ("train", "evaluation", "all"))
        if min(len(self._rows("train")), len(self._rows("evaluation"))) < 2:
            raise ValueError(
                f"train_share={share:g} leaves fewer than 2 of the {len(idle)} slots in one part: "
                "change it, or set it to 1 to use the whole trace for both"
            )

    @property
    def channels(self) -> int:
        return self.idle.shape[1]

    @property
    def replayed(self) -> np.ndarray:
        """The rows of the part in use."""
        return self._rows(self.part)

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

    def using(self, part: str) -> "Trace":
        """Return the same recording, replaying another part."""
        return dataclasses.replace(self, part=part)

    def _rows(self, part: str) -> np.ndarray:
        if part == "all" or self.train_share == 1:
            return self.idle
        split = int(len(self.idle) * self.train_share)
        return self.idle[:split] if part == "train" else self.idle[split:]

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        digest = hashlib.sha256(np.packbits(self.idle).tobytes()).digest()
        return digest, self.idle.shape, self.train_share, self.part

    def __setstate__(self, attributes: dict[str, object]) -> None:
        self.__dict__.update(attributes)
        self.idle.flags.writeable = False  # A copy of an array forgets this.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)
