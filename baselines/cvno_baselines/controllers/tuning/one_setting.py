"""Tuning a baseline's one setting, V or a fixed price, on the tuning seeds."""

import math
from collections.abc import Callable

from cvno_baselines.agent import Agent
from cvno_baselines.controllers.law import ControlLaw, Controller, improved_law, warmed
from cvno_baselines.controllers.simple import FixedPrice
from cvno_baselines.controllers.tuning.objective import Merit
from cvno_baselines.controllers.tuning.standard import shipped_keywords
from cvno_baselines.controllers.tuning.trials import Trial, play_trial
from cvno_baselines.simulation.cache import disk_cached
from cvno_baselines.simulation.effort import V_trial, price_trial
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.simulation.units import price_grid, price_scale, significant, usual_V
from cvno_baselines.solver.limit_targets import TOLERANCE
from cvno_baselines.solver.solve import NO_SENSING
from cvno_gym import Scenario
from cvno_gym.system.progress import show_progress

_RUNGS = range(-80, 81)  # V runs from a thousandth to a thousand times the usual, in steps of 9%.
_NEXT_TO_NOTHING = 0.01  # of the best score
_ROUGH_CALIBRATION = 0.3  # of the usual effort

AgentMaker = Callable[[Scenario, float], Agent]
"""A function that makes a baseline from a scenario and its one setting."""


def pmc_in_trials(scenario: Scenario, V: float) -> Controller:
    """Return a stand-in for warm-started PMC that needs no calibration of its own."""
    return _with_shared_multipliers(scenario, ControlLaw(V))


def pmc_plus_in_trials(scenario: Scenario, V: float) -> Controller:
    """Return a stand-in for warm-started `PMCPlus` that needs no calibration of its own."""
    return _with_shared_multipliers(scenario, improved_law(V))


def _with_shared_multipliers(scenario: Scenario, law: ControlLaw) -> Controller:
    """Warm a law by the multipliers of a V within a factor of 2, which all values near it share.

    Multipliers change slowly with V, and a trial settles any excess or room that they leave.
    """
    shared = V_at(scenario, 16 * round((math.log2(law.V / usual_V(scenario)) + 1) / 2) - 8)
    multipliers = warmed(scenario, law._replace(V=shared), _ROUGH_CALIBRATION).warm_multipliers
    return Controller(scenario, law._replace(warm_multipliers=multipliers))


def lease_only_in_trials(scenario: Scenario, V: float) -> Controller:
    return Controller(scenario, ControlLaw(V, NO_SENSING))


IN_TRIALS: dict[str, AgentMaker] = {
    "PMC": pmc_in_trials,
    "PMCPlus": pmc_plus_in_trials,
    "LeaseOnly": lease_only_in_trials,
}
"""What plays in the trials of each baseline whose one setting is V."""


def tuned_V(
    name: str, scenario: Scenario, penalty: float, effort: float = 1.0
) -> tuple[float, str | None]:
    """Return a baseline's best V, and a warning if the search ended at the edge of its range."""
    if keywords := shipped_keywords(name, scenario, penalty):
        return keywords["V"], None

    def merit(V: float) -> Merit:
        return trial(scenario, IN_TRIALS[name], V, effort).merit(scenario, penalty)

    return climb_V(scenario, merit, finest=1 if effort >= 1 else 4)


@show_progress("tuning V")
def climb_V(
    scenario: Scenario, merit: Callable[[float], Merit], finest: int
) -> tuple[float, str | None]:
    """Return the V with the best `merit`, and a warning if it lies at the edge of the range.

    V is found to within `finest` rungs of the geometric grid of `V_at`.
    """
    # Where even a full buffer's Q/V is no real price, nothing is served, and the score is flat.
    fullest = scenario.buffer_size / price_scale(scenario) / usual_V(scenario)
    start = max(min(8 * round(math.log2(fullest)), 0), _RUNGS[0])
    rung = _best_rung(lambda rung: merit(V_at(scenario, rung)), _RUNGS, start, 8, finest)
    V = V_at(scenario, rung)
    caveat = f"the search for the best V ended at its edge, {V:g}: a V beyond it may score more"
    return V, caveat if rung in (_RUNGS[0], _RUNGS[-1]) else None


def V_at(scenario: Scenario, rung: int) -> float:
    """Return the V at one rung of the search's grid, on which V doubles every eight rungs."""
    return significant(usual_V(scenario) / 100 * significant(100 * 2 ** (rung / 8), 3), 12)


@show_progress("tuning a fixed price")
def best_fixed_price(scenario: Scenario, backlog_penalty: float, effort: float = 1.0) -> float:
    scenario = training_scenario(scenario)
    if keywords := shipped_keywords("FixedPrice", scenario, backlog_penalty):
        return keywords["price"]
    prices = [min(significant(price, 12), scenario.max_price) for price in price_grid(scenario, 41)]

    def merit(rung: int) -> Merit:
        means = trial(scenario, FixedPrice, prices[rung], effort)
        return means.merit(scenario, backlog_penalty)

    return prices[_best_rung(merit, range(len(prices)), 24, 2)]


@disk_cached
def trial(scenario: Scenario, make: AgentMaker, setting: float, effort: float) -> Trial:
    """Measure `make(scenario, setting)` on the tuning seeds."""
    length = price_trial(scenario, effort) if make is FixedPrice else V_trial(scenario, effort)
    return play_trial(make(scenario, setting), scenario, length)


def _best_rung(
    merit: Callable[[int], Merit], rungs: range, start: int, stride: int, finest: int = 1
) -> int:
    """Return the best rung within the limits, or if there is none, the one that comes nearest."""
    best = _climb(lambda rung: (merit(rung).score,), rungs, start, stride, finest)
    if merit(best).slack == 0:
        return best
    # A limit need not be any easier to keep next to the best rung, so look along all of them.
    within, step, selling = best, stride // 2, [best]
    for away in range(best - step, rungs[0] - 1, -step), range(best + step, rungs[-1] + 1, step):
        for rung in away:
            within = max(within, rung, key=merit)
            if merit(within).slack == 0 and merit(rung).score <= merit(within).score:
                break
            sells_nothing = abs(merit(rung).score) < _NEXT_TO_NOTHING * abs(merit(best).score)
            if merit(rung).slack == -math.inf or sells_nothing:
                break
            selling.append(rung)
    within = _climb(merit, rungs, within, max(step // 2, 1), 1)
    if merit(within).is_tolerated:
        return within
    # Ratios that differ by less than the verdict's tolerance are equally near.
    nearest = TOLERANCE * min(merit(rung).ratio for rung in selling)
    near = (rung for rung in selling if merit(rung).ratio <= nearest)
    return max(near, key=lambda rung: merit(rung).score)


def _climb(
    score: Callable[[int], tuple[float, ...]], rungs: range, start: int, stride: int, finest: int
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
