"""The searches that the controllers ask for. Each is remembered for as long as the process runs."""

import functools
from dataclasses import replace
from typing import NamedTuple

from cvno_baselines.constants import Manner, Tuning
from cvno_baselines.controllers import ControlLaw
from cvno_baselines.search.climb import Climb, climb, extra_prices
from cvno_baselines.search.space import Space
from cvno_baselines.search.start import first_point, space_around_the_best_V
from cvno_baselines.search.trials import Conditions, try_tuning
from cvno_baselines.tuning import Merit
from cvno_gym import Scenario

_USUAL_EXPLORATION = 0.75
"""The constants are tuned at this, and the exploration after them."""
_EXPLORATIONS = (0.5, 0.0, 0.25, 0.75, 1.0)
_MOST_REPLIES = 6
_NO_GAIN = 0.002  # as a share of the score
_CAREFUL = 4  # times the effort of a trial, to choose between finished tunings


class Found(NamedTuple):
    tuning: Tuning
    caveat: str | None = None
    """What is to be said if other constants may do better."""
    extra_prices: tuple[float, ...] = ()
    """What a unit more of each extra limit would have earned."""


@functools.lru_cache(maxsize=64)
def search_tuning(
    scenario: Scenario,
    penalty: float,
    effort: float,
    manner: Manner,
    adaptive: bool,
    rivals: tuple[ControlLaw, ...] = (),
) -> Found:
    """Return the tuning with the best mean score against the `rivals`.

    Without any, several operators all play it, so that it is tuned for their joint score.
    """
    conditions = Conditions(scenario, penalty, effort, rivals)
    space = space_around_the_best_V(conditions, manner, _USUAL_EXPLORATION if adaptive else None)
    conditions = conditions.priced_for(space.tuning_at(space.start))
    point = first_point(conditions, space)
    # The charge for drops can end a climb too soon, and a limit can move the collision prices.
    for _ in range(2 if scenario.has_deadlines or scenario.extra_limits else 1):
        if scenario.has_extras:
            conditions = conditions.priced_for(space.tuning_at(point))
        climbed = climb(conditions, space, point)
        point = climbed.best
    found = _found(space, climbed, space.caveat)
    if adaptive:
        return found._replace(tuning=with_exploration(scenario, penalty, effort, found.tuning))
    return found


@functools.lru_cache(maxsize=64)
def search_reply(scenario: Scenario, penalty: float, effort: float) -> Found:
    """Tune best replies against their own last tuning, until that gains nothing."""
    conditions = Conditions(scenario, penalty, effort)
    space = space_around_the_best_V(conditions, "replying", None)
    point = first_point(conditions.priced_for(space.tuning_at(space.start)), space)
    for _ in range(_MOST_REPLIES):
        last = space.tuning_at(point)
        conditions = conditions.priced_for(last)
        conditions = conditions._replace(rivals=[conditions.law_of(last)])
        climbed = climb(conditions, space, point)
        point = climbed.best
        before = climbed.trials[0].score
        after = try_tuning(conditions, space.tuning_at(point)).score
        if after - before < _NO_GAIN * abs(before) / effort**0.5:
            return _found(space, climbed, space.caveat)
    return _found(space, climbed, "its constants had not settled: others may gain against them")


@functools.lru_cache(maxsize=64)
def better_of(
    scenario: Scenario,
    penalty: float,
    effort: float,
    rivals: tuple[ControlLaw, ...],
    *candidates: Found,
) -> Found:
    """Choose between finished tunings, by a longer trial than their searches could afford."""
    conditions = Conditions(scenario, penalty, _CAREFUL * effort, rivals)

    def merit(found: Found) -> Merit:
        return conditions.merit_of(try_tuning(conditions.priced_for(found.tuning), found.tuning))

    return max(candidates, key=merit)


@functools.lru_cache(maxsize=64)
def with_exploration(scenario: Scenario, penalty: float, effort: float, tuning: Tuning) -> Tuning:
    """Return the tuning for a controller that adapts, with its best exploration."""
    if scenario.channel_kinds is None or scenario.reveal:
        return replace(tuning, exploration=0.0)
    usual = replace(tuning, exploration=_USUAL_EXPLORATION)
    conditions = Conditions(scenario, penalty, effort).priced_for(usual)
    tunings = (replace(tuning, exploration=exploration) for exploration in _EXPLORATIONS)
    return max(tunings, key=lambda each: try_tuning(conditions, each).score)


def _found(space: Space, climbed: Climb, caveat: str | None) -> Found:
    if space.is_at_an_edge(climbed.best):
        caveat = "the search for the constants ended at its edge: others may score more"
    tuning = space.tuning_at(climbed.best).rounded()
    return Found(tuning, caveat, extra_prices(space.scenario, climbed.trials))
