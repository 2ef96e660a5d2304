"""Tuning a controller against itself, until no other constants gain against it."""

import functools

import scipy

from cvno_baselines.controllers.axes import SearchPoint, start_of
from cvno_baselines.controllers.pricing_rules import PricingRule
from cvno_baselines.controllers.tuning.climb import climb, least_gain
from cvno_baselines.controllers.tuning.searches import CAREFUL, SearchResult, result_of
from cvno_baselines.controllers.tuning.space import Space
from cvno_baselines.controllers.tuning.start import first_point, space_around_the_best_V
from cvno_baselines.controllers.tuning.trials import TrialConfig
from cvno_baselines.simulation.cache import disk_cached
from cvno_gym import Scenario
from cvno_gym.system.progress import show_progress

_MOST_REPLIES = 6
_NUDGE, _STRIDE, _PRECISION = 0.03, 0.15, 0.003  # of the cut, in fifths of q_max


@disk_cached
@show_progress("tuning a controller")
def search_equilibrium(
    scenario: Scenario, penalty: float, effort: float, rule: PricingRule
) -> SearchResult:
    """Return parameters that are their own best reply, or else the last tried, with a caveat."""
    config = TrialConfig.of(scenario, penalty, effort)
    space = space_around_the_best_V(config, rule, None)
    point = first_point(config.calibrated_for(space.params_at(start_of(space.axes))), space)
    caveat: str | None = "its constants had not settled: others may gain against them"
    for _ in range(_MOST_REPLIES):
        config = config.calibrated_for(space.params_at(point))
        if "cut" in space.axes:
            point = _with_the_balanced_cut(config, space, point)
        against = _against(config, space, point)
        climbed = climb(against, space, point)
        point, before = climbed.best, climbed.trials[0].score(penalty)
        if against.merit_of(space.params_at(point)).score - before < least_gain(before, effort):
            caveat = climbed.caveat
            break
    if "cut" in space.axes:
        point = _with_the_balanced_cut(config._replace(effort=CAREFUL * effort), space, point)
    return result_of(config, space, climbed._replace(best=point, caveat=caveat))


def _against(config: TrialConfig, space: Space, point: SearchPoint) -> TrialConfig:
    return config._replace(rivals=[config.law_of(space.params_at(point))])


def _with_the_balanced_cut(config: TrialConfig, space: Space, point: SearchPoint) -> SearchPoint:
    """Move the price cut to where a larger and a smaller cut score the same against it.

    Repeated best replies only creep towards that cut, and gain next to nothing while the joint
    score still moves.
    """

    @functools.cache
    def gain_by_cutting(cut: float) -> float:
        against = _against(config, space, point | {"cut": cut})
        more, less = (space.params_at(point | {"cut": cut + by}) for by in (_NUDGE, -_NUDGE))
        return against.merit_of(more).score - against.merit_of(less).score

    axis, near = space.axes["cut"], point["cut"]
    stride = _STRIDE if gain_by_cutting(near) > 0 else -_STRIDE
    while axis.low < near + stride < axis.high:
        if gain_by_cutting(near + stride) * stride <= 0:
            cut = scipy.optimize.brentq(gain_by_cutting, near, near + stride, xtol=_PRECISION)
            return point | {"cut": float(cut)}
        near += stride
    return point
