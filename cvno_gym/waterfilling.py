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
    for link in range(len(weight)):
        floor[link] = 1 / gain[link]
    price, before = 0.0, len(weight) + 1
    while True:
        weights, floors, wet = 0.0, 0.0, 0
        for link in range(len(weight)):
            above = weight[link] > price * floor[link]
            weights += above * weight[link]
            floors += above * floor[link]
            wet += above
        if wet == 0 or wet >= before:
            break
        price, before = weights / (budget + floors), wet
    level = 1 / price if price > 0 else 0.0
    for link in range(len(weight)):
        power[link] = min(max(weight[link] * level - floor[link], 0.0), budget)
    return price
