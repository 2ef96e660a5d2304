"""The rules by which a tuned controller sets its price among rivals.

A rule's class attributes set up the solver. Its methods give the axes that the rule adds to tuning,
and check the keywords that it needs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines.controllers.axes import Axes, Axis, SearchPoint
from cvno_baselines.simulation.units import price_step
from cvno_baselines.solver.rivalry import AS_IF_ALONE, BEST_REPLY, Softness
from cvno_baselines.solver.watching import PROFILES
from cvno_gym import Scenario

Keywords = Mapping[str, ArrayLike | None]
"""What a user has passed to a controller's class. `None` stands for a keyword that is left out."""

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
    """The base pricing rule, which ignores any rivals and posts a lone operator's best price."""

    name: str = "blind"

    needs_rivals: ClassVar[bool] = False
    seeks_equilibrium: ClassVar[bool] = False
    """Whether the rule is tuned to be its own best reply, and not for the joint score."""
    matches: ClassVar[bool] = False
    """Whether the rule posts the lowest of the rivals' last prices."""
    fixed_softness: ClassVar[Softness] = ()
    """The softness towards each profile of rival, or empty if the rule does not fix it.

    A softness of 0 posts the best reply, and a softness of 1 posts a lone operator's price.
    """

    def axes(self, common: Axes) -> Axes:
        """Return the axes on which this rule is tuned, given those that all rules have."""
        return common

    def params_at(self, point: SearchPoint, scenario: Scenario) -> dict[str, Any]:
        """Return this rule's own fields of `ControllerParams` at a point of the search."""
        return {}

    def check(self, given: Keywords) -> None:
        """Raise a `ValueError` if the keywords lack what this rule needs beside the constants."""

    def softness_that_plays_alike(self) -> Softness:
        """Return the softness at which the profiling rule posts the same prices as this one."""
        return self.fixed_softness or AS_IF_ALONE


@dataclass(frozen=True)
class Replying(PricingRule):
    """This rule posts the price that is best if the rivals repeat their last ones."""

    name: str = "replying"

    needs_rivals = True
    seeks_equilibrium = True
    fixed_softness = BEST_REPLY


@dataclass(frozen=True)
class Matching(PricingRule):
    """This rule posts the rivals' lowest price, but no less than its best reply."""

    name: str = "matching"

    needs_rivals = True
    matches = True
    fixed_softness = BEST_REPLY

    def params_at(self, point: SearchPoint, scenario: Scenario) -> dict[str, Any]:
        return {"forgiveness": FORGIVENESS} if scenario.operators > 2 else {}


@dataclass(frozen=True)
class Competing(PricingRule):
    """This rule ignores the rivals' prices, and posts a lone operator's price less a markdown."""

    name: str = "competing"

    needs_rivals = True
    seeks_equilibrium = True

    def axes(self, common: Axes) -> Axes:
        """Tune the markdown in place of the "spread" between the two shadow prices of a queue."""
        return {name: axis for name, axis in common.items() if name != "spread"} | _MARKDOWN_AXES

    def params_at(self, point: SearchPoint, scenario: Scenario) -> dict[str, Any]:
        unit = price_step(scenario)
        return {"markdown": Markdown(unit * point["cut"], unit * point["cut by market"])}

    def check(self, given: Keywords) -> None:
        if given["constants"] is not None and given["markdown"] is None:
            raise ValueError(
                "markdown goes with constants: give both, or neither to have them tuned"
            )


@dataclass(frozen=True)
class Profiling(PricingRule):
    """This rule tells blind, matching and replying rivals apart, and has a softness for each."""

    name: str = "profiling"

    needs_rivals = True

    def axes(self, common: Axes) -> Axes:
        return common | SOFTNESS_AXES

    def params_at(self, point: SearchPoint, scenario: Scenario) -> dict[str, Any]:
        return {"softness": softness_at(point)}

    def check(self, given: Keywords) -> None:
        softness = given["softness"]
        if (given["constants"] is None) != (softness is None):
            raise ValueError(
                "softness goes with constants: give both, or neither to have them tuned"
            )
        if softness is not None and not np.size(softness):
            raise ValueError("softness must have a row for each of the three profiles")


BLIND, REPLYING, MATCHING = PricingRule(), Replying(), Matching()
COMPETING, PROFILING = Competing(), Profiling()
RULES = {rule.name: rule for rule in (BLIND, REPLYING, MATCHING, COMPETING, PROFILING)}


def softness_at(point: SearchPoint) -> tuple[tuple[float, ...], ...]:
    return tuple((point[name], point[f"{name} by market"]) for name in PROFILES)
