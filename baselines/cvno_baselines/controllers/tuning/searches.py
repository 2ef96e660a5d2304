"""The searches that tune the controllers. Their results are cached in memory and on disk."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cvno_baselines.controllers.axes import SearchPoint, start_of
from cvno_baselines.controllers.params import ControllerParams, DeadlineConstants
from cvno_baselines.controllers.pmc import ControlLaw, warmed
from cvno_baselines.controllers.pricing_rules import PricingRule
from cvno_baselines.controllers.tuning.climb import Climb, climb, extra_prices
from cvno_baselines.controllers.tuning.evolution import evolve
from cvno_baselines.controllers.tuning.one_setting import Merit
from cvno_baselines.controllers.tuning.space import BURSTS, MILDER_BURSTS, Space
from cvno_baselines.controllers.tuning.start import first_point, space_around_the_best_V
from cvno_baselines.controllers.tuning.trials import TrialConfig, try_law, try_params
from cvno_baselines.simulation.cache import disk_cached
from cvno_baselines.solver.limit_targets import ROUGH_DROP_AIM
from cvno_gym import Scenario
from cvno_gym.inner import show_progress

_USUAL_EXPLORATION = 0.75
"""The exploration at which the constants are tuned. The exploration itself is tuned afterwards."""
_EXPLORATIONS = (0.5, 0.0, 0.25, 0.75, 1.0)
CAREFUL = 3
"""The factor on a trial's effort when it chooses between the results of finished searches."""


class SearchResult(NamedTuple):
    """The parameters that a search has found, with what else it has learned."""

    params: ControllerParams
    caveat: str | None = None
    """The warning to give if other constants may do better."""
    extra_prices: tuple[float, ...] = ()
    """The multiplier of each extra limit: what one more unit of that limit would have earned."""

    @classmethod
    def from_fields(cls, scenario: Scenario, fields: list[Any]) -> "SearchResult":
        params, caveat, multipliers = fields
        return cls(ControllerParams.from_fields(scenario, params), caveat, tuple(multipliers))


@disk_cached(SearchResult.from_fields)
@show_progress("tuning a controller")
def search_params(
    scenario: Scenario,
    penalty: float,
    effort: float,
    rule: PricingRule,
    adaptive: bool,
    rivals: tuple[ControlLaw, ...] = (),
) -> SearchResult:
    """Return the parameters with the best mean score against the `rivals`.

    With several operators and no `rivals`, every operator plays the same parameters, so they are
    tuned for the joint score.
    """
    config = TrialConfig(scenario, penalty, effort, rivals)
    space = space_around_the_best_V(config, rule, _USUAL_EXPLORATION if adaptive else None)
    config = config.calibrated_for(space.params_at(start_of(space.axes)))
    point = first_point(config, space)
    climbed = _climb_from(config, space, point)
    if scenario.extra_limits:  # Keeping them can move the collision multipliers.
        climbed = _climb_from(config, space, climbed.best)
    found = result_of(space, climbed, space.caveat)
    if scenario.has_deadlines:
        found = _with_bursts(config, space, point, climbed, found)
        if effort < 1:
            found = found._replace(params=_with_drops_to_spare(scenario, found.params))
    if adaptive:
        return found._replace(params=with_exploration(scenario, penalty, effort, found.params))
    return found


@disk_cached(ControllerParams.from_fields)
@show_progress("tuning a controller")
def with_exploration(
    scenario: Scenario, penalty: float, effort: float, params: ControllerParams
) -> ControllerParams:
    """Return `params` made adaptive, with the exploration that scores best.

    The exploration is 0 unless the channels have hidden kinds.
    """
    if scenario.channel_kinds is None or scenario.reveal:
        return replace(params, exploration=0.0)
    usual = replace(params, exploration=_USUAL_EXPLORATION)
    config = TrialConfig(scenario, penalty, effort).calibrated_for(usual)
    candidates = (replace(params, exploration=exploration) for exploration in _EXPLORATIONS)
    return max(candidates, key=lambda each: try_params(config, each).score)


def _climb_from(config: TrialConfig, space: Space, point: SearchPoint) -> Climb:
    if config.scenario.has_extras:  # Surcharges move the collision multipliers.
        config = config.calibrated_for(space.params_at(point))
    return climb(config, space, point)


def _with_bursts(
    config: TrialConfig, space: Space, first: SearchPoint, climbed: Climb, plain: SearchResult
) -> SearchResult:
    """Search on with the `BURSTS` axes. Return `plain` only if it is better once calibrated."""
    wider, strong = space._replace(axes=space.axes | BURSTS), climbed.best | start_of(BURSTS)
    starts = [strong, *(strong | milder for milder in MILDER_BURSTS)]
    shared = config.calibrated_for(plain.params)
    ends = [evolve(shared, wider, starts)]
    if ends[0]["pace"] > 1:
        # Hardly any queue needs such a pace, so nothing leads the search back from it. The climb
        # may have made up for the lack of haste, by paying too much for service at all times.
        ends.append(evolve(shared, wider, [first | start_of(BURSTS)]))
    evolved = [result_of(wider, climbed._replace(best=end), space.caveat) for end in ends]
    careful = config._replace(effort=CAREFUL * config.effort, worlds=1)

    def merit(found: SearchResult) -> Merit:
        law = warmed(config.scenario, found.params.law(config.scenario))
        return careful.merit_of(try_law(careful, law))

    return max(*evolved, plain, key=merit)


def _with_drops_to_spare(scenario: Scenario, params: ControllerParams) -> ControllerParams:
    """Raise the drop offset d, to leave a margin under the drop limits.

    The short evaluation that follows a rough search may be unlucky.
    """
    stricter = scenario.replace(drop_limits=ROUGH_DROP_AIM * np.array(scenario.drop_limits))
    multipliers = warmed(stricter, params.law(scenario), 0.3).warm_multipliers[
        scenario.sensing_channels :
    ]
    constants = params.constants
    assert isinstance(constants, DeadlineConstants)
    constants = constants._replace(drop_offset=constants.drop_offset + max(multipliers))
    return replace(params, constants=constants).rounded()


def result_of(space: Space, climbed: Climb, caveat: str | None) -> SearchResult:
    if space.is_at_an_edge(climbed.best):
        caveat = "the search for the constants ended at its edge: others may score more"
    params = space.params_at(climbed.best).rounded()
    return SearchResult(params, caveat, extra_prices(space.scenario, climbed.trials))
