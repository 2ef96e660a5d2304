"""Water-filling: the power allocation (25), and (44) when the channels carry queue weights."""

from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Floats


@kernel
def water_fill(weight: Floats, gain: Floats, budget: float, power: Floats) -> float:
    """Maximise Σ weight·ln(1 + gain·power) with Σ power = budget, and return λ of (26).

    Algorithm 1 sorts the channels and drops the worst, one at a time. Dropping all that lie under
    the current λ reaches the same λ without a sort, since λ only rises. If no channel has any
    weight, none gets power and λ is 0.
    """
    floor = power  # 1/gain, until λ is known
    weights, floors, wet = 0.0, 0.0, len(weight)
    for link in range(wet):
        floor[link] = 1 / gain[link]
        weights += weight[link]
        floors += floor[link]
    power_price, before = weights / (budget + floors), wet + 1
    while 0 < wet < before:
        power_price, before = weights / (budget + floors), wet
        weights, floors, wet = 0.0, 0.0, 0
        for link in range(len(weight)):
            above = weight[link] > power_price * floor[link]
            weights += weight[link] if above else 0.0
            floors += floor[link] if above else 0.0
            wet += above
    level, total = 1 / power_price if power_price > 0 else 0.0, 0.0
    for link in range(len(weight)):
        power[link] = max(weight[link] * level - floor[link], 0.0)
        total += power[link]
    if total > budget * (1 + 1e-12):  # Rounding can overspend where 1/gain dwarfs the budget.
        for link in range(len(weight)):
            power[link] *= budget / total
    return power_price
