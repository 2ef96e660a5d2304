"""`Encoder`: the work behind `encode_action`, with all that a scenario fixes worked out once."""

import functools
import reprlib
from typing import Any

import numpy as np

from cvno_gym.guards.checks import NON_NEGATIVE, PROBABILITY, Range, number_array
from cvno_gym.scenario import Scenario
from cvno_gym.slot.derived import once_per_scenario
from cvno_gym.slot.layout import layout_of

Entries = np.ndarray | float
"""A part of an action, in [−1, 1]: its entries along the last axis, or one number for them all."""

_FLAG_ENTRIES = np.array([-1, 1], np.float32)


class Encoder:
    """Checks the parts of a decision, and scales each to the entries of a scenario's action."""

    def __init__(self, scenario: Scenario) -> None:
        layout = layout_of(scenario)
        self._at = {name: (..., where) for name, where in layout.action.items()}
        self._areas, self._channels = scenario.areas, scenario.channels
        self.prices, self.budgets = Range(0, scenario.max_price), Range(0, scenario.max_power)
        defaults: dict[str, Entries] = {
            "price": 1.0,
            "technology": self.one_hot("technology", 0, scenario.technologies),
            "sense": -1.0,
            "lease": -1.0,
            "power": 1.0,
            "area": self.areas(0) if scenario.two_stage else -1.0,
            "power_budget": 1.0,
        }
        self._default = np.empty(layout.action_size, np.float32)
        for name, where in self._at.items():  # A part without a default raises a KeyError.
            self._default[where] = defaults[name]

    def action(self, parts: dict[str, Entries]) -> np.ndarray:
        """Return the default action with these parts replaced, or a batch if any part is one."""
        batch: tuple[int, ...] = ()
        for name, entries in parts.items():
            if isinstance(entries, np.ndarray) and entries.ndim > 1:
                batch = _joined(batch, name, entries.shape[:-1])
        action = (
            np.full(batch + self._default.shape, self._default) if batch else self._default.copy()
        )
        for name, entries in parts.items():
            try:
                action[self._at[name]] = entries
            except ValueError:
                shape = action[self._at[name]].shape
                raise ValueError(
                    f"{name} must be a number or an array of shape {shape}, not {np.shape(entries)}"
                ) from None
        return action

    def scaled(self, name: str, value: Any, allowed: Range) -> Entries:
        """Return the entries for amounts from 0 to `allowed.high`."""
        if isinstance(value, (float, int)):
            amounts: Entries = allowed.number(name, float(value))
        else:
            amounts = allowed.entries(name, _numbers(name, value))
        return amounts / (allowed.high / 2) - 1

    def flags(self, name: str, value: object) -> Entries:
        if isinstance(value, np.ndarray) and value.dtype.kind == "b":
            return _FLAG_ENTRIES.take(value)
        return self.scaled(name, value, PROBABILITY)

    def proportions(self, name: str, value: object) -> Entries:
        amounts = NON_NEGATIVE.entries(name, np.atleast_1d(_numbers(name, value)))
        return 2 * (amounts / amounts.max(-1, keepdims=True, initial=1e-300)) - 1

    def one_hot(self, name: str, index: object, count: int) -> np.ndarray:
        """Return entries, along a new last axis, that choose `index` among `count`."""
        allowed, rows = _choices(count)
        if isinstance(index, (int, np.integer)):
            return rows[allowed.integer(name, int(index))]
        indices = allowed.entries(name, _numbers(name, index))
        if np.count_nonzero(indices % 1):
            raise ValueError(f"{name} must be a whole number in {allowed}, not {index!r}")
        return rows.take(indices.astype(int), 0)

    def areas(self, area: object) -> np.ndarray:
        """Return the entries that give each channel to its area. With one area there are none."""
        batch = _numbers("area", area).shape[:-1]
        served = number_array("area", area, (*batch, self._channels), Range(0, self._areas - 1))
        entries = self.one_hot("area", served, self._areas).reshape(*batch, -1)
        return entries if self._areas > 1 else entries[..., :0]


encoder_of = once_per_scenario(Encoder)


def _numbers(name: str, value: object) -> np.ndarray:
    try:
        return np.asarray(value, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"{name} must be a number or an array of numbers, not {reprlib.repr(value)}"
        ) from None


def _joined(batch: tuple[int, ...], name: str, own: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of a batch that has so far been `batch`, and gains a part of its `own`."""
    if batch in ((), own):
        return own
    try:
        return np.broadcast_shapes(batch, own)
    except ValueError:
        raise ValueError(f"{name} is a batch of shape {own}, but other parts of {batch}") from None


@functools.cache
def _choices(count: int) -> tuple[Range, np.ndarray]:
    """Return the range of an index among `count`, and each index's entries as a row."""
    return Range(0, count - 1), 2 * np.eye(count, dtype=np.float32) - 1
