"""The searches that tune the controllers. Their results are cached in memory and on disk."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvno_baselines.controllers.axes import SearchPoint, start_of
from cvno_baselines.controllers.law import ControlLaw, warmed
from cvno_baselines.controllers.params import ControllerParams, DeadlineConstants
from cvno_baselines.controllers.pricing_rules import PricingRule
from cvno_baselines.controllers.tuning.climb import STILL_GAINING, Climb, climb, solve_dual
from cvno_baselines.controllers.tuning.evolution import evolve
from cvno_baselines.controllers.tuning.objective import Merit
from cvno_baselines.controllers.tuning.space import BURSTS, MILDER_BURSTS, Space
from cvno_baselines.controllers.tuning.start import first_point, space_around_the_best_V
from cvno_baselines.controllers.tuning.trials import TrialConfig, try_law
from cvno_baselines.simulation.cache import disk_cached
from cvno_baselines.solver.limit_targets import ROUGH_DROP_AIM
from cvno_gym import Scenario
from cvno_gym.system.progress import show_progress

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
    extra_multipliers: tuple[float, ...] = ()
    """The multiplier of each extra limit: what one more unit of that limit would have earned."""


class Search(NamedTuple):
    """A search between two of its stages."""

    config: TrialConfig
    space: Space
    first: SearchPoint
    """The point at which the search started."""
    climbed: Climb
    """The latest local search."""
    found: SearchResult
    """The best parameters so far."""


Stage = Callable[[Search], Search]


@disk_cached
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
    config = TrialConfig.of(scenario, penalty, effort, rivals)
    space = space_around_the_best_V(config, rule, _USUAL_EXPLORATION if adaptive else None)
    config = config.calibrated_for(space.params_at(start_of(space.axes)))
    first = first_point(config, space)
    search = Search(config, space, first, Climb(first, []), SearchResult(space.params_at(first)))
    for stage in _stages(config, adaptive):
        search = stage(search)
    return search.found


def _stages(config: TrialConfig, adaptive: bool) -> list[Stage]:
    """Return the stages that a search goes through from its first point."""
    stages: list[Stage] = [_climb_on]
    if config.scenario.extra_limit_names:  # Keeping them can move the collision multipliers.
        stages.append(_climb_on)
    if config.scenario.has_deadlines:
        stages.append(_add_bursts)
        if config.effort < 1:
            stages.append(_leave_drops_to_spare)
    else:
        stages.append(_climb_on_if_gaining)
    if adaptive:
        stages.append(_choose_exploration)
    return stages


def _climb_on(search: Search) -> Search:
    config, space, point = search.config, search.space, search.climbed.best
    if config.scenario.has_extras:  # Surcharges move the collision multipliers.
        config = config.calibrated_for(space.params_at(point))
    climbed = climb(config, space, point)
    return search._replace(climbed=climbed, found=result_of(config, space, climbed))


def _climb_on_if_gaining(search: Search) -> Search:
    return _climb_on(search) if search.climbed.caveat == STILL_GAINING else search


def _add_bursts(search: Search) -> Search:
    """Search on with the `BURSTS` axes, and keep the result if it is better once calibrated."""
    config, space, climbed = search.config, search.space, search.climbed
    wider, strong = space._replace(axes=space.axes | BURSTS), climbed.best | start_of(BURSTS)
    starts = [strong, *(strong | milder for milder in MILDER_BURSTS)]
    shared = config.calibrated_for(search.found.params)
    ends = [evolve(shared, wider, starts)]
    if ends[0].best["pace"] > 1:
        # Hardly any queue needs such a pace, so nothing leads the search back from it. The climb
        # may have made up for the lack of haste, by paying too much for service at all times.
        ends.append(evolve(shared, wider, [search.first | start_of(BURSTS)]))
    evolved = [result_of(config, wider, end._replace(trials=climbed.trials)) for end in ends]
    careful = config._replace(effort=CAREFUL * config.effort, seed_block=1)

    def merit(found: SearchResult) -> Merit:
        law = warmed(config.scenario, found.params.law(config.scenario))
        return try_law(careful, law).merit(config.scenario, config.penalty)

    return search._replace(found=max(*evolved, search.found, key=merit))


def _leave_drops_to_spare(search: Search) -> Search:
    """Raise the drop offset d, since the short evaluation after a rough search may be unlucky."""
    scenario, params = search.config.scenario, search.found.params
    stricter = scenario.replace(drop_limits=ROUGH_DROP_AIM * np.array(scenario.drop_limits))
    multipliers = warmed(stricter, params.law(scenario), 0.3).warm_multipliers
    constants, of_drops = params.constants, multipliers[scenario.sensing_channels :]
    assert isinstance(constants, DeadlineConstants)
    constants = constants._replace(drop_offset=constants.drop_offset + max(of_drops))
    return _with_params(search, replace(params, constants=constants).rounded())


def _choose_exploration(search: Search) -> Search:
    scenario, penalty, effort = search.config[:3]
    return _with_params(search, with_exploration(scenario, penalty, effort, search.found.params))


def _with_params(search: Search, params: ControllerParams) -> Search:
    return search._replace(found=search.found._replace(params=params))


@disk_cached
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
    config = TrialConfig.of(scenario, penalty, effort).calibrated_for(usual)
    candidates = (replace(params, exploration=exploration) for exploration in _EXPLORATIONS)
    return max(candidates, key=lambda each: config.merit_of(each).score)


def result_of(config: TrialConfig, space: Space, climbed: Climb) -> SearchResult:
    caveat = climbed.caveat or space.caveat
    if space.is_at_an_edge(climbed.best):
        caveat = "the search for the constants ended at its edge: others may score more"
    params = space.params_at(climbed.best).rounded()
    if not config.scenario.extra_limit_names:
        return SearchResult(params, caveat)
    return SearchResult(params, caveat, solve_dual(climbed.trials, config.penalty).multipliers)
