"""The search space of a controller's constants: its axes, and the parameters at each point."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvno_baselines.controllers.axes import Axes, Axis, SearchPoint
from cvno_baselines.controllers.params import (
    AllConstants,
    Constants,
    ControllerParams,
    DeadlineConstants,
    Rows,
    as_rows,
)
from cvno_baselines.controllers.pricing_rules import PricingRule
from cvno_baselines.simulation.units import energy_scale, price_step
from cvno_baselines.solver.queue_prices import SIGNALS
from cvno_baselines.solver.urgency import EXPIRY_RISK, Bursts
from cvno_gym import Scenario

_LINE = {
    "flatter": Axis(1, 0.8, -4, 6),  # doublings of V
    "price": Axis(0, 0.25, -5, 5),  # the admission price at the usual backlog, in fifths of q_max
    "spread": Axis(0, 0.3, -5, 5),  # s − a, in fifths of q_max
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
BURSTS = {
    "knee": Axis(0.55, 0.2, 0, 5),  # in usual backlogs
    "above": Axis(0.7, 0.4, -2, 20),  # in fifths of q_max per usual backlog
    "below": Axis(0.7, 0.3, -2, 2),  # as a share of 1/V′
    "burst by market": Axis(-0.8, 0.3, -5, 5),  # in fifths of q_max
    "pace": Axis(0.75, 0.2, 0, 8),  # in usual backlogs per deadline
    "haste": Axis(4.5, 1.5, -8, 12),  # doublings, from a fifth of q_max per unit of "pace"
}
"""The axes of the `Bursts`, which join a search once the other constants are near their best."""
_SAME_ADMISSION = {"above": 0.0, "below": 0.0, "burst by market": 0.0}
MILDER_BURSTS = _SAME_ADMISSION, _SAME_ADMISSION | {"pace": 1.5, "haste": -1.0}
"""Two more starts on the `BURSTS` axes: for a price that is high already, and for loose limits."""
_SLOPES = {
    "flatter": Axis(0, 0.4, -2, 2),
    "price": Axis(0.35, 0.12, -3, 3),
    "spread": Axis(0, 0.2, -3, 3),
    "cap": Axis(0, 0.2, -2, 2),
}


_SURCHARGES = ("sensing surcharge", "leasing surcharge")
_SURCHARGE = Axis(0, 0.15, -5, 50)  # per channel, in fifths of q_max
_POWER_SURCHARGE = {"power surcharge": Axis(0, 0.1, -1, 50)}  # in units of `energy_scale`
LEAPS = {
    **dict.fromkeys((*_SURCHARGES, *_POWER_SURCHARGE), (0.15, 0.4, 1, 3, 10)),
    "price": (0.5, 1.5),
    "flatter": (-1.5, -3),
}
"""The large moves, by axis, that a search tries first under extra costs or limits.

Such costs and limits can move the best constants far from their usual values.
"""


def axes_of(scenario: Scenario, rule: PricingRule, adaptive: bool) -> Axes:
    """Return the axes to tune, with slopes for each demand signal that varies in the scenario."""
    axes = _LINE | {"cap": _CAP} | (_FOR_DEADLINES if scenario.has_deadlines else {})
    if scenario.area_deadlines.all():
        axes = {name: axis for name, axis in axes.items() if name not in _LINE}
    bands = zip(_SURCHARGES, (scenario.sensing_channels, scenario.leasing_channels), strict=True)
    axes |= {name: _SURCHARGE for name, channels in bands if channels and scenario.has_extras}
    if scenario.energy_price or (scenario.prices_energy and scenario.has_extras):
        axes |= _POWER_SURCHARGE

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
    return rule.axes(axes)


class Refinement(NamedTuple):
    """A small search space that varies a few parameters of a controller that is already tuned."""

    axes: Axes
    params_at: Callable[[SearchPoint], ControllerParams]


class Space(NamedTuple):
    """The search space of one controller, whose origin is a plain `V` without offsets.

    V and the offsets trade off along a narrow ridge. So a search moves the slope 1/V and the shadow
    prices at the usual `backlog`, which are nearly independent.
    """

    scenario: Scenario
    axes: Axes
    V: float
    backlog: float
    rule: PricingRule
    exploration: float | None
    caveat: str | None
    """The warning to give if the search for `V` ended at the edge of its range."""

    def is_at_an_edge(self, point: SearchPoint) -> bool:
        return any(
            np.isclose(point[n], (axis.low, axis.high)).any() for n, axis in self.axes.items()
        )

    def params_at(self, given: SearchPoint) -> ControllerParams:
        point = defaultdict(float, given)
        constants = self._constants_at(point)
        params = ControllerParams(
            constants=constants,
            slopes=self._slopes_at(point, self.backlog / constants.V),
            exploration=self.exploration,
            rule=self.rule,
        )
        surcharges = tuple(self._unit * point[name] for name in _SURCHARGES)
        if "power surcharge" in self.axes:
            on_power = energy_scale(self.scenario) * point["power surcharge"]
            params = replace(params, surcharges=(*surcharges, on_power))
        elif self.scenario.has_extras:
            params = replace(params, surcharges=surcharges)
        params = replace(params, **self.rule.params_at(point, self.scenario))
        if "knee" in given and isinstance(constants, DeadlineConstants):
            params = replace(params, bursts=self._bursts_at(point, constants.deadline_V))
        return params

    @property
    def _unit(self) -> float:
        return price_step(self.scenario)

    def _constants_at(self, point: SearchPoint) -> AllConstants:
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

    def _bursts_at(self, point: SearchPoint, deadline_V: float) -> Bursts:
        backlog, deadlines = max(self.backlog, 1.0), self.scenario.area_deadlines
        pace = backlog / float(deadlines[deadlines > 0].mean())
        return Bursts(
            knee=backlog * point["knee"],
            above=self._unit / backlog * point["above"],
            below=point["below"] / deadline_V,
            by_market=self._unit * point["burst by market"],
            pace=pace * point["pace"],
            haste=self._unit / pace * 2 ** point["haste"],
        )

    def _slopes_at(self, point: SearchPoint, steepness: float) -> Rows:
        def by_signal(name: str) -> np.ndarray:
            return np.array([point[f"{name} by {signal}"] for signal in SIGNALS])

        flatter = by_signal("flatter")
        admission = self._unit * by_signal("price") + math.log(2) * steepness * flatter
        service = admission + self._unit * by_signal("spread")
        slopes = np.array([flatter, admission, service, by_signal("cap")])
        return as_rows(slopes) if slopes.any() else ()
