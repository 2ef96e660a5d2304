"""Tuning `ProfilingPMC`, for its mean against the field."""

import functools
from dataclasses import replace

from cvno_baselines.constants import Tuning
from cvno_baselines.controllers import ControlLaw
from cvno_baselines.measuring.cache import stored
from cvno_baselines.measuring.units import price_scale
from cvno_baselines.search.climb import climb
from cvno_baselines.search.equilibria import search_equilibrium
from cvno_baselines.search.space import SOFTNESS, Axis, Point, Refinement, softness_at, start_of
from cvno_baselines.search.trials import Conditions, try_tuning
from cvno_baselines.search.tunings import CAREFUL, Found, search_tuning
from cvno_baselines.solver.rivalry import Patience
from cvno_baselines.tuning import Merit
from cvno_gym import Scenario
from cvno_gym.inner import doing

_PATIENCE = {
    "weight": Axis(0.6, 0.3, -1, 2),
    "level": Axis(0, 0.1, -3, 3),  # from the mean price without it, in fifths of q_max
    "by_market": Axis(0.15, 0.15, -3, 3),  # in fifths of q_max
    "inertia": Axis(0.05, 0.1, -0.8, 0.8),
}


@stored(Found.from_fields)
@doing("tuning a controller")
def search_profiling(
    scenario: Scenario, penalty: float, effort: float, adaptive: bool, field: tuple[ControlLaw, ...]
) -> Found:
    """Return the best of several tunings, one of which is the best reply that it contains."""
    conditions = Conditions(scenario, penalty, effort, field)

    @functools.cache
    def merit(found: Found) -> Merit:
        careful = conditions._replace(effort=CAREFUL * effort).priced_for(found.tuning)
        return careful.merit_of(try_tuning(careful, found.tuning))

    best = search_tuning(scenario, penalty, effort, "profiling", adaptive, field)
    reply = search_equilibrium(scenario, penalty, effort, "replying")
    tuning = replace(reply.tuning.as_profiling(), exploration=best.tuning.exploration)
    reply = reply._replace(tuning=tuning)
    if merit(reply) > merit(best):
        softened = reply._replace(tuning=_with_softness(conditions, reply.tuning))
        best = max(reply, softened, key=merit)
    return max(best, best._replace(tuning=_with_patience(conditions, best.tuning)), key=merit)


def _with_softness(conditions: Conditions, tuning: Tuning) -> Tuning:
    space = Refinement(SOFTNESS, lambda point: replace(tuning, softness=softness_at(point)))
    climbed = climb(conditions.priced_for(tuning), space, dict.fromkeys(SOFTNESS, 0.0))
    return space.tuning_at(climbed.best).rounded()


def _with_patience(conditions: Conditions, tuning: Tuning) -> Tuning:
    """Only a rival that matches meets the patient price, so it is tuned against that alone."""
    matching = [rival for rival in conditions.rivals if rival.matches]
    conditions = conditions._replace(rivals=matching).priced_for(tuning)
    without, unit = try_tuning(conditions, tuning), price_scale(conditions.scenario) / 5
    usual = without.revenue / max(without.admitted, 1e-9)

    def tuning_at(point: Point) -> Tuning:
        patience = Patience(
            weight=point["weight"],
            level=usual + unit * point["level"],
            by_market=unit * point["by_market"],
            inertia=point["inertia"],
        )
        return replace(tuning, patience=patience)

    climbed = climb(conditions, Refinement(_PATIENCE, tuning_at), start_of(_PATIENCE))
    return tuning_at(climbed.best).rounded()
