"""The rules by which a tuned controller sets its price among rivals."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from cvno_baselines.controllers.axes import Axes, Axis, SearchPoint
from cvno_baselines.simulation.units import price_step
from cvno_baselines.solver.rivalry import BEST_REPLY, Softness
from cvno_baselines.solver.watching import PROFILES
from cvno_gym import Scenario

FORGIVENESS = 0.05
"""The `forgiveness` of a tuned `MatchingPMC` among three or more operators.

Two matching operators that forgave nothing would keep each other's lowest price for ever.
"""
SOFTNESS_AXES = {
    **{name: Axis(0.8 if name == "matching" else 0.3, 0.25, -3, 5) for name in PROFILES},
    **{f"{name} by market": Axis(0, 0.6, -10, 10) for name in PROFILES},
}
_MARKDOWN_AXES = {"cut": Axis(0.5, 0.1, -2, 5), "cut by market": Axis(0.2, 0.2, -5, 5)}
"""The search axes of a `Markdown`, both in units of `price_step`, which is a fifth of q_max."""


class Markdown(NamedTuple):
    """The money that `CompetitivePMC` takes off the price of a lone operator."""

    cut: float
    by_market: float
    """The further cut in a weak market, times the share by which demand is under its mean."""


@dataclass(frozen=True)
class PricingRule:
    """A way to set the price: how it sets up the solver, and what it adds to tuning."""

    name: str
    seeks_equilibrium: bool = False
    """Whether the rule is tuned to be its own best reply, and not for the joint score."""
    fixed_softness: Softness = ()
    """The softness towards each profile of rival, or empty if the rule does not fix it.

    A softness of 0 posts the best reply, and a softness of 1 posts a lone operator's price.
    """
    needs: str | None = None
    """The parameter that a user must give together with the constants."""

    def axes(self, common: Axes) -> Axes:
        """Return the axes on which this rule is tuned, given those that all rules have."""
        if self == COMPETING:  # The markdown replaces the spread between a queue's shadow prices.
            return {name: common[name] for name in common if name != "spread"} | _MARKDOWN_AXES
        if self == PROFILING:
            return common | SOFTNESS_AXES
        return common

    def params_at(self, point: SearchPoint, scenario: Scenario) -> dict[str, Any]:
        """Return this rule's own fields of `ControllerParams` at a point of the search."""
        if self == COMPETING:
            unit = price_step(scenario)
            return {"markdown": Markdown(unit * point["cut"], unit * point["cut by market"])}
        if self == PROFILING:
            return {"softness": softness_at(point)}
        if self == MATCHING and scenario.operators > 2:
            return {"forgiveness": FORGIVENESS}
        return {}


BLIND = PricingRule("blind")
"""The rule that ignores any rivals, and posts a lone operator's best price."""
REPLYING = PricingRule("replying", seeks_equilibrium=True, fixed_softness=BEST_REPLY)
"""The rule that posts the price that is best if the rivals repeat their last ones."""
MATCHING = PricingRule("matching", fixed_softness=BEST_REPLY)
"""The rule that posts the rivals' lowest price, but no less than its best reply."""
COMPETING = PricingRule("competing", seeks_equilibrium=True, needs="markdown")
"""The rule that ignores the rivals' prices, and posts a lone operator's price less a markdown."""
PROFILING = PricingRule("profiling", needs="softness")
"""The rule that tells blind, matching and replying rivals apart, and has a softness for each."""


def softness_at(point: SearchPoint) -> tuple[tuple[float, ...], ...]:
    return tuple((point[name], point[f"{name} by market"]) for name in PROFILES)
