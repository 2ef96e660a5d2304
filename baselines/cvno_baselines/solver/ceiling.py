"""An upper bound on (29) over all sets of channels, to skip a technology without searching it.

The terms of each channel, and its virtual gain g, are defined in `candidates`.
Write A, B and Φ for a set's Σ value, Σ weight and P_max + Σ floor. The set's objective is
Σ value·ln g − A·ln(A/Φ) − A·ln(B/A). The first logarithmic term lies above its tangent at any
κ = A/Φ, and the second above its chord over the range of weight/value. Both are linear in the
sums, so each channel can be taken or left by itself.
"""

from cvno_baselines.solver.candidates import Candidates
from cvno_gym.compiled.elementary import LN2, log
from cvno_gym.compiled.kernel import kernel


@kernel
def ceiling(each: Candidates, budget: float, tangent_at: float) -> float:
    lowest, highest = LN2, LN2 * (1 + 1e-6)  # weight/value is ln 2 for a leased channel.
    for channel in range(len(each.value)):
        if each.weight[channel] > highest * each.value[channel]:
            highest = each.weight[channel] / each.value[channel]
    chord = log(highest / lowest) / (highest - lowest)
    per_value = 1 + log(tangent_at * lowest) - chord * lowest
    total = tangent_at * budget
    for channel in range(len(each.value)):
        earned = each.value[channel] * (each.log_worth[channel] - per_value) - each.cost[channel]
        total += max(earned - chord * each.weight[channel] + tangent_at * each.floor[channel], 0.0)
    return total * (1 + 1e-6)
