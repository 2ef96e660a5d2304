"""A limit's multiplier moves on a logarithmic scale: at the level x, it is unit × (eˣ − 1).

Steps in the level suit a multiplier of any size, so its size need not be known beforehand.
"""

import numpy as np

from cvno_gym.compiled.elementary import exp
from cvno_gym.compiled.kernel import kernel

TOP_LEVEL = 30.0


def levels_of(multipliers: np.ndarray, unit: float | np.ndarray) -> np.ndarray:
    return np.log1p(multipliers / unit)


def multipliers_at(levels: np.ndarray, unit: float | np.ndarray) -> np.ndarray:
    return unit * np.expm1(np.minimum(levels, TOP_LEVEL))


@kernel
def multiplier_at(level: float, unit: float) -> float:
    """Compute `multipliers_at` for one level, in a kernel."""
    return unit * (exp(min(level, TOP_LEVEL)) - 1)
