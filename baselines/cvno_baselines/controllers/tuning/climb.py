"""A derivative-free local search for the best point of a space of parameters."""

from typing import NamedTuple

import numpy as np
import scipy

from cvno_baselines.controllers.axes import SearchPoint
from cvno_baselines.controllers.tuning.objective import Merit
from cvno_baselines.controllers.tuning.space import Refinement, Space
from cvno_baselines.controllers.tuning.trials import Trial, TrialConfig, try_params
from cvno_baselines.simulation.units import price_scale

STILL_GAINING = "the search for the constants stopped while still gaining: others may score more"
_OPTIONS = {"radius_init": 1.0, "radius_final": 0.05, "feasibility_tol": 1e-8}


class Climb(NamedTuple):
    """The result of a local search."""

    best: SearchPoint
    trials: list[Trial]
    """The search's trials, in the order in which they were played."""
    caveat: str | None = None
    """The warning to give if the search has failed, or has stopped while it was still gaining."""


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

    def merit(moves: tuple[float, ...]) -> Merit:
        return played[moves].merit(scenario, config.penalty)

    limits = scipy.optimize.NonlinearConstraint(lambda moves: trial(moves).ratios, -np.inf, 1)
    most_trials = round((30 + 7 * len(axes)) * config.effort**0.2)
    result = cobyqa.minimize(
        lambda moves: -trial(moves).score(config.penalty) / price_scale(scenario),
        np.zeros(len(axes)),
        bounds=scipy.optimize.Bounds((lowest - start) / steps, (highest - start) / steps),
        constraints=[limits] if scenario.extra_limit_names else [],
        options={"maxfev": most_trials, **_OPTIONS},
    )
    best = np.array(max(played, key=merit)) if scenario.extra_limit_names else result.x
    caveat = None
    if result.status < 0 or not np.isfinite(result.fun):
        caveat = f"the search for the constants failed ({result.message}): others may score more"
    elif len(played) >= most_trials and _was_gaining([*map(merit, played)], config.effort):
        caveat = STILL_GAINING
    return Climb(point(best), list(played.values()), caveat)


def _was_gaining(merits: list[Merit], effort: float) -> bool:
    """Say whether the last fifth of a search's trials has raised the best score noticeably."""
    before, after = max(merits[: len(merits) * 4 // 5]), max(merits)
    return after.score - before.score > least_gain(before.score, effort)


def least_gain(score: float, effort: float) -> float:
    """Return the smallest gain on a score that trials of this effort can tell from noise."""
    return 0.002 * abs(score) / effort**0.5


class Dual(NamedTuple):
    """The solution of the dual problem over a search's trials."""

    score: float
    """The best score of a mixture of the trials that keeps the extra limits."""
    multipliers: tuple[float, ...]
    """The multiplier of each extra limit."""


def solve_dual(trials: list[Trial], penalty: float) -> Dual:
    """Solve the dual problem over trials that were played under at least one extra limit."""
    scores = np.array([trial.score(penalty) for trial in trials])
    allowed = np.array([trial.allowed for trial in trials])
    units = allowed.max(0)
    excesses = (np.array([trial.ratios for trial in trials]) - 1) * (allowed / units)
    dual = scipy.optimize.linprog(
        np.append(1, np.zeros(excesses.shape[1])),
        -np.column_stack([np.ones(len(trials)), excesses]),
        -scores,
        bounds=[(None, None)] + [(0, abs(scores).max())] * excesses.shape[1],
    )
    solution = np.asarray(dual.x)
    return Dual(float(solution[0]), tuple((solution[1:] / units).tolist()))
