"""The best setting of a baseline for a backlog penalty, chosen on seeds of its own."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from cvno_baselines.controllers import PMC
from cvno_baselines.measuring import seeds
from cvno_baselines.measuring.effort import relative_cost
from cvno_baselines.measuring.measurement import Measurement
from cvno_baselines.measuring.seeds import practice_scenario
from cvno_baselines.measuring.units import price_grid, price_scale, usual_V
from cvno_baselines.simple import FixedPrice
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import NON_NEGATIVE

_RUNGS = range(-80, 81)  # V runs from a thousandth to a thousand times the usual, in steps of 9%.


def warm_pmc(scenario: Scenario, V: float) -> PMC:
    return PMC(scenario, V, warm_start=True)


def best_V(
    env: Any, backlog_penalty: float = 0.0, controller: Callable[..., Any] = warm_pmc
) -> float:
    """Return the V at which a controller, by default warm-started PMC, has its best score.

    `controller(scenario, V)` makes the agent; `PMCPlus` and `LeaseOnly` will do.
    """
    scenario = practice_scenario(scenario_of(env))
    penalty = NON_NEGATIVE.number("backlog_penalty", backlog_penalty)

    V, caveat = search_V(scenario, penalty, controller)
    if caveat:
        warnings.warn(caveat, stacklevel=2)
    return V


def search_V(
    scenario: Scenario, penalty: float, controller: Callable[..., Any], effort: float = 1.0
) -> tuple[float, str | None]:
    """Return the best V, and what is to be said if the search ended at its edge."""

    def score(V: float) -> float:
        return _score(trial(controller, scenario, V, effort), penalty)

    return climb_V(scenario, score, finest=1 if effort >= 1 else 4)


def climb_V(
    scenario: Scenario, score: Callable[[float], float], finest: int
) -> tuple[float, str | None]:
    """The same for any `score`, to within `finest` rungs."""
    # Where even a full buffer's Q/V is no real price, nothing is served, and the score is flat.
    fullest = scenario.buffer_size / price_scale(scenario) / usual_V(scenario)
    start = max(min(8 * round(math.log2(fullest)), 0), _RUNGS[0])
    rung = _climb(lambda rung: score(V_at(scenario, rung)), _RUNGS, start, 8, finest)
    V = V_at(scenario, rung)
    caveat = f"the search for the best V ended at its edge, {V:g}: a V beyond it may score more"
    return V, caveat if rung in (_RUNGS[0], _RUNGS[-1]) else None


def V_at(scenario: Scenario, rung: int) -> float:
    """Return a V of the search, which doubles every eight rungs."""
    return significant(usual_V(scenario) / 100 * significant(100 * 2 ** (rung / 8), 3), 12)


def best_fixed_price(scenario: Scenario, backlog_penalty: float, effort: float = 1.0) -> float:
    prices = [min(significant(price, 12), scenario.max_price) for price in price_grid(scenario, 41)]

    def score(rung: int) -> float:
        means = trial(
            FixedPrice, practice_scenario(scenario), prices[rung], effort, burn_in=500, slots=2500
        )
        return _score(means, backlog_penalty)

    return prices[_climb(score, range(len(prices)), 24, 2)]


@functools.lru_cache(maxsize=1024)
def trial(
    make: Callable[..., Any],
    scenario: Scenario,
    setting: float,
    effort: float = 1.0,
    burn_in: int = 2000,
    slots: int = 16_000,
) -> dict[str, float]:
    """Measure `make(scenario, setting)` on the tuning seeds."""
    slots = int(np.clip(slots / relative_cost(scenario), 1000, slots))
    count, slots = 8 if effort >= 1 else 2, max(int(slots * effort**0.5), 1000)
    if scenario.hidden:  # Kinds last long, so only many worlds show them in their proportions.
        count, slots = 8 * count, 1000
    worlds = range(seeds.TUNING, seeds.TUNING + count)
    run = Measurement(make(scenario, setting), scenario, worlds, burn_in).extend(slots)
    samples = run.samples(0) | {"unearned": price_scale(scenario) * run.backlog_growth()}
    return {name: float(values.mean()) for name, values in samples.items() if values.ndim == 1}


def _score(means: dict[str, float], backlog_penalty: float) -> float:
    """Revenue from a growing queue is taken back, or the best setting would be to hoard."""
    return means["profit"] - means["unearned"] - backlog_penalty * means["backlog"]


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _climb(
    score: Callable[[int], float], rungs: range, start: int, stride: int, finest: int = 1
) -> int:
    """Step to a better rung while there is one, then halve the stride."""
    best = start
    while stride >= finest:
        better = (
            r for r in (best - stride, best + stride) if r in rungs and score(r) > score(best)
        )
        found = next(better, None)
        best, stride = (best, stride // 2) if found is None else (found, stride)
    return best
