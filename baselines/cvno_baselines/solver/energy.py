"""How much power a set of channels should get, when a unit of power costs e.

Write E, A, B and Φ for the set's Σ value·ln(worth), Σ value, Σ weight and Σ floor, whose terms
`candidates` defines. With the power P, the set's service is worth E − A·ln λ, where λ = B/(P + Φ).
That worth rises by A/(P + Φ) with each unit of power, which is more than e only while λ is above
e·B/A. So the price of energy sets a lower limit on λ. A second lower limit is the λ at which the
service reaches its cap, since more power earns nothing there.
"""

import math

from cvno_baselines.solver.candidates import Candidates
from cvno_baselines.solver.perception import Seen
from cvno_gym.compiled.elementary import exp, log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bools

_TINY, _LARGEST_LOG = 1e-300, 690.0

if_energy_has_a_price = separate(Seen, lambda seen: seen.model.prices_energy)


@kernel
def frugal_plan(
    earned: float, value: float, weight: float, floor: float, budget: float, e: float, cap: float
) -> tuple[float, float]:
    """Return a set's best ln λ and power. Here `floor` is P_max + Φ, and `budget` is P_max."""
    per_value = 1 / max(value, _TINY)
    log_price = log(max(weight * max(1 / floor, e * per_value), _TINY))
    log_price = min(max(log_price, (earned - cap) * per_value), _LARGEST_LOG)
    return log_price, min(max(weight * exp(-log_price) - (floor - budget), 0.0), budget)


@if_energy_has_a_price
def frugal_worth(
    earned: float,
    value: float,
    weight: float,
    floor: float,
    least_log_worth: float,
    budget: float,
    e: float,
    cap: float,
) -> float:
    """Return a set's worth of service less its cost of energy, or −∞ if a channel gets no power."""
    log_price, power = frugal_plan(earned, value, weight, floor, budget, e, cap)
    return earned - value * log_price - e * power if least_log_worth > log_price else -math.inf


@if_energy_has_a_price
def frugal_power(each: Candidates, chosen: Bools, budget: float, e: float, cap: float) -> float:
    """Return the power that the `chosen` channels should share."""
    if e == 0:
        return budget
    earned = value = weight = floor = 0.0
    for channel in range(len(chosen)):
        if chosen[channel]:
            earned += each.value[channel] * each.log_worth[channel]
            value += each.value[channel]
            weight += each.weight[channel]
            floor += each.floor[channel]
    return frugal_plan(earned, value, weight, floor + budget, budget, e, cap)[1]
