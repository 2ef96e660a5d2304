"""`GainDistribution`: a law of fading as plain numbers, which files hold and kernels draw from."""

import functools
import math
import re
import reprlib
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import scipy

from cvno_gym.guards.checks import NON_NEGATIVE, Range, hint, is_list, number_array

LOGIT_REACH = 23.0
"""Quantiles are kept at evenly spaced ln(p/(1 − p)), from −23 to 23.

That spans every uniform of 32 bits, so no draw is capped, and the tails are as exact as the middle.
"""
_LOGITS = np.linspace(-LOGIT_REACH, LOGIT_REACH, 2049)
_MOST_VALUES = 1_000_000
_FAR_TAIL, _MOST_IN_FAR_TAIL = 1e-9, 0.01
_EXAMPLE = '"gamma(2, scale=0.5)"'
_DEFAULTS = {"loc": 0, "scale": 1}


class GainDistribution:
    """What a scenario keeps of its `gain_distribution`.

    Attributes:
        values: The equally likely values in rising order, or the quantiles.
        interpolated: Whether `values` are quantiles, which straight lines join.
        name: The SciPy name with its parameters, if the distribution has one.
    """

    def __init__(self, values: np.ndarray, interpolated: bool, name: str = "") -> None:
        self.values, self.interpolated, self.name = values, interpolated, name
        self.values.flags.writeable = False
        self.mean = self.expect(lambda draws: draws)
        Range(1e-9, 1e9).number("the mean of gain_distribution", self.mean)
        least = self.ppf(1 - _FAR_TAIL)
        if self.expect(lambda draws: draws * (draws > least)) > _MOST_IN_FAR_TAIL * self.mean:
            raise ValueError(
                f"the tail of gain_distribution is too heavy to simulate: one draw in 10⁹ holds "
                f"over {_MOST_IN_FAR_TAIL:.0%} of its mean. Give a truncated distribution"
            )

    def ppf(self, chances: Any) -> np.ndarray:
        """Return the quantiles at these probabilities, as the environment draws them."""
        if self.interpolated:
            return np.interp(scipy.special.logit(chances), _LOGITS, self.values)
        count = len(self.values)
        return self.values[np.multiply(chances, count).astype(int).clip(0, count - 1)]

    def expect(self, function: Callable[[np.ndarray], np.ndarray]) -> float:
        """Return the mean of a function of the draws."""
        if not self.interpolated:
            return float(function(self.values).mean())
        logits = np.linspace(-LOGIT_REACH, LOGIT_REACH, 2**17 + 1)
        draws = np.interp(logits, _LOGITS, self.values)
        return float(np.average(function(draws), weights=np.cosh(logits / 2) ** -2))

    @property
    def scale(self) -> float:
        """The scale of the Rayleigh law with the same mean, to three digits.

        Rounding gives laws of one mean, such as Nakagami's, the same unit in the observation.
        """
        return float(f"{self.mean / math.sqrt(math.pi / 2):.3g}")

    def stored(self) -> object:
        """Return the form that a file holds, and that `gain_distribution_of` takes."""
        if self.name:
            return self.name
        return {"quantiles": self.values.tolist()} if self.interpolated else self.values.tolist()

    @functools.cached_property
    def _key(self) -> object:
        # A name outlasts the last digits of its quantiles, which differ between SciPy's releases.
        return self.name or (self.interpolated, self.values.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GainDistribution) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        if self.name:
            return re.sub(r"\d+\.\d{7,}", lambda long: f"{float(long[0]):.6g}", self.name)
        kind = "quantiles" if self.interpolated else f"{len(self.values):,} values"
        spread = math.sqrt(self.expect(lambda draws: (draws - self.mean) ** 2))
        return f"{kind}, mean {self.mean:.4g}, deviation {spread:.4g}"


def gain_distribution_of(given: Any) -> GainDistribution:
    """Check and convert anything that the field `gain_distribution` takes."""
    if isinstance(given, GainDistribution):
        return given
    if isinstance(given, str):
        return _from_text(given)
    if hasattr(given, "ppf"):
        return _from_ppf(given)
    if isinstance(given, Mapping) and given.keys() == {"quantiles"}:
        return GainDistribution(_checked_quantiles(given["quantiles"]), interpolated=True)
    if is_list(given) and 1 <= len(given) <= _MOST_VALUES:
        values = number_array("gain_distribution", given, (len(given),), NON_NEGATIVE)
        return GainDistribution(np.sort(values), interpolated=False)
    raise ValueError(
        f"gain_distribution must have a ppf, or be a SciPy name such as {_EXAMPLE}, or list 1 to "
        f"{_MOST_VALUES:,} equally likely values, not {reprlib.repr(given)}"
    )


@functools.lru_cache(maxsize=64)
def _from_text(text: str) -> GainDistribution:
    """Read a call such as "gamma(3, scale=1/3)". Its arguments are numbers, and no code runs."""
    call = re.fullmatch(r"(\w+)(?:\((.*)\))?", "".join(text.split()))
    if not call:
        raise ValueError(f"gain_distribution must be written like {_EXAMPLE}, not {text!r}")
    families = _scipy_families()
    if call[1] not in families:
        raise ValueError(
            f"gain_distribution names {call[1]!r}, which is no continuous distribution of "
            f"scipy.stats{hint(call[1], families)}"
        )
    family = families[call[1]]
    arguments = [part.rpartition("=") for part in (call[2] or "").split(",") if part]
    try:
        frozen = family(
            *(_number(value) for key, _, value in arguments if not key),
            **{key: _number(value) for key, _, value in arguments if key},
        )
    except (TypeError, ValueError, ArithmeticError):
        raise ValueError(
            f"gain_distribution must give {call[1]} numbers for ({', '.join(_parameters(family))})"
            f", of which loc and scale are optional, not {text!r}"
        ) from None
    return _from_ppf(frozen)


def _number(text: str) -> float:
    return float(Fraction(text) if "/" in text else text)


def _from_ppf(distribution: Any) -> GainDistribution:
    try:
        quantiles = distribution.ppf(scipy.special.expit(_LOGITS))
    except (TypeError, ValueError) as error:
        raise ValueError(
            "the ppf of gain_distribution must take one array of probabilities, as that of "
            f"scipy.stats.gamma(2) does: {error}"
        ) from error
    return GainDistribution(_checked_quantiles(quantiles), True, _scipy_name(distribution))


def _checked_quantiles(given: object) -> np.ndarray:
    quantiles = np.asarray(given)
    if quantiles.shape != _LOGITS.shape or quantiles.dtype.kind not in "iuf":
        raise ValueError(f"gain_distribution must give {len(_LOGITS)} numbers as its quantiles")
    if not np.isfinite(quantiles).all():
        raise ValueError(
            "gain_distribution has quantiles that are not finite: check its parameters"
        )
    if quantiles.min() < 0:
        raise ValueError("gain_distribution gives negative gains: they are ratios, not decibels")
    rising = np.maximum.accumulate(quantiles.astype(float))
    if not np.allclose(rising, quantiles, rtol=1e-3, atol=1e-6 * np.median(rising)):
        raise ValueError("the quantiles of gain_distribution must not fall")
    return rising


def _scipy_families() -> dict[str, Any]:
    members = vars(scipy.stats).items()
    return {name: kind for name, kind in members if isinstance(kind, scipy.stats.rv_continuous)}


def _parameters(family: Any) -> list[str]:
    return [*re.findall(r"\w+", family.shapes or ""), "loc", "scale"]


def _scipy_name(frozen: Any) -> str:
    """Return the one way to write a distribution of SciPy's own, or "" for any other."""
    family: Any = getattr(frozen, "dist", None)
    if type(family) not in map(type, _scipy_families().values()):
        return ""
    names = _parameters(family)
    given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    changed = [name for name in names if name in given and given[name] != _DEFAULTS.get(name)]
    words = [f"{name}={float(given[name])!r}".removesuffix(".0") for name in changed]
    return f"{family.name}({', '.join(words)})"
