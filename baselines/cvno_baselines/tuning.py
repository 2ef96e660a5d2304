"""The best setting of a baseline for a backlog penalty, chosen on seeds of its own."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from cvno_baselines.controllers import PMC
from cvno_baselines.measuring import seeds
from cvno_baselines.measuring.effort import relative_cost
from cvno_baselines.measuring.measurement import Measurement
from cvno_baselines.measuring.seeds import practice_scenario
from cvno_baselines.simple import FixedPrice
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import NON_NEGATIVE

_SEEDS = range(seeds.TUNING, seeds.TUNING + 8)
_RUNGS = range(-80, 81)  # V runs from 0.1 to 100,000, in steps of 9%.


def warm_pmc(scenario: Scenario, V: float) -> PMC:
    return PMC(scenario, V, warm_start=True)


def best_V(
    env: Any, backlog_penalty: float = 0.0, controller: Callable[..., Any] = warm_pmc
) -> float:
    """Return the V at which a controller, by default warm-started PMC, has its best score.

    `controller(scenario, V)` makes the agent; `PMCPlus` and `LeaseOnly` will do.
    """
    scenario, penalty = (
        practice_scenario(scenario_of(env)),
        NON_NEGATIVE.number("backlog_penalty", backlog_penalty),
    )
    return _V(
        _climb(lambda rung: _score(trial(controller, scenario, _V(rung)), penalty), _RUNGS, 8)
    )


def best_fixed_price(scenario: Scenario, backlog_penalty: float) -> float:
    def price(rung: int) -> float:
        return round(scenario.max_price * (0.6 + rung / 40), 12)

    def score(rung: int) -> float:
        return _score(
            trial(FixedPrice, practice_scenario(scenario), price(rung), burn_in=500, slots=2500),
            backlog_penalty,
        )

    return price(_climb(score, range(-24, 17), 2))


@functools.lru_cache(maxsize=1024)
def trial(
    make: Callable[..., Any],
    scenario: Scenario,
    setting: float,
    burn_in: int = 2000,
    slots: int = 16_000,
) -> dict[str, float]:
    """Measure `make(scenario, setting)` on the tuning seeds."""
    slots = int(np.clip(slots / relative_cost(scenario), 1000, slots))
    run = Measurement(make(scenario, setting), scenario, _SEEDS, burn_in).extend(slots)
    samples = run.samples(0) | {"unearned": scenario.max_price * run.backlog_growth()}
    return {name: float(values.mean()) for name, values in samples.items() if values.ndim == 1}


def _score(means: dict[str, float], backlog_penalty: float) -> float:
    """Revenue from a growing queue is taken back, or the best setting would be to hoard."""
    return means["profit"] - means["unearned"] - backlog_penalty * means["backlog"]


def _V(rung: int) -> float:
    return float(f"{100 * 2 ** (rung / 8):.3g}")


def _climb(score: Callable[[int], float], rungs: range, stride: int) -> int:
    """From rung 0, step to a better rung while there is one, then halve the stride."""
    best = 0
    while stride:
        better = (
            r for r in (best - stride, best + stride) if r in rungs and score(r) > score(best)
        )
        found = next(better, None)
        best, stride = (best, stride // 2) if found is None else (found, stride)
    return best
