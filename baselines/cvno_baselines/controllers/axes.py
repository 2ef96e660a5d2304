"""The axes along which tuning searches for a controller's parameters."""

from typing import NamedTuple


class Axis(NamedTuple):
    """One coordinate of a search, with its start, the size of its first step, and its bounds."""

    start: float
    first_step: float
    low: float
    high: float


Axes = dict[str, Axis]
"""The axes of a search, by name."""
SearchPoint = dict[str, float]
"""A value for each axis of a search, by the axis's name."""


def start_of(axes: Axes) -> SearchPoint:
    return {name: axis.start for name, axis in axes.items()}
