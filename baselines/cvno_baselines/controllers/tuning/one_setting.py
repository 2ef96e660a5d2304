"""Tuning a baseline's one setting, V or a fixed price, on the tuning seeds."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines.agent import Agent
from cvno_baselines.controllers.pmc import PMC
from cvno_baselines.controllers.simple import FixedPrice
from cvno_baselines.simulation.cache import disk_cached
from cvno_baselines.simulation.effort import ROUGH, setting_trial
from cvno_baselines.simulation.measurement import Measurement, score_of
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.simulation.units import price_grid, price_scale, significant, usual_V
from cvno_baselines.solver.limit_targets import DROP_AIM, TOLERANCE, TUNING_TOLERANCE
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import NON_NEGATIVE, ScenarioSource, show_progress

_RUNGS = range(-80, 81)  # V runs from a thousandth to a thousand times the usual, in steps of 9%.
_NEXT_TO_NOTHING = 0.01  # of the best score

AgentMaker = Callable[[Scenario, float], Agent]
"""A function that makes a baseline from a scenario and its one setting."""


class Merit(NamedTuple):
    """The sort key of a setting: first how well it keeps the limits, and then its score.

    Collision limits play no part, since every setting has its own multipliers for them.
    """

    slack: float
    """Minus the summed excess of the drop ratios and extra ratios over `TUNING_TOLERANCE`."""
    score: float

    @classmethod
    def of(cls, scenario: Scenario, penalty: float, score: float, ratios: ArrayLike) -> "Merit":
        """Return the merit of a trial with this score and these ratios of use to limit.

        Selling nothing keeps most limits, so a trial under limits that scores less than selling
        nothing gets the worst slack.
        """
        if np.size(ratios) and score < idle_score(scenario, penalty):
            return cls(-math.inf, score)
        return cls(-float(np.maximum(np.subtract(ratios, TUNING_TOLERANCE), 0).sum()), score)

    @property
    def is_tolerated(self) -> bool:
        return TUNING_TOLERANCE - self.slack <= TOLERANCE


class Trial(NamedTuple):
    """The means of a short run on the tuning seeds."""

    profit: float
    backlog: float
    delay: float
    unearned: float
    ratios: tuple[float, ...]
    """The ratio of use to limit for each extra limit, then for each drop limit ÷ `DROP_AIM`."""

    def score(self, backlog_penalty: float) -> float:
        """Return the score less what a growing queue has paid, so that hoarding does not win."""
        return score_of(self.profit - self.unearned, self.backlog, backlog_penalty)

    def merit(self, scenario: Scenario, penalty: float) -> Merit:
        return Merit.of(scenario, penalty, self.score(penalty), self.ratios)


def idle_score(scenario: Scenario, penalty: float) -> float:
    """Return the score of selling as little as possible, which only extra costs make negative."""
    return trial(scenario, FixedPrice, scenario.max_price, ROUGH).score(penalty)


def warm_pmc(scenario: Scenario, V: float) -> PMC:
    return PMC(scenario, V, warm_start=True)


def best_V(
    env: ScenarioSource, backlog_penalty: float = 0.0, controller: AgentMaker = warm_pmc
) -> float:
    """Return the V at which a controller, by default warm-started PMC, has its best score.

    Args:
        backlog_penalty: The c in the score, profit − c × backlog.
        controller: Makes the agent from a scenario and V, as `PMCPlus` and `LeaseOnly` do.
    """
    scenario = training_scenario(scenario_of(env))
    penalty = NON_NEGATIVE.number("backlog_penalty", backlog_penalty)

    V, caveat = search_V(scenario, penalty, controller)
    if caveat:
        warnings.warn(caveat, stacklevel=2)
    return V


@show_progress("tuning V")
def search_V(
    scenario: Scenario, penalty: float, controller: AgentMaker, effort: float = 1.0
) -> tuple[float, str | None]:
    """Return the best V, and a warning if the search ended at the edge of its range."""

    def merit(V: float) -> Merit:
        return trial(scenario, controller, V, effort).merit(scenario, penalty)

    return climb_V(scenario, merit, finest=1 if effort >= 1 else 4)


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
    prices = [min(significant(price, 12), scenario.max_price) for price in price_grid(scenario, 41)]

    def merit(rung: int) -> Merit:
        means = trial(scenario, FixedPrice, prices[rung], effort, burn_in=500, slots=2500)
        return means.merit(scenario, backlog_penalty)

    return prices[_best_rung(merit, range(len(prices)), 24, 2)]


@disk_cached(lambda scenario, fields: Trial(*fields)._replace(ratios=tuple(fields[-1])))
def trial(
    scenario: Scenario,
    make: AgentMaker,
    setting: float,
    effort: float = 1.0,
    burn_in: int = 2000,
    slots: int = 16_000,
) -> Trial:
    """Measure `make(scenario, setting)` on the tuning seeds."""
    length = setting_trial(scenario, effort, burn_in, slots)
    run = Measurement.of_length(make(scenario, setting), scenario, length)
    samples = run.samples(0) | {"unearned": run.unearned()}
    ratios = run.extra_ratios().tolist()
    if scenario.has_deadlines:
        ratios += (samples["drop_ratio"].mean(0) / DROP_AIM).tolist()
    means = {name: float(samples[name].mean()) for name in Trial._fields if name != "ratios"}
    return Trial(**means, ratios=tuple(ratios))


def _best_rung(
    merit: Callable[[int], Merit], rungs: range, start: int, stride: int, finest: int = 1
) -> int:
    """Return the best rung within the limits, or the top-scoring rung if none keeps them."""
    best = _climb(lambda rung: (merit(rung).score,), rungs, start, stride, finest)
    if merit(best).slack == 0:
        return best
    # A limit need not be any easier to keep next to the best rung, so look along all of them.
    within, step = best, stride // 2
    for away in range(best - step, rungs[0] - 1, -step), range(best + step, rungs[-1] + 1, step):
        for rung in away:
            within = max(within, rung, key=merit)
            if merit(within).slack == 0 and merit(rung).score <= merit(within).score:
                break
            sells_nothing = abs(merit(rung).score) < _NEXT_TO_NOTHING * abs(merit(best).score)
            if merit(rung).slack == -math.inf or sells_nothing:
                break
    within = _climb(merit, rungs, within, max(step // 2, 1), 1)
    return within if merit(within).is_tolerated else best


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
