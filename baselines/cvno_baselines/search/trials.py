"""Short runs that score one tuning. All of them play the same worlds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvno_baselines.constants import Tuning
from cvno_baselines.controllers import ControlLaw, Controller, warmed
from cvno_baselines.measuring.effort import constants_trial
from cvno_baselines.measuring.measurement import Measurement
from cvno_baselines.tuning import Merit
from cvno_gym import Scenario


class Trial(NamedTuple):
    score: float
    """Without what a growing queue or too many drops earn."""
    backlog: float
    ratios: np.ndarray
    """Of each extra limit."""


class Conditions(NamedTuple):
    """All that a trial depends on, besides the tuning."""

    scenario: Scenario
    penalty: float
    effort: float
    rivals: Sequence[ControlLaw] = ()
    """Each is played in turn. Without any, several operators all play the tuning."""
    collision_prices: tuple[float, ...] = ()
    """The run starts at these, and settles at them what it used above or below the limits."""

    def priced_for(self, tuning: Tuning) -> "Conditions":
        """Return them with the collision prices at which this tuning about keeps the limits."""
        law = tuning.law(self.scenario)._replace(due_margin=None)
        return self._replace(collision_prices=warmed(self.scenario, law, 0.3).warm_prices)

    def merit_of(self, trial: Trial) -> Merit:
        return Merit.of(self.scenario, self.penalty, trial.score, trial.ratios)

    def law_of(self, tuning: Tuning) -> ControlLaw:
        return tuning.law(self.scenario)._replace(warm_prices=self.collision_prices)


def try_tuning(conditions: Conditions, tuning: Tuning) -> Trial:
    if len(conditions.rivals) > 1:
        return _against_each(conditions, tuning)
    scenario, prices = conditions.scenario, conditions.collision_prices
    agent = Controller(scenario, conditions.law_of(tuning))
    rivals = [Controller(scenario, law) for law in conditions.rivals]
    length = constants_trial(scenario, conditions.effort)
    run = Measurement.of_length(agent, scenario, length, rivals)
    samples = run.samples(conditions.penalty)
    score = float((samples["score"] - run.unearned()).mean())
    if prices:
        score -= (samples["expected_collision_ratio"].mean(0) - 1) * scenario.limits @ prices
    if scenario.has_deadlines:  # The charge for too many drops soon outgrows what they could earn.
        excess = np.log(np.maximum(samples["drop_ratio"].mean(0), 1)).mean()
        score -= abs(score) * (1 - 1 / (1 + 0.1 * excess + 0.5 * excess**2))
    return Trial(score, float(samples["backlog"].mean()), run.extra_ratios())


def _against_each(conditions: Conditions, tuning: Tuning) -> Trial:
    """Return the mean score, with the worst use of each limit."""
    effort = conditions.effort / len(conditions.rivals) ** 0.5
    trials = [
        try_tuning(conditions._replace(effort=effort, rivals=[rival]), tuning)
        for rival in conditions.rivals
    ]
    return Trial(
        score=float(np.mean([trial.score for trial in trials])),
        backlog=float(np.mean([trial.backlog for trial in trials])),
        ratios=np.max([trial.ratios for trial in trials], 0),
    )
