"""Section 5.3.3 and Appendix D: what PMC decides in a given state."""

import numpy as np

from cvno_baselines import Estimate
from cvno_train.paper.claims.verdict import FAILS, HOLDS, UNDECIDED, Finding, claims, positive
from cvno_train.paper.probes import IDLE_PROBABILITIES, Choices

_ROUNDING = 1e-5  # Observations and actions are float32.


@claims("Of two equally good channels, PMC may take just the leased one, never just the other")
def prefers_leasing(choices: Choices) -> Finding:
    leased, sensed = choices.only_leased.mean((1, 2)), choices.only_sensed.mean((1, 2))
    verdict = FAILS if sensed.any() else positive(leased)
    return verdict, (
        f"it only leases in {Estimate.of(100 * leased):.1f}% of states, "
        f"and only senses in {100 * sensed.mean():.3g}%"
    )


@claims("With perfect sensing, that preference grows as p₀ falls")
def preference_grows_with_risk(choices: Choices) -> Finding:
    leased = choices.only_leased[:, 0]
    return positive(-np.diff(leased)), (
        f"at p₀ = {', '.join(map(str, IDLE_PROBABILITIES))} it only leases in "
        f"{Estimate.of(100 * leased):.1f}% of states"
    )


@claims("The price rises with the backlog, and never falls")
def price_rises(prices: np.ndarray) -> Finding:
    """Judge the prices, which follow from the market and the backlog without sampling error."""
    tolerance = _ROUNDING * prices.max()
    falls = (np.diff(prices) < -tolerance).sum()
    rises = (prices[:, -1] > prices[:, 0] + tolerance).all()
    return FAILS if falls else HOLDS if rises else UNDECIDED, (
        f"it goes from {prices[0, 0]:.2f} to {prices[0, -1]:.2f}, "
        f"and falls in {falls} of {np.diff(prices).size} steps"
    )
