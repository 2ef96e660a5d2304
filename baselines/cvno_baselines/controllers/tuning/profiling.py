"""Tuning `ProfilingPMC` for its mean score against the field, the three fixed rivals."""

import functools
from dataclasses import replace

from cvno_baselines.controllers.axes import Axis, SearchPoint, start_of
from cvno_baselines.controllers.law import ControlLaw
from cvno_baselines.controllers.params import ControllerParams
from cvno_baselines.controllers.pricing_rules import PROFILING, SOFTNESS_AXES, softness_at
from cvno_baselines.controllers.tuning.climb import climb
from cvno_baselines.controllers.tuning.objective import Merit
from cvno_baselines.controllers.tuning.searches import CAREFUL, SearchResult, search_params
from cvno_baselines.controllers.tuning.space import Refinement
from cvno_baselines.controllers.tuning.trials import TrialConfig, try_params
from cvno_baselines.simulation.cache import disk_cached
from cvno_baselines.simulation.units import price_step
from cvno_baselines.solver.rivalry import Patience
from cvno_gym import Scenario
from cvno_gym.system.progress import show_progress

_PATIENCE = {
    "weight": Axis(0.6, 0.3, -1, 2),
    "level": Axis(0, 0.1, -3, 3),  # from the mean price without patience, in fifths of q_max
    "by_market": Axis(0.15, 0.15, -3, 3),  # in fifths of q_max
    "inertia": Axis(0.05, 0.1, -0.8, 0.8),
}


@disk_cached
@show_progress("tuning a controller")
def search_profiling(
    scenario: Scenario,
    penalty: float,
    effort: float,
    adaptive: bool,
    field: tuple[ControlLaw, ...],
    best_reply: ControllerParams,
) -> SearchResult:
    """Return the best of several candidate parameters for `ProfilingPMC` against `field`.

    One candidate comes from a direct search, and another from the `best_reply`, which is a
    special case of the profiling rule. The winner gets a tuned patience if that improves it.
    """
    config = TrialConfig.of(scenario, penalty, effort, field)

    @functools.cache
    def merit(found: SearchResult) -> Merit:
        careful = config._replace(effort=CAREFUL * effort).calibrated_for(found.params)
        return careful.merit_of(found.params)

    best = search_params(scenario, penalty, effort, PROFILING, adaptive, field)
    params = replace(best_reply.as_profiling(), exploration=best.params.exploration)
    reply = best._replace(params=params, caveat=None)
    if merit(reply) > merit(best):
        softened = reply._replace(params=_with_softness(config, reply.params))
        best = max(reply, softened, key=merit)
    return max(best, best._replace(params=_with_patience(config, best.params)), key=merit)


def _with_softness(config: TrialConfig, params: ControllerParams) -> ControllerParams:
    space = Refinement(SOFTNESS_AXES, lambda point: replace(params, softness=softness_at(point)))
    climbed = climb(config.calibrated_for(params), space, dict.fromkeys(SOFTNESS_AXES, 0.0))
    return space.params_at(climbed.best).rounded()


def _with_patience(config: TrialConfig, params: ControllerParams) -> ControllerParams:
    """Return `params` with a tuned patience.

    Patience changes the price only towards a matching rival, so it is tuned against that rival
    alone.
    """
    matching = [rival for rival in config.rivals if rival.matches]
    config = config._replace(rivals=matching).calibrated_for(params)
    without, unit = try_params(config, params), price_step(config.scenario)
    usual = without.revenue / max(without.admitted, 1e-9)

    def params_at(point: SearchPoint) -> ControllerParams:
        patience = Patience(
            weight=point["weight"],
            level=usual + unit * point["level"],
            by_market=unit * point["by_market"],
            inertia=point["inertia"],
        )
        return replace(params, patience=patience)

    climbed = climb(config, Refinement(_PATIENCE, params_at), start_of(_PATIENCE))
    return params_at(climbed.best).rounded()
