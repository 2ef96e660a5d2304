"""Tuning a controller against itself, until no other constants gain against it."""

import functools

import scipy

from cvno_baselines.constants import Manner
from cvno_baselines.measuring.cache import stored
from cvno_baselines.search.climb import climb
from cvno_baselines.search.space import Point, Space, start_of
from cvno_baselines.search.start import first_point, space_around_the_best_V
from cvno_baselines.search.trials import Conditions, try_tuning
from cvno_baselines.search.tunings import Found, found_in
from cvno_gym import Scenario
from cvno_gym.inner import doing

_MOST_REPLIES = 6
_NO_GAIN = 0.002  # as a share of the score
_NUDGE, _STRIDE, _PRECISION = 0.03, 0.15, 0.003  # of the cut, in fifths of q_max


@stored(Found.from_fields)
@doing("tuning a controller")
def search_equilibrium(scenario: Scenario, penalty: float, effort: float, manner: Manner) -> Found:
    """Return a tuning that is its own best reply, or else the last one tried, with a caveat."""
    conditions = Conditions(scenario, penalty, effort)
    space = space_around_the_best_V(conditions, manner, None)
    point = first_point(conditions.priced_for(space.tuning_at(start_of(space.axes))), space)
    caveat: str | None = "its constants had not settled: others may gain against them"
    for _ in range(_MOST_REPLIES):
        conditions = conditions.priced_for(space.tuning_at(point))
        if manner == "competing":
            point = _with_the_balanced_cut(conditions, space, point)
        against = _against(conditions, space, point)
        climbed = climb(against, space, point)
        point, before = climbed.best, climbed.trials[0].score
        after = try_tuning(against, space.tuning_at(point)).score
        if after - before < _NO_GAIN * abs(before) / effort**0.5:
            caveat = space.caveat
            break
    if manner == "competing":
        climbed = climbed._replace(best=_with_the_balanced_cut(conditions, space, point))
    return found_in(space, climbed, caveat)


def _against(conditions: Conditions, space: Space, point: Point) -> Conditions:
    return conditions._replace(rivals=[conditions.law_of(space.tuning_at(point))])


def _with_the_balanced_cut(conditions: Conditions, space: Space, point: Point) -> Point:
    """Move the cut to where a larger and a smaller one score the same against it.

    Best replies only creep there, and gain next to nothing while the joint score still moves.
    """

    @functools.cache
    def gain_by_cutting(cut: float) -> float:
        against = _against(conditions, space, point | {"cut": cut})
        more, less = (space.tuning_at(point | {"cut": cut + by}) for by in (_NUDGE, -_NUDGE))
        return try_tuning(against, more).score - try_tuning(against, less).score

    axis, near = space.axes["cut"], point["cut"]
    stride = _STRIDE if gain_by_cutting(near) > 0 else -_STRIDE
    while axis.low < near + stride < axis.high:
        if gain_by_cutting(near + stride) * stride <= 0:
            cut = scipy.optimize.brentq(gain_by_cutting, near, near + stride, xtol=_PRECISION)
            return point | {"cut": float(cut)}
        near += stride
    return point
