"""`PlaceholderPMC`, the best controller without a network, and `AdaptivePMC`, which learns too."""

import warnings
from collections.abc import Sequence

from cvno_baselines.constants.meaning import AllConstants, checked_constants, law_of
from cvno_baselines.constants.search import search_constants, tuned_exploration
from cvno_baselines.controllers import Controller, PMCPlus
from cvno_baselines.measuring.seeds import practice_scenario
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import NON_NEGATIVE, PROBABILITY, ScenarioSource


class PlaceholderPMC(PMCPlus):
    """`PMCPlus` at the prices Q/V + a for admitting a packet, and Q/V + s for serving one.

    Service is worth at most (Q/V + s)·Q·2ᵏ. The offsets play the part of Neely's place-holder
    backlog: they let a short queue carry the price of a long one. Pass `state` back to `predict`.

    Areas with a deadline have a V′, a′ and s′ of their own. An expired packet costs its refund and
    μ, which is the place-holder d plus a share of the debt Y. That much is paid for rate, up to 2ᵐ
    times the packets that are due, and a share of μ is added to both of the area's prices.

    Args:
        backlog_penalty: The c that it tunes its constants for, on the tuning seeds. That takes
            about 15 seconds, 40 with hidden kinds or 90 with deadlines, once per scenario and c.
        constants: (V, a, s, k), or with deadlines (V, a, s, k, V′, a′, s′, m, d), to skip tuning.

    Attributes:
        backlog_penalty: The c that it was tuned for, or `None` if it was given its constants.
    """

    def __init__(
        self,
        env: ScenarioSource,
        backlog_penalty: float = 0.1,
        *,
        constants: Sequence[float] | None = None,
    ) -> None:
        scenario = scenario_of(env)
        self._constants = _given_or_tuned(scenario, backlog_penalty, constants, adaptive=False)
        self.backlog_penalty = backlog_penalty if constants is None else None
        Controller.__init__(self, scenario, law_of(scenario, self._constants, None))

    @property
    def constants(self) -> AllConstants:
        return self._constants


class AdaptivePMC(PlaceholderPMC):
    """`PlaceholderPMC`, to which the scenario's idle probabilities are only a first guess.

    Where previous states are observed, it estimates each channel's transitions from the last
    hundred or so, and its collision prices follow the risk that it really ran. Elsewhere it learns
    from its collisions, which is slower. All of that is its `state`, so each episode learns alone.

    With hidden kinds, it prices and senses by the beliefs of an exact Bayes filter. Its collision
    prices follow the feedback alone, so it keeps the limits even where no kind is the true one.

    Args:
        exploration: From 0 to 1. A hidden channel that is idle with the chance b counts as if that
            were b + `exploration`·b·(1 − b). By default it is tuned too.
    """

    def __init__(
        self,
        env: ScenarioSource,
        backlog_penalty: float = 0.1,
        *,
        constants: Sequence[float] | None = None,
        exploration: float | None = None,
    ) -> None:
        scenario = scenario_of(env)
        self._constants = _given_or_tuned(scenario, backlog_penalty, constants, scenario.hidden)
        self.backlog_penalty = backlog_penalty if constants is None else None
        if exploration is None:
            practice = practice_scenario(scenario)
            exploration = tuned_exploration(practice, backlog_penalty, self._constants)
        exploration = PROBABILITY.number("exploration", exploration)
        Controller.__init__(self, scenario, law_of(scenario, self._constants, exploration))

    @property
    def exploration(self) -> float:
        return float(self._control.exploration)


def _given_or_tuned(
    scenario: Scenario, penalty: float, given: Sequence[float] | None, adaptive: bool
) -> AllConstants:
    penalty = NON_NEGATIVE.number("backlog_penalty", penalty)
    if given is not None:
        return checked_constants(scenario, given)
    constants, caveat = search_constants(practice_scenario(scenario), penalty, 1.0, adaptive)
    if caveat:
        warnings.warn(caveat, stacklevel=3)
    return constants
