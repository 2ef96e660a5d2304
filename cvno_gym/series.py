"""`Series`: measured demand, leasing prices or gains."""

from dataclasses import dataclass, field

import numpy as np

from cvno_gym.guards.checks import Range
from cvno_gym.recording import Recording

MAX_SERIES_CELLS = 10_000_000
"""Rows × columns."""


@dataclass(frozen=True, eq=False)
class Series(Recording):
    """Rows of measurements, for `demand_series`, `leasing_price_series` or `gain_series`.

    An episode starts at a seeded slot of the part in use, and wraps round at the part's end. Series
    whose parts last equally long start together, so that a day's demand meets that day's prices.

    Attributes:
        values: Numbers from 0 to 10⁹, of shape (rows, columns). It may be given as anything that
            NumPy takes, such as a list or pandas columns.
        slots_per_row: The slots for which each row lasts.
        train_share: The leading share of the rows that is the training part. At 1, or with only one
            row, both parts are the whole.
        part: What is replayed: "train", "evaluation" or "all".
    """

    values: np.ndarray = field(repr=False)
    slots_per_row: int = 1
    train_share: float = 0.5
    part: str = "train"

    _fewest_rows = 1

    def __post_init__(self) -> None:
        try:
            values = np.array(self.values, np.float64, ndmin=1)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"a series must hold numbers, in rows of one length: {error}"
            ) from None
        if values.ndim > 2 or not 1 <= values.size <= MAX_SERIES_CELLS:
            raise ValueError(
                f"a series must have the shape (rows, columns), with 1 to {MAX_SERIES_CELLS:,} "
                f"entries, not {values.shape}"
            )
        for place in np.argwhere(~((values >= 0) & (values <= 1e9))):
            raise ValueError(
                f"a series must hold numbers from 0 to 10⁹, but row {place[0]} (counting from 0) "
                f"has {values[tuple(place)]:g}"
            )
        slots = Range(1, 1e9).integer("slots_per_row", self.slots_per_row)
        object.__setattr__(self, "slots_per_row", slots)
        self._keep(values, "rows")

    @property
    def period(self) -> int:
        """The slots after which the part in use repeats."""
        return len(self.replayed) * self.slots_per_row
