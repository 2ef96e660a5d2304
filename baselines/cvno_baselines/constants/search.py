"""Finding the best constants for a scenario and a backlog penalty, on the tuning seeds."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from cvno_baselines.constants.meaning import AllConstants, Constants, DeadlineConstants, law_of
from cvno_baselines.controllers import Controller
from cvno_baselines.measuring.effort import constants_trial
from cvno_baselines.measuring.measurement import Measurement
from cvno_baselines.measuring.units import price_scale
from cvno_baselines.solver.urgency import EXPIRY_RISK
from cvno_baselines.tuning import climb_V, significant
from cvno_gym import Scenario

_USUAL_EXPLORATION = 0.5
"""The constants are tuned at this, and the exploration after them."""
_EXPLORATIONS = (_USUAL_EXPLORATION, 0.0, 0.25, 0.75, 1.0)


class _Axis(NamedTuple):
    start: float
    first_step: float
    low: float
    high: float


_AXES = {
    "flatter": _Axis(0.5, 1.0, -4, 6),  # doublings of V
    "price": _Axis(0, 0.2, -5, 5),  # of admission at the usual backlog, in fifths of q_max
    "spread": _Axis(0, -0.2, -5, 5),  # s − a, likewise
    "cap": _Axis(0, -0.3, -3, 3),  # k
}
_DEADLINE_AXES = {
    "flatter": _AXES["flatter"]._replace(start=1.5),
    "price": _AXES["price"]._replace(start=0.4),
    "spread": _AXES["spread"]._replace(start=0.3),
    "cap": _AXES["cap"]._replace(start=-0.3),
    "deadline_flatter": _AXES["flatter"]._replace(start=1.5),
    "deadline_price": _AXES["price"]._replace(start=0.5),
    "deadline_spread": _AXES["spread"]._replace(start=0.3),
    "margin": _Axis(0.4, 0.3, -2, 3),  # m
    "drop": _Axis(-2, 1.5, -8, 8),  # doublings of d, from q_max
}


class _Trial(NamedTuple):
    score: float
    """Without what a growing queue or drop debt earns."""
    backlog: float


@functools.lru_cache(maxsize=64)
def search_constants(
    scenario: Scenario, penalty: float, effort: float, adaptive: bool
) -> tuple[AllConstants, str | None]:
    """Return the best constants, and what is to be said if the search ended at its edge.

    It is Nelder and Mead's, from the best plain V, with every trial in the same worlds.
    """
    axes = _DEADLINE_AXES if scenario.has_deadlines else _AXES

    @functools.cache
    def tried(constants: AllConstants) -> _Trial:
        return _try(scenario, penalty, effort, constants, _USUAL_EXPLORATION if adaptive else None)

    def plain(V: float) -> _Trial:
        return tried(_constants_at(scenario, dict.fromkeys(axes, 0.0), V, 0.0))

    V, caveat = climb_V(scenario, lambda V: plain(V).score, finest=8)
    backlog = plain(V).backlog / scenario.areas

    def constants(point: np.ndarray) -> AllConstants:
        return _constants_at(scenario, dict(zip(axes, point.tolist(), strict=True)), V, backlog)

    start, steps, lowest, highest = np.transpose(list(axes.values()))
    best = scipy.optimize.minimize(  # type: ignore[call-overload]  # The stubs lack "xatol".
        lambda point: -tried(constants(point)).score,
        start,
        method="Nelder-Mead",
        bounds=scipy.optimize.Bounds(lowest, highest),
        options={
            "initial_simplex": start + np.vstack([np.zeros(len(axes)), np.diag(steps)]),
            "maxfev": round((300 if scenario.has_deadlines else 80) * effort**0.3),
            "adaptive": scenario.has_deadlines,
            "xatol": 0.01,
            "fatol": np.inf,
        },
    ).x
    if ((best == lowest) | (best == highest)).any():
        caveat = "the search for the constants ended at its edge: others may score more"
    found = constants(best)
    return type(found)(*(significant(value, 4) for value in found)), caveat


@functools.lru_cache(maxsize=64)
def tuned_exploration(
    scenario: Scenario, penalty: float, constants: AllConstants, effort: float = 1.0
) -> float:
    if scenario.channel_kinds is None or scenario.reveal:
        return 0.0
    return max(_EXPLORATIONS, key=lambda e: _try(scenario, penalty, effort, constants, e).score)


def _constants_at(
    scenario: Scenario, point: Mapping[str, float], V: float, backlog: float
) -> AllConstants:
    """Return the constants at a point of the search, whose origin is `V` without offsets.

    V and the offsets trade off along a narrow ridge. So the search moves the slope 1/V, and the
    prices at the usual `backlog`, which are nearly independent.
    """
    unit = price_scale(scenario) / 5

    def line(
        flatter: float, price: float, spread: float, less: float
    ) -> tuple[float, float, float]:
        offset = backlog / V * (1 - 2**-flatter) + unit * price
        return V * 2**flatter, offset - less, offset + unit * spread - less

    elastic = Constants(*line(point["flatter"], point["price"], point["spread"], 0), point["cap"])
    if not scenario.has_deadlines:
        return elastic
    drop = 5 * unit * 2 ** point["drop"]
    flatter, price = point["deadline_flatter"], point["deadline_price"]
    timed = line(flatter, price, point["deadline_spread"], EXPIRY_RISK * drop)
    return DeadlineConstants(*elastic, *timed, point["margin"], drop)


def _try(
    scenario: Scenario,
    penalty: float,
    effort: float,
    constants: AllConstants,
    exploration: float | None,
) -> _Trial:
    agent = Controller(scenario, law_of(scenario, constants, exploration))
    run = Measurement.of_length(agent, scenario, constants_trial(scenario, effort))
    samples, unearned = run.samples(penalty), np.maximum(run.unearned(), 0)
    if scenario.has_deadlines:  # Each 1% over a limit costs more than it could have earned.
        excess = np.maximum(samples["drop_ratio"].mean(0) - 1, 0).mean()
        unearned += 0.05 * price_scale(scenario) * run.admitted() * excess
    return _Trial(float((samples["score"] - unearned).mean()), float(samples["backlog"].mean()))
