"""The space in which the constants are searched: its axes, and the tuning at each point."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvno_baselines.constants import (
    AllConstants,
    Constants,
    DeadlineConstants,
    Manner,
    Rows,
    Tuning,
    as_rows,
)
from cvno_baselines.measuring.units import price_scale
from cvno_baselines.solver.queue_prices import SIGNALS
from cvno_baselines.solver.rivalry import PROFILES
from cvno_baselines.solver.urgency import EXPIRY_RISK
from cvno_gym import Scenario

Point = dict[str, float]


class Axis(NamedTuple):
    start: float
    first_step: float
    low: float
    high: float


_LINE = {
    "flatter": Axis(1, 0.8, -4, 6),  # doublings of V
    "price": Axis(0, 0.25, -5, 5),  # of admission at the usual backlog, in fifths of q_max
    "spread": Axis(0, 0.3, -5, 5),  # s − a, likewise
}
_CAP = Axis(-0.2, 0.3, -3, 3)  # k
_BESIDE_DEADLINES = {
    "flatter": _LINE["flatter"]._replace(start=1.5),
    "price": _LINE["price"]._replace(start=0.2),
    "spread": _LINE["spread"]._replace(start=0.25),
}
_FOR_DEADLINES = {
    **_BESIDE_DEADLINES,
    **{f"deadline {name}": axis for name, axis in _BESIDE_DEADLINES.items()},
    "margin": Axis(0.4, 0.5, -2, 4),  # m
    "drop": Axis(-2, 1.5, -8, 8),  # doublings of d, from q_max
}
_SLOPES = {
    "flatter": Axis(0, 0.4, -2, 2),
    "price": Axis(0.35, 0.12, -3, 3),
    "spread": Axis(0, 0.2, -3, 3),
    "cap": Axis(0, 0.2, -2, 2),
}


_SURCHARGES = ("sensing surcharge", "leasing surcharge")
_SURCHARGE = Axis(0, 0.15, -5, 50)  # per channel, in fifths of q_max
LEAPS = {
    **dict.fromkeys(_SURCHARGES, (0.15, 0.4, 1, 3, 10)),
    "price": (0.5, 1.5),
    "flatter": (-1.5, -3),
}
"""Extra costs and limits can move the best constants far, so the search tries these moves first."""

_SOFTNESS = {
    **{name: Axis(0.8 if name == "matching" else 0.3, 0.25, -3, 5) for name in PROFILES},
    **{f"{name} by market": Axis(0, 0.6, -10, 10) for name in PROFILES},
}


def axes_of(scenario: Scenario, manner: Manner, adaptive: bool) -> dict[str, Axis]:
    """Return what there is to tune. A constant has a slope for each signal that can move."""
    axes = _LINE | {"cap": _CAP} | (_FOR_DEADLINES if scenario.has_deadlines else {})
    if scenario.area_deadlines.all():
        axes = {name: axis for name, axis in axes.items() if name not in _LINE}
    bands = zip(_SURCHARGES, (scenario.sensing_channels, scenario.leasing_channels), strict=True)
    axes |= {name: _SURCHARGE for name, channels in bands if channels and scenario.has_extras}

    known = scenario.demand_kinds if adaptive or scenario.reveal else None
    sizes, reaches = np.ptp(known or [(0, 0)], 0)
    measured = scenario.demand_series and np.ptp(scenario.demand_series.replayed, 0).any()
    moves = {"size": sizes or scenario.day_amplitude or measured, "reach": reaches}
    signals = [signal for signal in moves if moves[signal]]
    axes |= {f"{name} by {signal}": axis for signal in signals for name, axis in _SLOPES.items()}
    if len(signals) == 2:
        axes["price by product"] = _SLOPES["price"]._replace(start=0.1, first_step=0.08)
    if reaches:  # Where users pay more, a queue costs more to shorten by its price.
        axes["flatter by reach"] = _SLOPES["flatter"]._replace(start=-0.4)
    if manner == "profiling":
        axes |= _SOFTNESS
    return axes


class Space(NamedTuple):
    """The tunings of one controller, around the origin of a plain `V` without offsets.

    V and the offsets trade off along a narrow ridge. So a search moves the slope 1/V, and the
    prices at the usual `backlog`, which are nearly independent.
    """

    scenario: Scenario
    axes: dict[str, Axis]
    V: float
    backlog: float
    manner: Manner
    exploration: float | None
    caveat: str | None
    """What is to be said if the search for `V` ended at its edge."""

    @property
    def start(self) -> Point:
        return {name: axis.start for name, axis in self.axes.items()}

    def is_at_an_edge(self, point: Point) -> bool:
        return any(
            np.isclose(point[n], (axis.low, axis.high)).any() for n, axis in self.axes.items()
        )

    def tuning_at(self, given: Point) -> Tuning:
        point = defaultdict(float, given)
        constants = self._constants_at(point)
        tuning = Tuning(
            constants=constants,
            slopes=self._slopes_at(point, self.backlog / constants.V),
            exploration=self.exploration,
            manner=self.manner,
        )
        if self.scenario.has_extras:
            tuning = replace(tuning, surcharges=tuple(self._unit * point[n] for n in _SURCHARGES))
        if self.manner == "profiling":
            softness = tuple((point[name], point[f"{name} by market"]) for name in PROFILES)
            tuning = replace(tuning, softness=softness)
        return tuning

    @property
    def _unit(self) -> float:
        return price_scale(self.scenario) / 5

    def _constants_at(self, point: Point) -> AllConstants:
        V, unit = self.V, self._unit

        def line(of: str, less: float) -> tuple[float, float, float]:
            flatter = point[of + "flatter"]
            offset = self.backlog / V * (1 - 2**-flatter) + unit * point[of + "price"] - less
            return V * 2**flatter, offset, offset + unit * point[of + "spread"]

        elastic = Constants(*line("", 0), point["cap"])
        if not self.scenario.has_deadlines:
            return elastic
        drop = 5 * unit * 2 ** point["drop"]
        timed = line("deadline ", EXPIRY_RISK * drop)
        return DeadlineConstants(*elastic, *timed, point["margin"], drop)

    def _slopes_at(self, point: Point, steepness: float) -> Rows:
        def by_signal(name: str) -> np.ndarray:
            return np.array([point[f"{name} by {signal}"] for signal in SIGNALS])

        flatter = by_signal("flatter")
        admission = self._unit * by_signal("price") + math.log(2) * steepness * flatter
        service = admission + self._unit * by_signal("spread")
        slopes = np.array([flatter, admission, service, by_signal("cap")])
        return as_rows(slopes) if slopes.any() else ()
