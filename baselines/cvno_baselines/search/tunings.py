"""The searches that the controllers ask for. Each is remembered, also by later processes."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cvno_baselines.constants import DeadlineConstants, Manner, Tuning
from cvno_baselines.controllers import ControlLaw, warmed
from cvno_baselines.measuring.cache import stored
from cvno_baselines.search.climb import Climb, climb, extra_prices
from cvno_baselines.search.evolution import evolve
from cvno_baselines.search.space import BURSTS, MILDER_BURSTS, Point, Space, start_of
from cvno_baselines.search.start import first_point, space_around_the_best_V
from cvno_baselines.search.trials import Conditions, try_law, try_tuning
from cvno_baselines.tuning import Merit
from cvno_gym import Scenario
from cvno_gym.inner import doing

_USUAL_EXPLORATION = 0.75
"""The constants are tuned at this, and the exploration after them."""
_EXPLORATIONS = (0.5, 0.0, 0.25, 0.75, 1.0)
_ROUGH_DROP_AIM = 0.87  # of each limit
CAREFUL = 3
"""Times the effort of a trial, to choose between finished tunings."""


class Found(NamedTuple):
    tuning: Tuning
    caveat: str | None = None
    """What is to be said if other constants may do better."""
    extra_prices: tuple[float, ...] = ()
    """What a unit more of each extra limit would have earned."""

    @classmethod
    def from_fields(cls, scenario: Scenario, fields: list[Any]) -> "Found":
        tuning, caveat, prices = fields
        return cls(Tuning.from_fields(scenario, tuning), caveat, tuple(prices))


@stored(Found.from_fields)
@doing("tuning a controller")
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
        found = _with_bursts(conditions, space, point, climbed, found)
        if effort < 1:
            found = found._replace(tuning=_with_drops_to_spare(scenario, found.tuning))
    if adaptive:
        return found._replace(tuning=with_exploration(scenario, penalty, effort, found.tuning))
    return found


@stored(Tuning.from_fields)
@doing("tuning a controller")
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


def _with_bursts(
    conditions: Conditions, space: Space, first: Point, climbed: Climb, plain: Found
) -> Found:
    """Search on with the axes of bursts, and keep the result if it is better once calibrated."""
    wider, strong = space._replace(axes=space.axes | BURSTS), climbed.best | start_of(BURSTS)
    starts = [strong, *(strong | milder for milder in MILDER_BURSTS)]
    priced = conditions.priced_for(plain.tuning)
    ends = [evolve(priced, wider, starts)]
    if ends[0]["pace"] > 1:
        # Hardly any queue needs such a pace, so nothing leads the search back from it. The climb
        # may have made up for the lack of haste, by paying too much for service at all times.
        ends.append(evolve(priced, wider, [first | start_of(BURSTS)]))
    evolved = [found_in(wider, climbed._replace(best=end), space.caveat) for end in ends]
    careful = conditions._replace(effort=CAREFUL * conditions.effort, worlds=1)

    def merit(found: Found) -> Merit:
        law = warmed(conditions.scenario, found.tuning.law(conditions.scenario))
        return careful.merit_of(try_law(careful, law))

    return max(*evolved, plain, key=merit)


def _with_drops_to_spare(scenario: Scenario, tuning: Tuning) -> Tuning:
    """Raise the price of a drop, since the short run that follows a rough tuning may be unlucky."""
    stricter = scenario.replace(drop_limits=_ROUGH_DROP_AIM * np.array(scenario.drop_limits))
    prices = warmed(stricter, tuning.law(scenario), 0.3).warm_prices[scenario.sensing_channels :]
    constants = tuning.constants
    assert isinstance(constants, DeadlineConstants)
    constants = constants._replace(drop_offset=constants.drop_offset + max(prices))
    return replace(tuning, constants=constants).rounded()


def found_in(space: Space, climbed: Climb, caveat: str | None) -> Found:
    if space.is_at_an_edge(climbed.best):
        caveat = "the search for the constants ended at its edge: others may score more"
    tuning = space.tuning_at(climbed.best).rounded()
    return Found(tuning, caveat, extra_prices(space.scenario, climbed.trials))
