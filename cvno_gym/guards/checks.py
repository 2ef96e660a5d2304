"""Checks of what users pass in. Each error names the field and what it may hold."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

_LARGEST = 1e300

PerItem = float | tuple[float, ...]
"""One number for all items, such as channels or areas, or one number for each item."""


@dataclass(frozen=True)
class Range:
    """An interval of finite numbers, and the checks of fields that must lie in it."""

    low: float
    high: float = math.inf
    above: bool = False
    """Whether `low` itself is excluded."""

    def __str__(self) -> str:
        closing = "inf)" if self.high == math.inf else f"{self.high:.12g}]"
        return f"{'(' if self.above else '['}{self.low:.12g}, {closing}"

    def holds(self, value: Any) -> TypeGuard[float]:
        if type(value) not in (float, int):  # The test for other kinds of number is slow.
            value = value.item() if isinstance(value, np.generic) else value
            if not isinstance(value, numbers.Real) or isinstance(value, bool):
                return False
        if self.above and value == self.low:
            return False
        return self.low <= value <= self.high and value <= _LARGEST

    def number(self, name: str, value: object) -> float:
        if not self.holds(value):
            raise ValueError(f"{name} must be a number in {self}, not {reprlib.repr(value)}")
        return float(value)

    def integer(self, name: str, value: object) -> int:
        if not self.holds(value) or value != int(value):
            raise ValueError(f"{name} must be a whole number in {self}, not {reprlib.repr(value)}")
        return int(value)

    def numbers(self, name: str, values: object, most: int = 10_000) -> tuple[float, ...]:
        """Check a list of at least one number. A lone number counts as a list."""
        values = values if is_list(values) else [values]
        if not 1 <= len(values) <= most:
            raise ValueError(f"{name} must hold 1 to {most} numbers in {self}, not {len(values)}")
        return tuple(self.number(f"each entry of {name}", value) for value in values)

    def per_item(self, name: str, value: object, count: int, item: str) -> PerItem:
        if not is_list(value):
            return self.number(name, value)
        if len(value) != count:
            raise ValueError(
                f"{name} must be one number in {self}, or one per {item} ({count}), "
                f"not {len(value)} numbers"
            )
        return tuple(self.number(f"each entry of {name}", entry) for entry in value)

    def entries(self, name: str, array: np.ndarray) -> np.ndarray:
        """Check every entry of an array of numbers."""
        for value in extremes(array):
            if not self.holds(value):
                self.number(f"each entry of {name}", value)
        return array


PROBABILITY = Range(0, 1)
NON_NEGATIVE = Range(0)
POSITIVE = Range(1e-9)


def is_list(value: object) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def distribution(name: str, values: object, count: int, item: str) -> tuple[float, ...]:
    probabilities = PROBABILITY.numbers(name, values)
    if len(probabilities) != count:
        raise ValueError(
            f"{name} must hold one number per {item} ({count}), not {len(probabilities)}"
        )
    if not math.isclose(sum(probabilities), 1, abs_tol=1e-6):
        raise ValueError(f"{name} must add up to 1, not {sum(probabilities):g}")
    return probabilities


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}{hint(value, choices)}")
    return value


def hint(word: object, known: Iterable[str]) -> str:
    """Return "; did you mean …?" for a near miss, and otherwise nothing."""
    close = difflib.get_close_matches(str(word), list(known), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


def number_array(name: str, value: object, shape: tuple[int, ...], allowed: Range) -> np.ndarray:
    """Return a new array of `value` broadcast to `shape`, with every entry in `allowed`."""
    array = np.empty(shape)
    try:
        given = np.asarray(value, np.float64)
        array[...] = given
        fits = given.ndim <= array.ndim  # An assignment would drop leading axes of the length 1.
    except (TypeError, ValueError, OverflowError):
        fits = False
    if not fits:
        raise ValueError(
            f"{name} must be a number or an array of shape {shape}, not {reprlib.repr(value)}"
        )
    if array.size:
        allowed.entries(name, given)
    return array


def extremes(array: np.ndarray) -> tuple[float, ...]:
    """Return the few entries that settle whether all lie in a range, which includes any NaN."""
    if array.size > 1:  # On a small array, these take a fifth of the time of `min` and `max`.
        return array.item(array.argmin()), array.item(array.argmax())
    return (array.item(),) if array.size else ()


def all_finite(array: np.ndarray) -> bool:
    """Say whether all entries are finite. On a small array, `all` would take twice as long."""
    return np.count_nonzero(np.isfinite(array)) == array.size
