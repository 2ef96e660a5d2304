"""`PlaceholderPMC`, the best controller without a network, and `AdaptivePMC`, which learns too."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from cvno_baselines.constants import AllConstants, Manner, Rows, Tuning
from cvno_baselines.controllers import Controller, PMCPlus, warmed
from cvno_baselines.measuring.seeds import practice_scenario
from cvno_baselines.search.tunings import Found, search_tuning, with_exploration
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import NON_NEGATIVE, ScenarioSource, doing


class PlaceholderPMC(PMCPlus):
    """The controller to beat: a tuned PMC, named after Neely's place-holder backlog.

    It is `PMCPlus` at the prices Q/V + a for admitting a packet, and Q/V + s for serving one.
    Service is worth at most (Q/V + s)·Q·2ᵏ. The offsets are the place-holders: they let a short
    queue carry the price of a long one. Pass `state` back to `predict`.

    Areas with a deadline have a V′, a′ and s′ of their own. An expired packet costs its refund and
    μ, which is the place-holder d plus 0.004·q_max·Y. That much is paid for rate, up to 2ᵐ
    times the packets that are due, and a share of μ is added to both of the area's prices.
    Drops come in bursts, so both prices there also bend upwards with the queue, and that of
    admission follows the state of the market.

    Where demand changes in a way that it can see, V, a, s and k follow it by their `slopes`.

    It does not see the functions of `extra_costs` and `extra_limits`. It is tuned under them, and
    then also charges itself a surcharge per sensed and per leased channel. With an `energy_price`,
    it tunes a surcharge on that too.

    It is blind to any rivals. Among them it is tuned in play against itself, as a cartel would be.

    Args:
        backlog_penalty: The c that it tunes its constants for, on the tuning seeds, once per
            scenario and c. That takes 10 seconds, or a few minutes with hidden kinds or deadlines.
            Later processes find the result in the cache.
        constants: (V, a, s, k), or with deadlines (V, a, s, k, V′, a′, s′, m, d), to skip tuning.
        slopes: Go with `constants`, and are 0 by default. A row for each of log₂ V, a, s and k
            gives its change with the size of demand, with its reach, and with their product.
        surcharges: Go with `constants` too: the money per sensed and per leased channel, and with
            an `energy_price` per unit of power.
        bursts: Likewise, with deadlines: (knee, above, below, by_market, pace, haste). The price of
            admission rises by `above` for each queued packet over the `knee`, by `below` for each
            under it, and by `by_market` times the share by which the market's demand is under its
            mean. That of service rises by `haste` for each packet per slot that the queue needs
            beyond the `pace`, to meet its deadlines.
        warm_start: Start the limits' prices where they just keep the limits, and not at 0. It is
            the default unless `constants` are given.

    Attributes:
        backlog_penalty: The c that it was tuned for, or `None` if it was given its constants.
    """

    _manner: ClassVar[Manner] = "blind"

    def __init__(
        self,
        env: ScenarioSource,
        backlog_penalty: float = 0.1,
        *,
        constants: Sequence[float] | None = None,
        slopes: ArrayLike | None = None,
        surcharges: ArrayLike | None = None,
        bursts: ArrayLike | None = None,
        warm_start: bool | None = None,
    ) -> None:
        given = {"constants": constants, "slopes": slopes, "surcharges": surcharges}
        given["bursts"] = bursts
        self._set_up(scenario_of(env), backlog_penalty, given, warm_start)

    @property
    def constants(self) -> AllConstants:
        """(V, a, s, k), and with deadlines five more."""
        return self._tuning.constants

    @property
    def slopes(self) -> Rows:
        """They are empty where it sees no change in demand."""
        return self._tuning.slopes

    @property
    def surcharges(self) -> tuple[float, ...]:
        """Per sensed channel, leased channel and unit of power, as far as the scenario has any."""
        return self._tuning.surcharges

    @property
    def bursts(self) -> tuple[float, ...]:
        """(knee, above, below, by_market, pace, haste). They are empty without deadlines."""
        return self._tuning.bursts or ()

    @classmethod
    def _search(cls, scenario: Scenario, penalty: float, effort: float) -> Found:
        """Tune this controller. Everything that needs a tuned one comes here."""
        return search_tuning(scenario, penalty, effort, cls._manner, False)

    def _completed(self, scenario: Scenario, penalty: float, given: Tuning) -> Tuning:
        """Fill in what a user may leave out beside the constants."""
        return given

    def _set_up(
        self, scenario: Scenario, penalty: float, given: dict[str, Any], warm_start: bool | None
    ) -> None:
        penalty = NON_NEGATIVE.number("backlog_penalty", penalty)
        if self._manner != "blind" and scenario.operators == 1:
            raise ValueError(
                f"{type(self).__name__} needs a scenario with rivals, such as 'duopoly'"
            )
        practice, tunes = practice_scenario(scenario), given["constants"] is None
        if tunes:
            given = self._tuned_keywords(practice, penalty, given)
        tuning = Tuning.checked(scenario, self._manner, given)
        self._tuning = self._completed(practice, penalty, tuning)
        self.backlog_penalty = penalty if tunes else None
        if warm_start is None:
            warm_start = tunes
        self._keywords = self._tuning.keywords() | {"warm_start": warm_start}
        law = self._tuning.law(scenario)
        Controller.__init__(self, scenario, warmed(practice, law) if warm_start else law)

    def _tuned_keywords(
        self, scenario: Scenario, penalty: float, given: dict[str, Any]
    ) -> dict[str, Any]:
        chosen = {name: value for name, value in given.items() if value is not None}
        for name in sorted(chosen.keys() - {"exploration"}):
            raise ValueError(
                f"{name} and constants go together: give both, or neither to have them tuned"
            )
        with doing(f"tuning {type(self).__name__}"):
            found = self._search(scenario, penalty, 1.0)
        if found.caveat:
            warnings.warn(found.caveat, stacklevel=4)
        return found.tuning.keywords() | chosen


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
        slopes: ArrayLike | None = None,
        surcharges: ArrayLike | None = None,
        bursts: ArrayLike | None = None,
        warm_start: bool | None = None,
    ) -> None:
        given = {"constants": constants, "slopes": slopes, "surcharges": surcharges}
        given |= {"bursts": bursts, "exploration": exploration}
        self._set_up(scenario_of(env), backlog_penalty, given, warm_start)

    @property
    def exploration(self) -> float:
        """How much it favours the channels that it is unsure of."""
        return float(self._control.exploration)

    @classmethod
    def _search(cls, scenario: Scenario, penalty: float, effort: float) -> Found:
        if scenario.hidden:
            return search_tuning(scenario, penalty, effort, cls._manner, True)
        found = super()._search(scenario, penalty, effort)
        return found._replace(tuning=with_exploration(scenario, penalty, effort, found.tuning))

    def _completed(self, scenario: Scenario, penalty: float, given: Tuning) -> Tuning:
        if given.exploration is None:
            return with_exploration(scenario, penalty, 1.0, given)
        return given


def rewards_adapting(scenario: Scenario) -> bool:
    """Say whether a controller gains by not trusting the scenario's probabilities."""
    return scenario.hidden or scenario.trace is not None
