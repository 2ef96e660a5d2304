"""`Recording`: the base of `Trace` and `Series`, split into a training and an evaluation part."""

import dataclasses
import hashlib
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from cvno_gym.guards.checks import Range, one_of

Own = TypeVar("Own", bound="Recording")


class Recording:
    """The base of a frozen dataclass whose first field holds rows of measurements."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _fewest_rows: ClassVar[int]
    train_share: float
    part: str

    @property
    def replayed(self) -> np.ndarray:
        """The rows that episodes replay, as `part` selects them."""
        return self._rows(self.part)

    def using(self: Own, part: str) -> Own:
        """Return the same data, replaying another part.

        Args:
            part: "train", "evaluation" or "all".
        """
        return dataclasses.replace(self, part=part)

    def _keep(self, rows: np.ndarray, unit: str) -> None:
        """Store a read-only copy of the rows, and validate `train_share` and `part`."""
        rows = np.array(rows.reshape(len(rows), -1), order="C")
        rows.flags.writeable = False
        object.__setattr__(self, dataclasses.fields(self)[0].name, rows)
        share = Range(0, 1, above=True).number("train_share", self.train_share)
        object.__setattr__(self, "train_share", share)
        one_of("part", self.part, ("train", "evaluation", "all"))
        if min(len(self._rows("train")), len(self._rows("evaluation"))) < self._fewest_rows:
            raise ValueError(
                f"train_share={share:g} leaves fewer than {self._fewest_rows} of the {len(rows)} "
                f"{unit} in one part: change it, or set it to 1 to use the whole for both"
            )

    def _rows(self, part: str) -> np.ndarray:
        rows = getattr(self, dataclasses.fields(self)[0].name)
        if part == "all" or self.train_share == 1 or len(rows) == 1:
            return rows
        split = int(len(rows) * self.train_share)
        return rows[:split] if part == "train" else rows[split:]

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        rows, *settings = (getattr(self, field.name) for field in dataclasses.fields(self))
        return hashlib.sha256(rows).digest(), rows.shape, *settings

    def __setstate__(self, attributes: dict[str, object]) -> None:
        self.__dict__.update({f.name: attributes[f.name] for f in dataclasses.fields(self)})
        self._rows("all").flags.writeable = False  # A copied array is writeable again.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recording) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)
