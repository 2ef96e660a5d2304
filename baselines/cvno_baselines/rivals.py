"""The controllers that heed their rivals' prices."""

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from cvno_baselines.constants import Rows, Tuning
from cvno_baselines.controllers import ControlLaw, warmed
from cvno_baselines.placeholder import PlaceholderPMC, rewards_adapting
from cvno_baselines.search.tunings import Found, better_of, search_reply, search_tuning
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import ScenarioSource


class BestReplyPMC(PlaceholderPMC):
    """`PlaceholderPMC`, with the price that is best if the rivals repeat their last ones.

    It takes the same arguments. It is tuned against itself, until other constants gain nothing.
    """

    _manner = "replying"

    @classmethod
    def _search(cls, scenario: Scenario, penalty: float, effort: float) -> Found:
        return search_reply(scenario, penalty, effort)


class MatchingPMC(PlaceholderPMC):
    """`PlaceholderPMC`, which posts the lowest of the rivals' last prices.

    It goes no lower than its best reply, and no higher than it would alone. It takes the same
    arguments, and is tuned against itself for the joint score.
    """

    _manner = "matching"


FIELD = PlaceholderPMC, MatchingPMC, BestReplyPMC
"""The rivals against which all agents are measured."""


class ProfilingPMC(PlaceholderPMC):
    """A simple rule that tells the other three apart, and is tuned for its mean against them.

    A rival that has copied its last price in a tenth of the recent slots is taken to be matching.
    Otherwise one that stays 0.4 μ above it is taken to be blind, and any other to be replying. For
    each of these it has a *softness*: at 0 it posts its best reply, and at 1 what it would alone.
    The softness has a slope too, over the share by which the market's demand is under its mean.
    With hidden kinds or a trace, it also learns what `AdaptivePMC` does.

    Args:
        softness: A row of (softness, slope) for a blind, a matching and a replying rival. It goes
            with `constants`.
        exploration: As in `AdaptivePMC`. With hidden kinds or a trace it is tuned, or else 0.5.
            The other arguments are those of `PlaceholderPMC`.
    """

    _manner = "profiling"

    def __init__(
        self,
        env: ScenarioSource,
        backlog_penalty: float = 0.1,
        *,
        constants: Sequence[float] | None = None,
        softness: ArrayLike | None = None,
        exploration: float | None = None,
        slopes: ArrayLike | None = None,
        surcharges: ArrayLike | None = None,
        warm_start: bool | None = None,
    ) -> None:
        if (constants is None) != (softness is None):
            raise ValueError(
                "softness goes with constants: give both, or neither to have them tuned"
            )
        given = {"constants": constants, "slopes": slopes, "surcharges": surcharges}
        given |= {"softness": softness, "exploration": exploration}
        self._set_up(scenario_of(env), backlog_penalty, given, warm_start)

    @property
    def softness(self) -> Rows:
        """A row of (softness, slope) for a blind, a matching and a replying rival."""
        return self._tuning.softness

    @property
    def exploration(self) -> float | None:
        """How much it favours the channels that it is unsure of, or `None` if it learns none."""
        return self._tuning.exploration

    @classmethod
    def _search(cls, scenario: Scenario, penalty: float, effort: float) -> Found:
        """It contains `BestReplyPMC`, and is that wherever the search finds nothing better."""
        field = tuple(_tuned_law(rival, scenario, penalty, effort) for rival in FIELD)
        learns = rewards_adapting(scenario)
        own = search_tuning(scenario, penalty, effort, cls._manner, learns, field)
        reply = BestReplyPMC._search(scenario, penalty, effort)
        replying = replace(reply.tuning.as_profiling(), exploration=own.tuning.exploration)
        return better_of(scenario, penalty, effort, field, own, reply._replace(tuning=replying))

    def _completed(self, scenario: Scenario, penalty: float, given: Tuning) -> Tuning:
        if not given.softness:
            raise ValueError("softness must have a row for each of the three profiles")
        if given.exploration is None and rewards_adapting(scenario):
            return replace(given, exploration=0.5)
        return given


def _tuned_law(
    controller: type[PlaceholderPMC], scenario: Scenario, penalty: float, effort: float
) -> ControlLaw:
    return warmed(scenario, controller._search(scenario, penalty, effort).tuning.law(scenario))
