"""Short runs that score a controller's parameters. Trials with one config share their seeds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvno_baselines.controllers.params import ControllerParams
from cvno_baselines.controllers.pmc import ControlLaw, Controller, warmed
from cvno_baselines.controllers.tuning.one_setting import Merit
from cvno_baselines.simulation.effort import constants_trial
from cvno_baselines.simulation.measurement import Measurement
from cvno_gym import Scenario

_FURTHER_WORLDS = 10_000  # the distance between blocks of tuning seeds


class Trial(NamedTuple):
    """The means of one short run of a controller on the tuning seeds."""

    earned: float
    """The score less what a growing queue has paid, with collisions settled by multipliers."""
    charge: float
    """The penalty for exceeding the drop limits."""
    backlog: float
    revenue: float
    admitted: float
    drops: np.ndarray
    """The ratio of use to limit for each drop limit."""
    ratios: np.ndarray
    """The ratio of use to limit for each extra limit."""
    allowed: np.ndarray
    """The use per slot that each extra limit has allowed."""

    @property
    def score(self) -> float:
        return self.earned - self.charge


class TrialConfig(NamedTuple):
    """Everything that a trial depends on, besides the controller's parameters."""

    scenario: Scenario
    penalty: float
    effort: float
    rivals: Sequence[ControlLaw] = ()
    """The rivals, each played in turn. Without any, every operator plays the tried parameters."""
    collision_prices: tuple[float, ...] = ()
    """The collision multipliers that a trial starts with.

    At these multipliers, the score is also charged for expected collisions above the limits, and
    credited for any room below them.
    """
    worlds: int = 0
    """The index of the block of tuning seeds that is played."""

    def calibrated_for(self, params: ControllerParams) -> "TrialConfig":
        """Return this config with collision multipliers at which `params` about keep the limits."""
        law = params.law(self.scenario)._replace(due_margin=None)
        return self._replace(collision_prices=warmed(self.scenario, law, 0.3).warm_multipliers)

    def merit_of(self, trial: Trial) -> Merit:
        return Merit.of(self.scenario, self.penalty, trial.score, trial.ratios)

    def law_of(self, params: ControllerParams) -> ControlLaw:
        return params.law(self.scenario)._replace(warm_multipliers=self.collision_prices)


def try_params(config: TrialConfig, params: ControllerParams) -> Trial:
    return try_law(config, config.law_of(params))


def try_law(config: TrialConfig, law: ControlLaw) -> Trial:
    if len(config.rivals) > 1:
        return _against_each(config, law)
    scenario, multipliers = config.scenario, config.collision_prices
    agent = Controller(scenario, law)
    rivals = [Controller(scenario, rival) for rival in config.rivals]
    length = constants_trial(scenario, config.effort)
    length = length._replace(first_seed=length.first_seed + _FURTHER_WORLDS * config.worlds)
    run = Measurement.of_length(agent, scenario, length, rivals)
    samples = run.samples(config.penalty)
    score = float((samples["score"] - run.unearned()).mean())
    if multipliers:
        score -= (samples["expected_collision_ratio"].mean(0) - 1) * scenario.limits @ multipliers
    charge, drops = 0.0, np.zeros(0)
    if scenario.has_deadlines:
        drops = samples["drop_ratio"].mean(0)
        charge = charge_for_drops(score, drops)
    return Trial(
        earned=score,
        charge=charge,
        backlog=float(samples["backlog"].mean()),
        revenue=float(samples["revenue"].mean()),
        admitted=run.admitted(),
        drops=drops,
        ratios=run.extra_ratios(),
        allowed=run.extra_allowed(),
    )


def charge_for_drops(score: float, ratios: np.ndarray) -> float:
    """Return the penalty for drop ratios above 1.

    The penalty is about what a small excess of drops earns, and far more than a large excess earns.
    """
    excess = np.log(np.maximum(ratios, 1)).mean()
    return abs(score) * (1 - 1 / (1 + 0.1 * excess + 0.5 * excess**2))


def _against_each(config: TrialConfig, law: ControlLaw) -> Trial:
    """Play each rival in turn, and return the mean of each figure but each limit's worst ratio."""
    effort = config.effort / len(config.rivals) ** 0.5
    trials = [
        try_law(config._replace(effort=effort, rivals=[rival]), law) for rival in config.rivals
    ]
    figures = {name: [getattr(trial, name) for trial in trials] for name in Trial._fields}
    worst = {name: np.max(figures.pop(name), 0) for name in ("drops", "ratios")}
    return Trial(**{name: np.mean(each, 0) for name, each in figures.items()}, **worst)
