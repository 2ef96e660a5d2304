"""The controllers that are tuned for a market with rival operators."""

from __future__ import annotations

from dataclasses import dataclass, replace

from cvno_baselines.controllers.law import warmed
from cvno_baselines.controllers.params import ControllerParams
from cvno_baselines.controllers.placeholder import Numbers, PlaceholderPMC, rewards_adapting
from cvno_baselines.controllers.pricing_rules import COMPETING, MATCHING, PROFILING, REPLYING
from cvno_baselines.controllers.tuning.profiling import search_profiling
from cvno_baselines.controllers.tuning.searches import SearchResult
from cvno_baselines.solver.watching import PROFILES
from cvno_gym import Scenario


class BestReplyPMC(PlaceholderPMC):
    """A `PlaceholderPMC` that posts the best reply to its rivals' last prices.

    It takes the arguments of `PlaceholderPMC`. It is tuned against itself, until no other constants
    gain against its own.
    """

    _rule = REPLYING


@dataclass(eq=False, repr=False, kw_only=True)
class MatchingPMC(PlaceholderPMC):
    """A `PlaceholderPMC` that posts the lowest of its rivals' last prices.

    It goes no lower than its best reply, and no higher than it would alone. It is tuned against
    itself for the joint score. It also takes the arguments of `PlaceholderPMC`.

    Args:
        forgiveness: The share of the way that the price goes from the rivals' lowest towards a lone
            operator's. It goes with `constants`, and is 0 by default. Tuning sets 0.05 among three
            or more operators, where two that forgave nothing would keep each other's lowest price
            for ever. Of two operators, the other can raise the price again by itself.
    """

    forgiveness: float | None = None

    _rule = MATCHING


@dataclass(eq=False, repr=False, kw_only=True)
class CompetitivePMC(PlaceholderPMC):
    """A `PlaceholderPMC` marked down to the equilibrium of rules that ignore the rivals' prices.

    Its price follows its own queue and the state of the market, so it can neither reward nor punish
    a rival. Its score against itself is the competitive level, from which collusion is measured.
    It also takes the arguments of `PlaceholderPMC`.

    Args:
        markdown: The money taken off the price of a lone operator, and the slope of that cut over
            the share by which the market's demand is under its mean. It goes with `constants`.
    """

    markdown: Numbers = None

    _rule = COMPETING


@dataclass(eq=False, repr=False, kw_only=True)
class ProfilingPMC(PlaceholderPMC):
    """A `PlaceholderPMC` that classifies its rival as blind, matching or replying, and adapts.

    It is tuned for its mean score against `PlaceholderPMC`, `MatchingPMC` and `BestReplyPMC`, and
    also takes the arguments of `PlaceholderPMC`.

    A rival whose price follows this operator's changes nearly in full, one or two slots later, is
    taken to be matching. Otherwise a rival that stays 0.4 × `price_spread` above this operator is
    taken to be blind, and any other to be replying. For each profile the controller has a
    *softness*: at 0 it posts its best reply, and at 1 what it would alone. The softness has a slope
    too, over the share by which the market's demand is under its mean. With hidden kinds or a
    trace, the controller also learns as `AdaptivePMC` does.

    Args:
        softness: A row of (softness, slope) for a blind, a matching and a replying rival. It goes
            with `constants`.
        patience: (weight, level, by_market, inertia), which go with `constants`. Towards a matching
            rival, the price goes the share `weight` of the way to `level`, and keeps the share
            `inertia` of its last distance from `level`. `by_market` is the price's slope over the
            share by which the market's demand is under its mean.
        exploration: The weight on exploring uncertain channels, as in `AdaptivePMC`. With hidden
            kinds or a trace, the default is tuned, or is 0.5 if `constants` are given.
    """

    softness: Numbers = None
    patience: Numbers = None
    exploration: float | None = None

    _rule = PROFILING

    @classmethod
    def _search(cls, scenario: Scenario, penalty: float, effort: float) -> SearchResult:
        profiled = {kind._rule.name: kind for kind in (PlaceholderPMC, MatchingPMC, BestReplyPMC)}
        tuned = {name: profiled[name]._tuned(scenario, penalty, effort).params for name in PROFILES}
        field = tuple(warmed(scenario, params.law(scenario)) for params in tuned.values())
        reply = tuned[REPLYING.name]
        return search_profiling(scenario, penalty, effort, rewards_adapting(scenario), field, reply)

    def _completed(
        self, scenario: Scenario, penalty: float, given: ControllerParams
    ) -> ControllerParams:
        if given.exploration is None and rewards_adapting(scenario):
            return replace(given, exploration=0.5)
        return given
