"""A derivative-free local search for the best point of a space of parameters."""

from typing import NamedTuple

import numpy as np
import scipy

from cvno_baselines.controllers.axes import SearchPoint
from cvno_baselines.controllers.tuning.space import Refinement, Space
from cvno_baselines.controllers.tuning.trials import Trial, TrialConfig, try_params
from cvno_baselines.simulation.units import price_scale
from cvno_gym import Scenario

_OPTIONS = {"radius_init": 1.0, "radius_final": 0.05, "feasibility_tol": 1e-8}


class Climb(NamedTuple):
    """The result of a local search."""

    best: SearchPoint
    trials: list[Trial]
    """The search's trials, in the order in which they were played."""


def climb(config: TrialConfig, space: Space | Refinement, first: SearchPoint) -> Climb:
    """Search by Ragonneau and Zhang's COBYQA, which fits a quadratic to the scores so far."""
    import cobyqa  # SciPy's copy holds one lock for the process, so no two threads could search.

    scenario, axes = config.scenario, space.axes
    start = np.array([first[name] for name in axes])
    steps = np.array([axis.first_step for axis in axes.values()])
    lowest = np.array([axis.low for axis in axes.values()])
    highest = np.array([axis.high for axis in axes.values()])
    played: dict[tuple[float, ...], Trial] = {}

    def point(moves: np.ndarray) -> SearchPoint:
        return dict(zip(axes, (start + steps * moves).tolist(), strict=True))

    def trial(moves: np.ndarray) -> Trial:
        if tuple(moves) not in played:
            played[tuple(moves)] = try_params(config, space.params_at(point(moves)))
        return played[tuple(moves)]

    limits = scipy.optimize.NonlinearConstraint(lambda moves: trial(moves).ratios, -np.inf, 1)
    most_trials = round((30 + 7 * len(axes)) * config.effort**0.2)
    best = cobyqa.minimize(
        lambda moves: -trial(moves).score / price_scale(scenario),
        np.zeros(len(axes)),
        bounds=scipy.optimize.Bounds((lowest - start) / steps, (highest - start) / steps),
        constraints=[limits] if scenario.extra_limits else [],
        options={"maxfev": most_trials, **_OPTIONS},
    ).x
    if scenario.extra_limits:
        best = np.array(max(played, key=lambda moves: config.merit_of(played[moves])))
    return Climb(point(best), list(played.values()))


def extra_prices(scenario: Scenario, trials: list[Trial]) -> tuple[float, ...]:
    """Return the multipliers of the extra limits, by solving the dual problem over the trials."""
    if not scenario.extra_limits:
        return ()
    scores, allowed = np.array([t.score for t in trials]), np.array([t.allowed for t in trials])
    units = allowed.max(0)
    excesses = (np.array([trial.ratios for trial in trials]) - 1) * (allowed / units)
    dual = scipy.optimize.linprog(
        np.append(1, np.zeros(excesses.shape[1])),
        -np.column_stack([np.ones(len(trials)), excesses]),
        -scores,
        bounds=[(None, None)] + [(0, abs(scores).max())] * excesses.shape[1],
    )
    return tuple((np.asarray(dual.x)[1:] / units).tolist())
