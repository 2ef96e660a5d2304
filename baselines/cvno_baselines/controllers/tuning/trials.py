"""Short runs that score one tuning. Under the same conditions, all play the same worlds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvno_baselines.controllers.params import ControllerParams
from cvno_baselines.controllers.pmc import ControlLaw, Controller, warmed
from cvno_baselines.controllers.tuning.one_setting import Merit
from cvno_baselines.simulation.effort import constants_trial
from cvno_baselines.simulation.measurement import Measurement
from cvno_gym import Scenario

_FURTHER_WORLDS = 10_000  # seeds between blocks of worlds


class Trial(NamedTuple):
    earned: float
    """The score, without what a growing queue has paid."""
    charge: float
    """For too many drops."""
    backlog: float
    revenue: float
    admitted: float
    drops: np.ndarray
    """The ratio of each drop limit."""
    ratios: np.ndarray
    """That of each extra limit."""
    allowed: np.ndarray
    """What each of those has allowed per slot."""

    @property
    def score(self) -> float:
        return self.earned - self.charge


class TrialConfig(NamedTuple):
    """All that a trial depends on, besides the tuning."""

    scenario: Scenario
    penalty: float
    effort: float
    rivals: Sequence[ControlLaw] = ()
    """Each is played in turn. Without any, several operators all play the tuning."""
    collision_prices: tuple[float, ...] = ()
    """The run starts at these, and settles at them what it used above or below the limits."""
    worlds: int = 0
    """Which block of the tuning seeds is played."""

    def calibrated_for(self, params: ControllerParams) -> "TrialConfig":
        """Return them with the collision prices at which this tuning about keeps the limits."""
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
    """Return about what a small excess of drops earns, and far more than a large one does."""
    excess = np.log(np.maximum(ratios, 1)).mean()
    return abs(score) * (1 - 1 / (1 + 0.1 * excess + 0.5 * excess**2))


def _against_each(config: TrialConfig, law: ControlLaw) -> Trial:
    """Return the mean of each figure, but the worst use of each limit."""
    effort = config.effort / len(config.rivals) ** 0.5
    trials = [
        try_law(config._replace(effort=effort, rivals=[rival]), law) for rival in config.rivals
    ]
    figures = {name: [getattr(trial, name) for trial in trials] for name in Trial._fields}
    worst = {name: np.max(figures.pop(name), 0) for name in ("drops", "ratios")}
    return Trial(**{name: np.mean(each, 0) for name, each in figures.items()}, **worst)
