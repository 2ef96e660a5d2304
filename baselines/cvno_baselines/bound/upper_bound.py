"""`upper_bound`: fit the multipliers on one sample, and evaluate the bound on another."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines.bound.backlog_value import MAX_ARRIVALS, BacklogValue, Frontier
from cvno_baselines.bound.dual import dual, fit_dual, minimize
from cvno_baselines.bound.supply import Supply
from cvno_baselines.environment import backlog_penalty_for
from cvno_baselines.simulation.estimate import Estimate
from cvno_baselines.simulation.units import in_money_of, money_unit
from cvno_gym import Scenario, scenario_of
from cvno_gym.guards.checks import PROBABILITY, number_array
from cvno_gym.presets import ScenarioSource
from cvno_gym.scenario import NO_CODE, recordings_of
from cvno_gym.system.progress import show_progress

_BATCHES = 8


class NoBoundError(ValueError):
    """The bound's assumptions do not hold in this scenario."""


@dataclass(frozen=True)
class Bound:
    """No policy whose collisions stay within η has a higher long-run score than `value`."""

    value: float
    """The bound, in money per slot."""
    error: float
    """Half the width of the bound's 95% interval, from sampling."""
    backlog_penalty: float
    """The backlog penalty c of the score that is bounded."""
    collision_prices: np.ndarray = field(repr=False)
    """The multipliers of the limits: what one more collision per slot would add to the bound."""
    limits: np.ndarray = field(repr=False)
    """The collision limit η of each sensing channel."""

    def at(self, collision_rates: ArrayLike) -> float:
        """Return a bound for policies with these collisions per slot, within the limits or not.

        Args:
            collision_rates: One number, or one per sensing channel.
        """
        rates = number_array("collision_rates", collision_rates, self.limits.shape, PROBABILITY)
        return float(self.value + self.collision_prices @ (rates - self.limits))


def upper_bound(env: ScenarioSource, backlog_penalty: float | None = None) -> Bound:
    """Bound the long-run profit − `backlog_penalty` × backlog of any policy that keeps the limits.

    With hidden kinds, the bound is for an operator who is told them, and so holds for any other.
    With deadlines it is the bound without them, since only delivered packets pay. The bound counts
    the price of energy. It leaves out extra costs and limits, which can only lower a score.

    The power limit need hold only on average here, so that each channel can be priced by itself.
    The multipliers are fitted on one sample of slots, and evaluated on another.

    Raises:
        NoBoundError: For a trace, a series or a process, whose law is unknown; with rivals; and
            for a positive penalty, unless there is one elastic area and each slot is drawn
            independently. In that last case the bound at 0 still holds, but is looser.
    """
    return bound_of(scenario_of(env), backlog_penalty_for(env, backlog_penalty))


@show_progress("finding the upper bound")
def bound_of(scenario: Scenario, penalty: float, effort: float = 1.0) -> Bound:
    """Compute `upper_bound` for checked arguments, from the share `effort` of the usual samples."""
    if recordings_of(scenario) or scenario.process is not None:
        raise NoBoundError(
            "the bound needs the law of every draw, which a trace, a series or a process hides"
        )
    if scenario.operators > 1:
        raise NoBoundError("what an operator can earn depends on its rivals")
    obstacle = penalty and _obstacle_to_penalty(scenario)
    if obstacle:
        raise NoBoundError(f"with {obstacle}, there is a bound only for a backlog penalty of 0")
    unit = money_unit(scenario)  # The searches' steps and tolerances are in the paper's money.
    scaled = in_money_of(scenario.replace(two_stage=False, **NO_CODE), unit)
    size = _sample_size(scenario, effort * (500 if penalty else 3000))
    value, mu = (
        _with_penalty(scaled, penalty / unit, size) if penalty else _without_penalty(scaled, size)
    )
    return Bound(unit * value.mean, unit * value.half_width, penalty, unit * mu, scenario.limits)


def _obstacle_to_penalty(scenario: Scenario) -> str | None:
    obstacles = {
        "several areas": scenario.areas > 1,
        "Markov primary users": scenario.markov,
        "hidden kinds": scenario.hidden,
        "deadlines": scenario.has_deadlines,  # Letting a burst expire can beat queueing it.
        "a daily cycle": scenario.day_amplitude > 0,
        "correlated gains": scenario.gain_correlation > 0,
        "persistent leasing prices": scenario.leasing_price_persistence > 0,
        "frames": scenario.frame_slots > 1,
        f"A_max above {MAX_ARRIVALS}": scenario.max_arrivals > MAX_ARRIVALS,
        "more than 16 market states": len(scenario.market_states) > 16,
    }
    return next((name for name, present in obstacles.items() if present), None)


@functools.lru_cache(maxsize=32)
def _without_penalty(scenario: Scenario, size: int) -> tuple[Estimate, np.ndarray]:
    rng = np.random.default_rng(0)
    theta, mu = fit_dual(scenario, Supply(scenario, size, rng))
    values = [
        dual(scenario, Supply(scenario, 2 * size, rng), theta, mu)[0] for _ in range(_BATCHES)
    ]
    return Estimate.of(np.array(values)), mu


@functools.lru_cache(maxsize=32)
def _with_penalty(scenario: Scenario, penalty: float, size: int) -> tuple[Estimate, np.ndarray]:
    rng = np.random.default_rng(0)
    fitting, value = Supply(scenario, 2 * size, rng), BacklogValue(scenario, penalty)
    start = fit_dual(scenario, fitting)[1]
    frontier = value.frontier(fitting, start)
    value.settle(frontier)
    backlogs, thetas = value.walk(frontier, rng)

    def at_these_thetas(none: np.ndarray, mu: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        surplus = fitting.surplus(thetas[:, None], mu)
        return (
            surplus.value.mean() + mu @ scenario.limits,
            none,
            scenario.limits - surplus.collisions,
        )

    mu = minimize(scenario, at_these_thetas, np.zeros(0), start)[1]
    batches = [value.frontier(Supply(scenario, size, rng), mu) for _ in range(_BATCHES)]
    starts, slopes = zip(*batches, strict=True)
    bound = value.settle(Frontier(float(np.mean(starts)), np.concatenate(slopes)))
    spread = Estimate.of(np.array([value.gain(batch)[backlogs].mean() for batch in batches]))
    return Estimate(float(bound + mu @ scenario.limits), spread.half_width), mu


def _sample_size(scenario: Scenario, for_the_paper: float) -> int:
    work = max(scenario.areas * scenario.channels * scenario.technologies / 96, 1)
    return max(int(for_the_paper / work), 50)
