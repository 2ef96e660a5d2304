"""Tuning under drop limits, by an evolution strategy.

Drops come in rare bursts, so one trial says little about them, and a search that trusts each trial
fits noise. The evolution strategy moves by the ranks of many short trials, on new seeds in each
generation. Each limit has a multiplier that follows its excess, as in an augmented Lagrangian.
The `cma` package scores no more on these trials, and takes as long.
"""

import math

import numpy as np

from cvno_baselines.controllers.axes import SearchPoint
from cvno_baselines.controllers.tuning.climb import STILL_GAINING, Climb, least_gain
from cvno_baselines.controllers.tuning.space import Space
from cvno_baselines.controllers.tuning.trials import Trial, TrialConfig, try_params
from cvno_baselines.solver.limit_targets import POPULATION_DROP_AIM

_GENERATIONS, _POPULATION = 36, 24
_TRIAL_EFFORT = 1 / 3
# The first standard deviation, in each axis's first steps, and a generation's weight in its update.
_FIRST_SPREAD, _SPREAD_RATE = 0.6, 0.2
_STIFFNESS = 0.4
"""The penalty's weight: a ratio r over 1 costs _STIFFNESS/2 × (log r)² of the revenue."""
_MULTIPLIER_RATE = 0.3
_LEAST_GAINS = 15  # The luck of drops makes a trial's score so many times as noisy as without them.
_LEAST_RATIO = 0.02  # keeps the logarithm of a ratio finite


def evolve(config: TrialConfig, space: Space, starts: list[SearchPoint]) -> Climb:
    """Search for the best point within the drop limits and extra limits, from the best start.

    The result is the mean of the population's centre over the last fifth of the generations.
    """
    axes, rng = space.axes, np.random.default_rng(0)
    lowest = np.array([axis.low for axis in axes.values()])
    highest = np.array([axis.high for axis in axes.values()])
    spread = _FIRST_SPREAD * np.array([axis.first_step for axis in axes.values()])
    weights = np.log(_POPULATION / 2 + 0.5) - np.log(np.arange(1, _POPULATION // 2 + 1))
    weights /= weights.sum()

    def point(values: np.ndarray) -> SearchPoint:
        return dict(zip(axes, values.tolist(), strict=True))

    trials = [try_params(config, space.params_at(start)) for start in starts]
    unit = max(trial.revenue for trial in trials)
    multipliers = np.full(len(_ratios(trials[0])), 0.05)

    def fitness(trial: Trial) -> float:
        excess = np.maximum(np.log(_ratios(trial)) + multipliers / _STIFFNESS, 0)
        charge = unit * _STIFFNESS / 2 * float(excess @ excess)
        return trial.uncharged_score(config.penalty) - charge

    first = starts[int(np.argmax([*map(fitness, trials)]))]
    centres = [np.array([first[name] for name in axes])]

    for generation in range(round(_GENERATIONS * config.effort**0.2)):
        brief = config._replace(effort=_TRIAL_EFFORT * config.effort, seed_block=2 + generation)
        moves = rng.standard_normal((_POPULATION // 2, len(axes)))
        members = np.clip(centres[-1] + spread * np.vstack([moves, -moves]), lowest, highest)
        trials = [try_params(brief, space.params_at(point(member))) for member in members]
        order = np.argsort([-fitness(trial) for trial in trials], kind="stable")
        parents = order[: len(weights)]
        variance = weights @ (members[parents] - centres[-1]) ** 2
        spread = np.sqrt((1 - _SPREAD_RATE) * spread**2 + _SPREAD_RATE * variance)
        centres.append(weights @ members[parents])
        excess = np.log(np.mean([_ratios(trial) for trial in trials], 0))
        multipliers = np.maximum(
            multipliers + _MULTIPLIER_RATE * _STIFFNESS * excess.clip(-1, 1), 0
        )
    fifth = math.ceil(len(centres) / 5)
    last, earlier = (
        point(np.mean(centres[-fifth:], 0)),
        point(np.mean(centres[-2 * fifth : -fifth], 0)),
    )
    after, before = (config.merit_of(space.params_at(each)).score for each in (last, earlier))
    is_gaining = after - before > _LEAST_GAINS * least_gain(before, config.effort)
    return Climb(last, trials, STILL_GAINING if is_gaining else None)


def _ratios(trial: Trial) -> np.ndarray:
    return np.append(trial.drops / POPULATION_DROP_AIM, trial.ratios).clip(_LEAST_RATIO)
