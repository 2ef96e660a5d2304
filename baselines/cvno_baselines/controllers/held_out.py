"""Perturbed copies of the field, the three rivals that agents are ranked against.

They show whether an agent's lead is over the rivals' pricing rules, or only over their exact
parameters.
"""

from typing import NamedTuple

from cvno_baselines.controllers.law import Controller
from cvno_baselines.controllers.placeholder import PlaceholderPMC
from cvno_baselines.simulation.units import price_step
from cvno_baselines.solver.perturbation import PricePerturbation


class Variation(NamedTuple):
    """A perturbation of the rival named `of`: changes to its posted price, and a factor on its V.

    `offset`, `noise` and `step` are as in `PricePerturbation`, but in fifths of q_max. A fifth of
    q_max is one unit of money in the paper's scenario.
    """

    of: str
    offset: float = 0.0
    noise: float = 0.0
    step: float = 0.0
    lags: bool = False
    V_factor: float = 1.0

    def applied_to(self, rival: PlaceholderPMC) -> Controller:
        """Return a perturbed copy of `rival`, with the same multipliers for the limits."""
        law, unit = rival._law, price_step(rival.scenario)
        perturbation = PricePerturbation(
            unit * self.offset, 0.0, unit * self.noise, unit * self.step, self.lags
        )
        area_V = tuple(self.V_factor * float(V) for V in rival._control.queues.area_V)
        return Controller(rival.scenario, law._replace(area_V=area_V, perturbation=perturbation))


STRANGERS = {
    "PlaceholderPMC, cheaper and noisy": Variation("PlaceholderPMC", offset=-0.1, noise=0.04),
    "PlaceholderPMC, with half its V": Variation("PlaceholderPMC", V_factor=0.5, step=0.01),
    "MatchingPMC, dearer and noisy": Variation("MatchingPMC", offset=0.01, noise=0.02, step=0.01),
    "MatchingPMC, late": Variation("MatchingPMC", lags=True, V_factor=1.5),
    "BestReplyPMC, cheaper and noisy": Variation("BestReplyPMC", offset=-0.03, noise=0.03),
    "BestReplyPMC, late": Variation("BestReplyPMC", lags=True, V_factor=0.7),
}
"""The held-out rivals, for scoring only. They never change, and nothing tunes or trains on them."""

SPARRING_PARTNERS = (
    Variation("PlaceholderPMC", offset=0.08, noise=0.02, V_factor=0.75),
    Variation("PlaceholderPMC", offset=-0.15, V_factor=1.4),
    Variation("MatchingPMC", offset=-0.015, noise=0.03, V_factor=0.7),
    Variation("MatchingPMC", offset=0.02, noise=0.01, lags=True),
    Variation("BestReplyPMC", offset=0.04, noise=0.015, lags=True),
    Variation("BestReplyPMC", offset=-0.05, step=0.05, V_factor=1.3),
)
"""The perturbed rivals that training may meet beside the field. None is among the `STRANGERS`."""
