"""The origin and the first point of a search for a controller's constants.

Deadlines, extra costs and extra limits can move the best constants far from their usual values.
"""

import functools

import numpy as np

from cvno_baselines.controllers.axes import SearchPoint, start_of
from cvno_baselines.controllers.params import Constants, ControllerParams
from cvno_baselines.controllers.pricing_rules import PricingRule
from cvno_baselines.controllers.tuning.climb import climb, solve_dual
from cvno_baselines.controllers.tuning.objective import Merit
from cvno_baselines.controllers.tuning.one_setting import climb_V
from cvno_baselines.controllers.tuning.space import LEAPS, Space, axes_of
from cvno_baselines.controllers.tuning.trials import Trial, TrialConfig, try_params

_PRICE_RISES = (0.2, 0.5, 1, 1.5, 2, 3)
_MOST_LEAPS, _BISECTIONS = 3, 6


def space_around_the_best_V(
    config: TrialConfig, rule: PricingRule, exploration: float | None
) -> Space:
    """Return the search space whose origin is the best V without offsets.

    An extra limit, such as one on the delay, may need a very different V. The best V that keeps the
    limits is then a second origin, and a rough search from each picks the better.
    """
    scenario = config.scenario
    # Under deadlines, a plain V may sell nothing.
    penalty = config.penalty
    elastic = TrialConfig(scenario.replace(deadlines=0), penalty, config.effort / 3, config.short)
    axes = axes_of(scenario, rule, adaptive=exploration is not None)

    @functools.cache
    def plain(V: float) -> Trial:
        params = ControllerParams(constants=Constants(V, 0, 0, 0), exploration=exploration)
        return try_params(elastic, params)

    def merit(V: float) -> Merit:
        return plain(V).merit(elastic.scenario, penalty)

    def around(V: float, caveat: str | None) -> Space:
        backlog = plain(V).backlog / scenario.areas
        return Space(scenario, axes, V, backlog, rule, exploration, caveat)

    free = around(*climb_V(scenario, lambda V: Merit(0, plain(V).score(penalty)), finest=8))
    if not scenario.extra_limit_names or merit(free.V).slack == 0:
        return free
    limited = around(*climb_V(scenario, merit, finest=8))
    if limited.V == free.V:
        return free
    rough = config._replace(effort=config.effort / 3)
    return max(free, limited, key=lambda space: _promise_of(rough, space))


def _promise_of(config: TrialConfig, space: Space) -> Merit:
    """Return the merit that a search of this space promises.

    A search may run out of trials while it nears a limit from beyond. Its best trial within the
    limit is then an early one, so the score is that of the best mixture of its trials.
    """
    trials = climb(config, space, first_point(config, space)).trials
    slack = max(trial.merit(config.scenario, config.penalty).slack for trial in trials)
    return Merit(slack, solve_dual(trials, config.penalty).score)


def first_point(config: TrialConfig, space: Space) -> SearchPoint:
    point = start_of(space.axes)
    if config.scenario.has_deadlines:
        point = _with_dearer_deadlines(config, space, point)
    if config.scenario.has_extras:
        point = _after_leaps(
            config._replace(effort=config.effort / 3, multipliers=()), space, point
        )
    return point


def _with_dearer_deadlines(config: TrialConfig, space: Space, point: SearchPoint) -> SearchPoint:
    """Return `point` with the best-scoring rise of the admission price in areas with a deadline.

    A higher price brings the drops near their limit.
    """
    rises = [point | {"deadline price": rise} for rise in _PRICE_RISES]
    return max(rises, key=lambda risen: config.merit_of(space.params_at(risen)).score)


def _after_leaps(config: TrialConfig, space: Space, point: SearchPoint) -> SearchPoint:
    """Move `point` by the best of the `LEAPS`, and leap again while an extra limit is broken."""
    for _ in range(_MOST_LEAPS):
        points = [point]
        for name in (name for name in LEAPS if name in space.axes):
            axis = space.axes[name]
            for leap in LEAPS[name]:
                landing = float(np.clip(point[name] + leap, axis.low, axis.high))
                points.append(point | {name: landing})
        merits = [config.merit_of(space.params_at(each)) for each in points]
        point = points[merits.index(max(merits))]
        if max(merits).slack == 0:
            if merits[0].slack == 0:
                return point
            return _near_the_limit(config, space, points[0], point)
    return point


def _near_the_limit(
    config: TrialConfig, space: Space, beyond: SearchPoint, within: SearchPoint
) -> SearchPoint:
    """Return the best point that a bisection finds between one beyond a limit and one within it.

    A leap may land where the limit is not used at all. The score is flat there, so no climb leaves.
    """
    best, best_merit = within, config.merit_of(space.params_at(within))
    for _ in range(_BISECTIONS):
        middle = {name: (beyond[name] + within[name]) / 2 for name in within}
        merit = config.merit_of(space.params_at(middle))
        if merit.slack == 0:
            within = middle
        else:
            beyond = middle
        if merit > best_merit:
            best, best_merit = middle, merit
    return best
