"""Short runs on the tuning seeds, each of which scores one candidate of a search."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvno_baselines.agent import Agent
from cvno_baselines.controllers.law import ControlLaw, Controller, warmed
from cvno_baselines.controllers.params import ControllerParams
from cvno_baselines.controllers.simple import FixedPrice
from cvno_baselines.controllers.tuning.objective import Merit, charge_for_drops
from cvno_baselines.simulation.cache import disk_cached
from cvno_baselines.simulation.effort import (
    ROUGH,
    can_be_short,
    constants_trial,
    price_trial,
)
from cvno_baselines.simulation.lengths import Lengths
from cvno_baselines.simulation.measurement import Measurement, score_of
from cvno_baselines.simulation.units import price_scale
from cvno_baselines.solver.limit_targets import DROP_AIM
from cvno_gym import Scenario

_SEEDS_BETWEEN_BLOCKS = 10_000


class Trial(NamedTuple):
    """The means per slot of one short run."""

    earned: float
    """The profit less what a growing queue has paid, with collisions settled at their price."""
    backlog: float
    delay: float
    revenue: float
    admitted: float
    drops: np.ndarray
    """The ratio of each drop limit, if the agent heeds deadlines."""
    ratios: np.ndarray
    """The ratio of each limit that nothing enforces: extra limits, then unheeded drop limits."""
    allowed: np.ndarray
    """The use that each extra limit has allowed."""

    def uncharged_score(self, penalty: float) -> float:
        """Return the score before any charge for drops."""
        return score_of(self.earned, self.backlog, penalty)

    def score(self, penalty: float) -> float:
        score = self.uncharged_score(penalty)
        return score - charge_for_drops(score, self.drops)

    def merit(self, scenario: Scenario, penalty: float) -> Merit:
        if not len(self.ratios):
            return Merit(0.0, self.score(penalty))
        return Merit.of(self.score(penalty), self.ratios, idle_score(scenario, penalty))


def play_trial(
    agent: Agent, scenario: Scenario, length: Lengths, rivals: Sequence[Agent] = ()
) -> Trial:
    """Measure a candidate. A warm controller's collisions are settled at its multipliers."""
    run = Measurement.of_length(agent, scenario, length, rivals)
    # The most that a growing backlog has paid is taken off, since those packets were not served.
    samples = run.samples(0) | {"unearned": price_scale(scenario) * run.backlog_growth()}
    means = {name: rows.mean(0) for name, rows in samples.items()}
    law = agent._law if isinstance(agent, Controller) else None
    earned = means["profit"] - means["unearned"]
    if law and law.warm_multipliers:
        excess = (means["expected_collision_ratio"] - 1) * scenario.limits
        earned -= excess @ law.warm_multipliers[: scenario.sensing_channels]
    drops, ratios = means.get("drop_ratio", np.zeros(0)), run.extra_ratios()
    if law is None or law.due_margin is None:
        drops, ratios = np.zeros(0), np.append(ratios, drops / DROP_AIM)
    return Trial(
        earned=float(earned),
        backlog=float(means["backlog"]),
        delay=float(means["delay"]),
        revenue=float(means["revenue"]),
        admitted=run.admitted(),
        drops=drops,
        ratios=ratios,
        allowed=run.extra_allowed(),
    )


def idle_score(scenario: Scenario, penalty: float) -> float:
    """Return the score of selling as little as possible, which only extra costs make negative."""
    return _idle_trial(scenario).score(penalty)


@disk_cached
def _idle_trial(scenario: Scenario) -> Trial:
    idle = FixedPrice(scenario, scenario.max_price)
    return play_trial(idle, scenario, price_trial(scenario, ROUGH))


class TrialConfig(NamedTuple):
    """Everything that a trial of a controller's parameters depends on, besides those parameters.

    Trials with the same config play the same seeds.
    """

    scenario: Scenario
    penalty: float
    effort: float
    short: bool
    """Whether control variates may stand in for most of the slots."""
    rivals: Sequence[ControlLaw] = ()
    """The rivals, each played in turn. Without any, every operator plays the tried parameters."""
    multipliers: tuple[float, ...] = ()
    """The collision multipliers that a trial starts with."""
    seed_block: int = 0
    """The index of the block of tuning seeds that is played."""

    @classmethod
    def of(
        cls, scenario: Scenario, penalty: float, effort: float, rivals: Sequence[ControlLaw] = ()
    ) -> "TrialConfig":
        return cls(scenario, penalty, effort, can_be_short(scenario), rivals)

    def calibrated_for(self, params: ControllerParams) -> "TrialConfig":
        """Return this config with collision multipliers at which `params` about keep the limits."""
        law = params.law(self.scenario)._replace(due_margin=None)
        return self._replace(multipliers=warmed(self.scenario, law, 0.3).warm_multipliers)

    def merit_of(self, params: ControllerParams) -> Merit:
        return try_params(self, params).merit(self.scenario, self.penalty)

    def law_of(self, params: ControllerParams) -> ControlLaw:
        return params.law(self.scenario)._replace(warm_multipliers=self.multipliers)


def try_params(config: TrialConfig, params: ControllerParams) -> Trial:
    return try_law(config, config.law_of(params))


def try_law(config: TrialConfig, law: ControlLaw) -> Trial:
    if len(config.rivals) > 1:
        return _against_each(config, law)
    scenario = config.scenario
    length = constants_trial(scenario, config.effort, config.short)
    length = length.shifted(_SEEDS_BETWEEN_BLOCKS * config.seed_block)
    rivals = [Controller(scenario, rival) for rival in config.rivals]
    return play_trial(Controller(scenario, law), scenario, length, rivals)


def _against_each(config: TrialConfig, law: ControlLaw) -> Trial:
    """Play each rival in turn, and return the mean of each figure but each limit's worst ratio."""
    effort = config.effort / len(config.rivals) ** 0.5
    trials = [
        try_law(config._replace(effort=effort, rivals=[rival]), law) for rival in config.rivals
    ]
    figures = {name: [getattr(trial, name) for trial in trials] for name in Trial._fields}
    worst = {name: np.max(figures.pop(name), 0) for name in ("drops", "ratios")}
    return Trial(**{name: np.mean(each, 0) for name, each in figures.items()}, **worst)
