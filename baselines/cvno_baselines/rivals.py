"""The controllers that heed their rivals' prices."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from cvno_baselines.constants.meaning import rewards_adapting
from cvno_baselines.placeholder import PlaceholderPMC
from cvno_baselines.solver.rivalry import PROFILES, Softness
from cvno_gym import scenario_of
from cvno_gym.inner import Range, ScenarioSource, number_array


class BestReplyPMC(PlaceholderPMC):
    """`PlaceholderPMC`, with the price that is best if the rivals repeat their last ones.

    It takes the same arguments. It is tuned against itself, until other constants gain nothing.
    """

    _manner = "replying"


class MatchingPMC(PlaceholderPMC):
    """`PlaceholderPMC`, which posts the lowest of the rivals' last prices.

    It goes no lower than its best reply, and no higher than it would alone. It takes the same
    arguments, and is tuned against itself for the joint score.
    """

    _manner = "matching"


class ProfilingPMC(PlaceholderPMC):
    """A simple rule that tells the other three apart, and is tuned for its mean against them.

    A rival that has copied its last price in a tenth of the recent slots is taken to be matching.
    Otherwise one that stays 0.4 μ above it is taken to be blind, and any other to be replying. For
    each of these it has a *softness*: at 0 it posts its best reply, and at 1 what it would alone.
    The softness has a slope too, over the share by which the market's demand is under its mean.
    With hidden kinds or a trace, it also learns what `AdaptivePMC` does.

    Args:
        softness: A row of (softness, slope) for a blind, a matching and a replying rival. It goes
            with `constants`. The other arguments are those of `PlaceholderPMC`.
    """

    _manner = "profiling"

    def __init__(
        self,
        env: ScenarioSource,
        backlog_penalty: float = 0.1,
        *,
        constants: Sequence[float] | None = None,
        softness: ArrayLike | None = None,
        slopes: ArrayLike | None = None,
        surcharges: ArrayLike | None = None,
        warm_start: bool | None = None,
    ) -> None:
        scenario = scenario_of(env)
        if (constants is None) != (softness is None):
            raise ValueError(
                "softness goes with constants: give both, or neither to have them tuned"
            )
        learns = rewards_adapting(scenario)
        tuning = self._given_or_tuned(
            scenario, backlog_penalty, constants, slopes, surcharges, learns
        )
        if softness is not None:
            given = number_array("softness", softness, (len(PROFILES), 2), Range(-10, 10))
            tuning = tuning._replace(
                softness=tuple(map(tuple, given.tolist())), exploration=0.5 if learns else None
            )
        self._follow(scenario, tuning, backlog_penalty if constants is None else None, warm_start)

    @property
    def softness(self) -> Softness:
        """A row of (softness, slope) for a blind, a matching and a replying rival."""
        return self._tuning.softness
