"""`PlaceholderPMC`, the best controller without a neural network, and its form `AdaptivePMC`."""

import warnings
from dataclasses import KW_ONLY, InitVar, dataclass, fields
from typing import Any, ClassVar, TypeAlias

import numpy as np

from cvno_baselines.controllers.law import Controller, warmed
from cvno_baselines.controllers.params import PARAMETERS, ControllerParams
from cvno_baselines.controllers.pricing_rules import BLIND, PricingRule
from cvno_baselines.controllers.tuning.equilibria import search_equilibrium
from cvno_baselines.controllers.tuning.searches import SearchResult, search_params, with_exploration
from cvno_baselines.controllers.tuning.standard import shipped_keywords
from cvno_baselines.environment import backlog_penalty_for
from cvno_baselines.simulation.limits import Limits
from cvno_baselines.simulation.seeds import training_scenario
from cvno_gym import Scenario, scenario_of
from cvno_gym.presets import ScenarioSource
from cvno_gym.system.progress import show_progress

Numbers: TypeAlias = Any
"""A keyword that takes an array-like or `None`, and whose attribute then holds tuples."""

_GOES_WITH_CONSTANTS = "and constants go together: give both, or neither to have them tuned"


@dataclass(eq=False, repr=False)
class PlaceholderPMC(Controller):
    """The controller to beat: a tuned PMC, named after Neely's place-holder backlog.

    It is `PMCPlus` at the shadow prices Q/V + a for admitting a packet, and Q/V + s for serving
    one. Service is worth at most (Q/V + s)·Q·2ᵏ. The offsets a and s are the place-holders: they
    give a short queue the shadow prices of a long one. Pass `state` back to `predict`.

    Areas with a deadline have a V′, a′ and s′ of their own. An expired packet costs its refund and
    the drop multiplier μ, which is the place-holder d plus 0.004·q_max·Y. The controller pays that
    much for rate, up to 2ᵐ times the packets that are due, and adds a share of μ to both of the
    area's shadow prices. Drops come in bursts, so both also bend upwards with the queue, and the
    shadow price of admission follows the state of the market.

    Where the controller can see demand change, V, a, s and k follow demand by their `slopes`. The
    *size* of demand is log₂((f + 0.1)/1.1), where f is the present demand ÷ the usual one. Its
    *reach* is 6 × (the highest price that users are believed to pay ÷ its mean − 1).

    The controller does not see the functions of `extra_costs` and `extra_limits`. It is tuned under
    them, and then also charges itself a surcharge per sensed and per leased channel. With an
    `energy_price`, it tunes a surcharge on power too.

    It ignores any rivals. Among rivals it is tuned in self-play, for the joint score of a cartel.

    Each keyword is also an attribute, with the value that was given or tuned. `slopes`,
    `surcharges` and `bursts` are empty if there are none. To change one, make a new controller.

    Args:
        backlog_penalty: The c that the constants are tuned for, on the tuning seeds, once per
            scenario and c. Tuning takes 10 seconds, or minutes with hidden kinds or deadlines.
            Later processes find the result in the cache. By default c is the environment's, or if
            that is 0, then 0.1.
        constants: (V, a, s, k), or with deadlines (V, a, s, k, V′, a′, s′, m, d), to skip tuning.
        slopes: Go with `constants`, and are 0 by default. A row for each of log₂ V, a, s and k
            gives its change with the size of demand, with its reach, and with their product.
        surcharges: Go with `constants` too: the money per sensed and per leased channel, and with
            an `energy_price` per unit of power.
        bursts: Go with `constants`, under deadlines: (knee, above, below, by_market, pace, haste).
            The shadow price of admission rises by `above` for each queued packet over the `knee`,
            by `below` for each under it, and by `by_market` times the share by which the market's
            demand is under its mean. The shadow price of service rises by `haste` for each packet
            per slot that the queue needs beyond the `pace`, to meet its deadlines.
        warm_start: Start the limits' multipliers where they just keep the limits, and not at 0.
            This is the default unless `constants` are given.

    Attributes:
        backlog_penalty: The c that the constants were tuned for, or `None` if they were given.
    """

    env: InitVar[ScenarioSource]
    backlog_penalty: float | None = None
    _: KW_ONLY
    constants: Numbers = None
    slopes: Numbers = None
    surcharges: Numbers = None
    bursts: Numbers = None
    warm_start: bool | None = None

    _rule: ClassVar[PricingRule] = BLIND

    def __post_init__(self, env: ScenarioSource) -> None:
        scenario, penalty = scenario_of(env), backlog_penalty_for(env, self.backlog_penalty)
        if self._rule != BLIND and scenario.operators == 1:
            raise ValueError(
                f"{type(self).__name__} needs a scenario with rivals, such as 'duopoly'"
            )
        training, tunes = training_scenario(scenario), self.constants is None
        names = [field.name for field in fields(self) if field.name in PARAMETERS]
        given = {name: getattr(self, name) for name in names}
        if tunes:
            given = self._tuned_keywords(training, penalty, given)
        params = ControllerParams.checked(scenario, self._rule, given)
        if (needed := self._rule.needs) and not getattr(params, needed):
            raise ValueError(f"{needed} {_GOES_WITH_CONSTANTS}")
        self._params = self._completed(training, penalty, params)

        for name in names:
            setattr(self, name, getattr(self._params, name))
        self.backlog_penalty = penalty if tunes else None
        if self.warm_start is None:
            self.warm_start = tunes
        self._keywords = self._params.keywords() | {"warm_start": self.warm_start}
        law = self._params.law(scenario)
        super().__init__(scenario, warmed(training, law) if self.warm_start else law)

    def __setattr__(self, name: str, value: object) -> None:
        keywords = [field.name for field in fields(self) if field.kw_only]
        if name in keywords and hasattr(self, "_law"):
            raise AttributeError(f"{name} cannot change: make a new {type(self).__name__}")
        super().__setattr__(name, value)

    @classmethod
    def _tuned(cls, scenario: Scenario, penalty: float, effort: float) -> SearchResult:
        """Return this class's tuned parameters, for the constructor, the registry and training."""
        ours = next(kind for kind in cls.__mro__ if kind.__module__.startswith("cvno_baselines."))
        if keywords := shipped_keywords(ours.__name__, scenario, penalty):
            return SearchResult(ControllerParams.checked(scenario, cls._rule, keywords))
        return cls._search(scenario, penalty, effort)

    @classmethod
    def _search(cls, scenario: Scenario, penalty: float, effort: float) -> SearchResult:
        if cls._rule.seeks_equilibrium:
            return search_equilibrium(scenario, penalty, effort, cls._rule)
        return search_params(scenario, penalty, effort, cls._rule, False)

    def _completed(
        self, scenario: Scenario, penalty: float, given: ControllerParams
    ) -> ControllerParams:
        """Return `given` with any parameters that the user may omit filled in. Here none are."""
        return given

    def _tuned_keywords(
        self, scenario: Scenario, penalty: float, given: dict[str, Any]
    ) -> dict[str, Any]:
        chosen = {name: value for name, value in given.items() if value is not None}
        if untunable := sorted(chosen.keys() - {"exploration"}):
            raise ValueError(f"{untunable[0]} {_GOES_WITH_CONSTANTS}")
        with show_progress(f"tuning {type(self).__name__}"):
            found = self._tuned(scenario, penalty, 1.0)
        if found.caveat:
            warnings.warn(found.caveat, stacklevel=4)
        return found.params.keywords() | chosen


@dataclass(eq=False, repr=False, kw_only=True)
class AdaptivePMC(PlaceholderPMC):
    """A `PlaceholderPMC` that takes the scenario's idle probabilities only as a first guess.

    Where previous states are observed, it estimates each channel's transitions from the last
    hundred or so, and its collision multipliers follow the risk that it really ran. Elsewhere it
    learns one factor for the whole band from its collisions, which is slower, and holds a channel
    in debt to a lower limit. A single channel that is busier than the scenario says can then
    collide dozens of times before it is reined in. All that it learns is in its `state`, so each
    episode starts afresh.

    With hidden kinds, it prices and senses by the beliefs of an exact Bayes filter. Its collision
    multipliers follow the feedback alone, so it keeps the limits even if no kind is the true one.

    Args:
        exploration: From 0 to 1. A hidden channel that is idle with the chance b counts as idle
            with the chance b + `exploration`·b·(1 − b). By default this weight is tuned too.
    """

    exploration: float | None = None

    @classmethod
    def _search(cls, scenario: Scenario, penalty: float, effort: float) -> SearchResult:
        if scenario.hidden:
            return search_params(scenario, penalty, effort, cls._rule, True)
        found = PlaceholderPMC._tuned(scenario, penalty, effort)
        return found._replace(params=with_exploration(scenario, penalty, effort, found.params))

    def _completed(
        self, scenario: Scenario, penalty: float, given: ControllerParams
    ) -> ControllerParams:
        if given.exploration is None:
            return with_exploration(scenario, penalty, 1.0, given)
        return given


def multipliers_of(controller: PlaceholderPMC, penalty: float) -> np.ndarray:
    """Return what a tuned controller charges itself for one more event under each limit."""
    scenario, law = controller.scenario, controller._law
    limits = Limits(scenario)
    extras = controller._tuned(training_scenario(scenario), penalty, 1.0).extra_multipliers
    multipliers = np.array(law.warm_multipliers + extras)
    multipliers[limits.drops] += law.drop_offset
    return multipliers


def rewards_adapting(scenario: Scenario) -> bool:
    """Say whether a controller gains by not trusting the scenario's probabilities."""
    return scenario.hidden or scenario.trace is not None
