"""`Series`: measured demand, leasing prices or gains."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from cvno_gym.guards.checks import Range
from cvno_gym.replay import Recording

MAX_SERIES_CELLS = 10_000_000
"""The most entries (rows × columns) that a series may have."""
LARGEST_VALUE = 1e9
_NEARLY = 0.05
"""Two series whose lengths differ by at most this share probably cover the same period."""


@dataclass(frozen=True, eq=False)
class Series(Recording):
    """Rows of measurements, for `demand_series`, `leasing_price_series` or `gain_series`.

    An episode starts at a seeded slot of the part in use, and wraps round at the part's end. Series
    whose parts last equally long start together, so that a day's demand meets that day's prices.
    Series that are only nearly equally long, within 5% as with 8,760 and 8,761 rows, are refused.
    `reset(options={"row": 6})` chooses the start, counted from the first row of the part.
    `{"row": {"demand_series": 6}}` chooses it for one series.

    The observation's units, the cap on gains and the default cap on users follow the whole series,
    both parts included, so no value is clipped. With `frame_slots`, prices and gains are read at
    the start of each frame.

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
        outside = np.argwhere(~((values >= 0) & (values <= LARGEST_VALUE)))
        if len(outside):
            place = outside[0]
            raise ValueError(
                f"a series must hold numbers from 0 to 10⁹, but row {place[0]} (counting from 0) "
                f"has {values[tuple(place)]:g}"
            )
        slots = Range(1, 1e9).integer("slots_per_row", self.slots_per_row)
        object.__setattr__(self, "slots_per_row", slots)
        self._keep(values, "rows")

    @property
    def period(self) -> int:
        """The number of slots after which the replayed part repeats."""
        return len(self.replayed) * self.slots_per_row


def out_of_step(series: Mapping[str, Series]) -> str | None:
    """Describe any two series that are about equally long, and yet would start apart."""
    for (name, one), (other_name, other) in combinations(series.items(), 2):
        lengths = [len(each.values) * each.slots_per_row for each in (one, other)]
        if _periods(one) == _periods(other) or min(lengths) < (1 - _NEARLY) * max(lengths):
            continue
        if not all(np.ptp(each.values, 0).any() for each in (one, other)):
            continue  # A constant is in step with anything.
        if lengths[0] != lengths[1] and one.slots_per_row == other.slots_per_row:
            rows = min(len(one.values), len(other.values))
            advice = f"cut both to the same {rows:,} rows, as with values[:{rows}]"
        else:
            advice = "give them equally many rows and one slots_per_row, as with numpy.repeat"
        return (
            f"{name} and {other_name} are about equally long, but would start at unrelated rows, "
            f"since their parts for training and scoring last {_periods(one)} and "
            f"{_periods(other)} slots: to keep them in step, {advice}, and split them alike"
        )
    return None


def _periods(series: Series) -> tuple[int, ...]:
    """Return how many slots a series lasts in training, and how many in evaluation."""
    parts = ("all", "all") if series.part == "all" else ("train", "evaluation")
    return tuple(len(series._rows(part)) * series.slots_per_row for part in parts)
