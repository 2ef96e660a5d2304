"""Finding the best constants for a scenario and a backlog penalty, on the tuning seeds."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from cvno_baselines.constants.meaning import (
    Constants,
    Manner,
    Tuning,
)
from cvno_baselines.constants.space import LEAPS, SOFTNESS, Axis, Point, axes_of, tuning_at
from cvno_baselines.controllers import ControlLaw, Controller, warmed
from cvno_baselines.measuring.effort import constants_trial
from cvno_baselines.measuring.limits import Limits
from cvno_baselines.measuring.measurement import Measurement
from cvno_baselines.measuring.seeds import practice_scenario
from cvno_baselines.measuring.units import price_scale
from cvno_baselines.tuning import Merit, climb_V, excess_of, significant
from cvno_gym import Scenario

_USUAL_EXPLORATION = 0.75
"""The constants are tuned at this, and the exploration after them."""
_EXPLORATIONS = (0.5, 0.0, 0.25, 0.75, 1.0)


_MOST_REPLIES, _NO_GAIN = 6, 0.002  # The second is a share of the score.


class _Trial(NamedTuple):
    score: float
    """Without what a growing queue or too many drops earn."""
    backlog: float
    ratios: np.ndarray
    """Of each extra limit."""

    @property
    def merit(self) -> Merit:
        return Merit(-float(excess_of(self.ratios)), self.score)


@functools.lru_cache(maxsize=64)
def search_tuning(
    scenario: Scenario, penalty: float, effort: float, adaptive: bool, manner: Manner = "blind"
) -> tuple[Tuning, str | None]:
    """Return the best tuning, and what is to be said if the search ended at its edge.

    It starts from the best plain V, and plays every trial in the same worlds.

    Among rivals, a blind or a matching controller plays against itself, and so is tuned for the
    joint score. A replying one is tuned against its own last tuning until that gains nothing. A
    profiling one is tuned for its mean against those three.
    """
    axes, exploration = axes_of(scenario, adaptive), _USUAL_EXPLORATION if adaptive else None

    rivals = list(field_laws(scenario, penalty, effort).values()) if manner == "profiling" else []
    axes |= SOFTNESS if rivals else {}

    @functools.cache
    def plain(V: float) -> _Trial:
        """Try a V without offsets, and without deadlines, under which it may sell nothing."""
        tuning = Tuning(Constants(V, 0, 0, 0), exploration=exploration)
        return _try(scenario.replace(deadlines=0), penalty, effort / 3, tuning)

    V, caveat = climb_V(scenario, lambda V: Merit(0, plain(V).score), finest=8)
    backlog = plain(V).backlog / scenario.areas

    def at(point: Mapping[str, float]) -> Tuning:
        return (
            tuning_at(scenario, point, V, backlog)
            ._replace(exploration=exploration)
            .in_manner(manner)
        )

    best = {name: axis.start for name, axis in axes.items()}
    trials, prices = [], _collision_prices(scenario, at(best))

    def tried(point: Point) -> _Trial:
        trials.append(_try(scenario, penalty, effort, at(point), prices, rivals))
        return trials[-1]

    if scenario.has_deadlines:  # Raise the price first, which brings the drops near their limit.
        rises = [best | {"deadline price": rise} for rise in (0.2, 0.5, 1, 1.5, 2, 3)]
        best = max(rises, key=lambda point: tried(point).score)
    if scenario.has_extras:
        best = _leap(
            lambda point: _try(scenario, penalty, effort / 3, at(point), (), rivals), axes, best
        )
    # The charge for drops can end a search too soon, and a limit can move the collision prices.
    rounds = 1 + bool(scenario.has_deadlines or scenario.extra_limits)
    for _ in range(_MOST_REPLIES if manner == "replying" else rounds):
        if scenario.has_extras or manner == "replying":
            trials, prices = [], _collision_prices(scenario, at(best))
        if manner == "replying":
            rivals = [at(best).law(scenario)._replace(warm_prices=prices)]
        best = _maximise(scenario, tried, axes, best, round((30 + 7 * len(axes)) * effort**0.2))
        if manner == "replying":
            before, after = trials[0].score, tried(best).score
            if after - before < _NO_GAIN * abs(before) / effort**0.5:
                break
    else:
        if manner == "replying":
            caveat = "its constants had not settled: others may gain against them"
    if any(np.isclose(best[name], (axis.low, axis.high)).any() for name, axis in axes.items()):
        caveat = "the search for the constants ended at its edge: others may score more"
    constants, slopes, _, surcharges, _, softness, matches = at(best)
    found = Tuning(
        type(constants)(*(significant(value, 4) for value in constants)),
        tuple(tuple(significant(n, 3) for n in row) for row in slopes),
        surcharges=tuple(significant(value, 4) for value in surcharges),
        extra_prices=_extra_prices(scenario, trials),
        softness=tuple(tuple(significant(n, 3) for n in row) for row in softness),
        matches=matches,
    )
    return with_exploration(scenario, penalty, found, effort) if adaptive else found, caveat


def tuned_law(scenario: Scenario, penalty: float, effort: float, manner: Manner) -> ControlLaw:
    return warmed(
        scenario, search_tuning(scenario, penalty, effort, False, manner)[0].law(scenario)
    )


def field_laws(scenario: Scenario, penalty: float, effort: float = 1.0) -> dict[Manner, ControlLaw]:
    """Return the fixed field: the three controllers that all others are measured against."""
    manners: tuple[Manner, ...] = (
        ("blind", "matching", "replying") if scenario.operators > 1 else ()
    )
    return {manner: tuned_law(scenario, penalty, effort, manner) for manner in manners}


def field_of(scenario: Scenario, penalty: float) -> list[Controller]:
    """Return them as agents. A lone operator has none."""
    laws = field_laws(practice_scenario(scenario), penalty)
    return [Controller(scenario, law) for law in laws.values()]


@functools.lru_cache(maxsize=64)
def with_exploration(
    scenario: Scenario, penalty: float, tuning: Tuning, effort: float = 1.0
) -> Tuning:
    """Return the tuning for `AdaptivePMC`, with its best exploration."""
    if scenario.channel_kinds is None or scenario.reveal:
        return tuning._replace(exploration=0.0)
    tunings = (tuning._replace(exploration=exploration) for exploration in _EXPLORATIONS)
    prices = _collision_prices(scenario, tuning._replace(exploration=_USUAL_EXPLORATION))
    return max(tunings, key=lambda each: _try(scenario, penalty, effort, each, prices).score)


def _leap(tried: Callable[[Point], _Trial], axes: dict[str, Axis], best: Point) -> Point:
    """Take the best of the `LEAPS`, and up to two more while an extra limit is broken."""
    for _ in range(3):
        points = [best] + [
            best | {name: float(np.clip(best[name] + leap, axes[name].low, axes[name].high))}
            for name, leaps in LEAPS.items()
            if name in axes
            for leap in leaps
        ]
        merit, best = max(((tried(point).merit, point) for point in points), key=lambda p: p[0])
        if merit.slack == 0:
            break
    return best


def _maximise(
    scenario: Scenario,
    tried: Callable[[Point], _Trial],
    axes: dict[str, Axis],
    first: Point,
    trials: int,
) -> Point:
    """Search by Ragonneau and Zhang's COBYQA, which fits a quadratic to the scores so far."""
    _, steps, lowest, highest = np.transpose(list(axes.values()))
    start, found = np.array([first[name] for name in axes]), {}

    def point(moves: np.ndarray) -> Point:
        return dict(zip(axes, (start + steps * moves).tolist(), strict=True))

    def trial(moves: np.ndarray) -> _Trial:
        if (key := tuple(moves)) not in found:
            found[key] = tried(point(moves))
        return found[key]

    limits = scipy.optimize.NonlinearConstraint(lambda moves: trial(moves).ratios, -np.inf, 1)
    best = scipy.optimize.minimize(  # type: ignore[call-overload]  # The stubs lack these options.
        lambda moves: -trial(moves).score / price_scale(scenario),
        np.zeros(len(axes)),
        method="COBYQA",
        bounds=scipy.optimize.Bounds((lowest - start) / steps, (highest - start) / steps),
        constraints=[limits] if scenario.extra_limits else [],
        options={"maxfev": trials, "initial_tr_radius": 1.0, "final_tr_radius": 0.05},
    ).x
    return point(
        np.array(max(found, key=lambda at: found[at].merit)) if scenario.extra_limits else best
    )


def _extra_prices(scenario: Scenario, trials: list[_Trial]) -> tuple[float, ...]:
    """Return the multipliers of the extra limits: those that solve the dual, over the trials."""
    if not scenario.extra_limits:
        return ()
    limits, scores = Limits(scenario), np.array([trial.score for trial in trials])
    excesses = np.array([trial.ratios for trial in trials]) - 1
    dual = scipy.optimize.linprog(
        np.append(1, np.zeros(excesses.shape[1])),
        -np.column_stack([np.ones(len(trials)), excesses]),
        -scores,
        bounds=[(None, None)] + [(0, abs(scores).max())] * excesses.shape[1],
    )
    return tuple((np.asarray(dual.x)[1:] / limits.shares[limits.extras]).tolist())


def _collision_prices(scenario: Scenario, tuning: Tuning) -> tuple[float, ...]:
    return warmed(scenario, tuning.law(scenario)._replace(due_margin=None), 0.3).warm_prices


def _try(
    scenario: Scenario,
    penalty: float,
    effort: float,
    tuning: Tuning,
    warm_prices: tuple[float, ...] = (),
    rivals: Sequence[ControlLaw] = (),
) -> _Trial:
    """Play a short run, and settle at the `warm_prices` what it used above or below the limits."""
    if len(rivals) > 1:
        share = effort / len(rivals) ** 0.5
        each = [_try(scenario, penalty, share, tuning, warm_prices, [law]) for law in rivals]
        scores, backlogs, ratios = zip(*each, strict=True)
        return _Trial(float(np.mean(scores)), float(np.mean(backlogs)), np.max(ratios, 0))

    agent = Controller(scenario, tuning.law(scenario)._replace(warm_prices=warm_prices))
    others = [Controller(scenario, law) for law in rivals]
    run = Measurement.of_length(agent, scenario, constants_trial(scenario, effort), others)
    samples = run.samples(penalty)
    score = float((samples["score"] - run.unearned()).mean())
    if warm_prices:
        score -= (samples["expected_collision_ratio"].mean(0) - 1) * scenario.limits @ warm_prices
    if scenario.has_deadlines:  # The charge for too many drops soon outgrows what they could earn.
        excess = np.log(np.maximum(samples["drop_ratio"].mean(0), 1)).mean()
        score -= abs(score) * (1 - 1 / (1 + 0.1 * excess + 0.5 * excess**2))
    return _Trial(score, float(samples["backlog"].mean()), run.extra_ratios())
