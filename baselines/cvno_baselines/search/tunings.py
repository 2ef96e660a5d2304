"""The searches that the controllers ask for. Each is remembered for as long as the process runs."""

import functools
from dataclasses import replace
from typing import NamedTuple

from cvno_baselines.constants import Manner, Tuning
from cvno_baselines.controllers import ControlLaw, warmed
from cvno_baselines.search.climb import Climb, climb, extra_prices
from cvno_baselines.search.evolution import evolve
from cvno_baselines.search.space import BURSTS, MILDER_BURSTS, Point, Space, start_of
from cvno_baselines.search.start import first_point, space_around_the_best_V
from cvno_baselines.search.trials import Conditions, try_law, try_tuning
from cvno_baselines.tuning import Merit
from cvno_gym import Scenario

_USUAL_EXPLORATION = 0.75
"""The constants are tuned at this, and the exploration after them."""
_EXPLORATIONS = (0.5, 0.0, 0.25, 0.75, 1.0)
CAREFUL = 3
"""Times the effort of a trial, to choose between finished tunings."""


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
    conditions = conditions.priced_for(space.tuning_at(start_of(space.axes)))
    point = first_point(conditions, space)
    climbed = _climb_from(conditions, space, point)
    if scenario.extra_limits:  # Keeping them can move the collision prices.
        climbed = _climb_from(conditions, space, climbed.best)
    found = found_in(space, climbed, space.caveat)
    if scenario.has_deadlines:
        found = _with_bursts(conditions, space, climbed, found)
    if adaptive:
        return found._replace(tuning=with_exploration(scenario, penalty, effort, found.tuning))
    return found


@functools.lru_cache(maxsize=64)
def with_exploration(scenario: Scenario, penalty: float, effort: float, tuning: Tuning) -> Tuning:
    """Return the tuning for a controller that adapts, with its best exploration."""
    if scenario.channel_kinds is None or scenario.reveal:
        return replace(tuning, exploration=0.0)
    usual = replace(tuning, exploration=_USUAL_EXPLORATION)
    conditions = Conditions(scenario, penalty, effort).priced_for(usual)
    tunings = (replace(tuning, exploration=exploration) for exploration in _EXPLORATIONS)
    return max(tunings, key=lambda each: try_tuning(conditions, each).score)


def _climb_from(conditions: Conditions, space: Space, point: Point) -> Climb:
    if conditions.scenario.has_extras:  # Surcharges move the collision prices.
        conditions = conditions.priced_for(space.tuning_at(point))
    return climb(conditions, space, point)


def _with_bursts(conditions: Conditions, space: Space, climbed: Climb, plain: Found) -> Found:
    """Search on with the axes of bursts, and keep the result if it is better once calibrated."""
    wider, strong = space._replace(axes=space.axes | BURSTS), climbed.best | start_of(BURSTS)
    starts = [strong, *(strong | milder for milder in MILDER_BURSTS)]
    best = evolve(conditions.priced_for(plain.tuning), wider, starts)
    evolved = found_in(wider, climbed._replace(best=best), space.caveat)
    careful = conditions._replace(effort=CAREFUL * conditions.effort, worlds=1)

    def merit(found: Found) -> Merit:
        law = warmed(conditions.scenario, found.tuning.law(conditions.scenario))
        return careful.merit_of(try_law(careful, law))

    return max(evolved, plain, key=merit)


def found_in(space: Space, climbed: Climb, caveat: str | None) -> Found:
    if space.is_at_an_edge(climbed.best):
        caveat = "the search for the constants ended at its edge: others may score more"
    tuning = space.tuning_at(climbed.best).rounded()
    return Found(tuning, caveat, extra_prices(space.scenario, climbed.trials))
