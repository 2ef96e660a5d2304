"""A mean over independent seeds, with its confidence interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Estimate:
    """A mean and the half width of its 95% interval: numbers, or arrays with one per channel."""

    mean: Any
    """The mean over the seeds."""
    half_width: Any
    """The distance from the mean to either end of the interval."""

    @classmethod
    def of(cls, samples: np.ndarray, confidence: float = 0.95) -> "Estimate":
        """Estimate from independent samples along the first axis, by Student's t.

        Args:
            samples: One number or one row for each seed.
            confidence: The chance that the interval holds the true mean.
        """
        count = len(samples)
        quantile = special.stdtrit(count - 1, (1 + confidence) / 2)
        mean, half_width = samples.mean(0), quantile * samples.std(0, ddof=1) / np.sqrt(count)
        return cls(mean, half_width) if samples.ndim > 1 else cls(float(mean), float(half_width))

    @property
    def low(self) -> Any:
        """The lower end of the interval."""
        return self.mean - self.half_width

    @property
    def high(self) -> Any:
        """The upper end of the interval."""
        return self.mean + self.half_width

    def __float__(self) -> float:
        return float(self.mean)

    def __format__(self, spec: str) -> str:
        if np.ndim(self.mean):
            pairs = zip(self.mean, self.half_width, strict=True)
            return f"[{', '.join(format(Estimate(*pair), spec) for pair in pairs)}]"
        spec = spec or (".3g" if 0 < max(abs(self.mean), self.half_width) < 0.05 else ".2f")
        return f"{self.mean:{spec}} ± {self.half_width:{spec.lstrip('+')}}"

    def __str__(self) -> str:
        return format(self)
