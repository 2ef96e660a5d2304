"""The one objective of tuning: the best score within the limits.

A limit enters it in one of three ways, by what will enforce that limit when the agent is played:

- A multiplier enforces a collision limit at a known price, so any excess or room is settled at that
  price. A trial has done so already, in what it has `earned`.
- Calibration enforces a drop limit too, for an agent that heeds deadlines, but at a cost that rises
  steeply with the excess. `charge_for_drops` takes that off the score.
- Nothing enforces the other limits. Keeping them comes before any score.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines.solver.limit_targets import TOLERANCE, TUNING_TOLERANCE


class Merit(NamedTuple):
    """The sort key of a candidate: first how well it keeps the limits, and then its score."""

    slack: float
    """Minus the summed excess over the limits that nothing enforces, and so 0 at best."""
    score: float

    @classmethod
    def of(cls, score: float, ratios: ArrayLike, least_score: float = -math.inf) -> "Merit":
        """Return the merit of a score, given the ratios of the limits that nothing enforces.

        Selling nothing keeps most limits, so a score under `least_score` gets the worst slack.
        """
        if score < least_score:
            return cls(-math.inf, score)
        return cls(-float(np.maximum(np.subtract(ratios, TUNING_TOLERANCE), 0).sum()), score)

    @property
    def ratio(self) -> float:
        """The ratio of one limit that would have all of this excess."""
        return TUNING_TOLERANCE - self.slack

    @property
    def is_tolerated(self) -> bool:
        return self.ratio <= TOLERANCE


def charge_for_drops(score: float, ratios: ArrayLike) -> float:
    """Return what calibration takes off a score, in order to bring these drop ratios down to 1.

    The charge is about what a small excess of drops earns, and far more than a large excess earns.
    """
    if not np.size(ratios):
        return 0.0
    excess = np.log(np.maximum(ratios, 1)).mean()
    return abs(score) * (1 - 1 / (1 + 0.1 * excess + 0.5 * excess**2))
