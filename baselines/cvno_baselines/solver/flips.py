"""Local search over sets of channels, for channels whose idle probabilities differ.

For such channels, section 5.5 loses the threshold structure and falls back on trying 2ⁿ sets. This
search adds or drops the one channel that helps most, at most n times: O(n²) in all. It starts once
from the best thresholds, and once from no channels, which fixes most cases where a likely idle
channel ranks low by its gain. Hidden channels skip the search: on their beliefs it triples the
time, and adds nothing to the score.

Most flips are ruled out by a bound that needs no division or logarithm. It is an upper bound, so
the search takes the same path as without it.
"""

import math
from typing import NamedTuple

from cvno_baselines.solver.candidates import Candidates
from cvno_baselines.solver.energy import frugal_worth
from cvno_baselines.solver.thresholds import Best
from cvno_gym.compiled.elementary import log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Bools, Floats


class _Sums(NamedTuple):
    """The sums over a set of channels. The floor includes the budget of power."""

    earned: float
    value: float
    cost: float
    weight: float
    floor: float
    least_log_worth: float


@kernel
def improve(
    each: Candidates, chosen: Bools, spare: Bools, bounds: Floats, budget: float, best: Best
) -> float:
    """Improve the set `chosen`, whose objective is `best.score`, and return the new objective.

    `spare` and `bounds` are working space.
    """
    for channel in range(len(spare)):
        spare[channel] = False
    score = _climb(each, chosen, bounds, best.score, budget, best)
    afresh = _climb(each, spare, bounds, 0.0, budget, best)
    if afresh > score:
        for channel in range(len(spare)):
            chosen[channel] = spare[channel]
    return max(score, afresh)


@kernel
def _climb(
    each: Candidates, chosen: Bools, bounds: Floats, score: float, budget: float, best: Best
) -> float:
    sums = _sums_of(each, chosen, budget)
    for _ in range(len(chosen)):
        _bound_flips(each, chosen, sums, best.service_cap, bounds)
        flip = -1
        for channel in range(len(chosen)):
            if bounds[channel] < score or each.log_virtual_gain[channel] == -math.inf:
                continue
            sign = -1.0 if chosen[channel] else 1.0
            flipped = _objective(_flipped(each, sums, channel, sign), budget, best)
            if flipped > score + 1e-12:
                flip, score = channel, flipped
        if flip < 0:
            break
        chosen[flip] = not chosen[flip]
        sums = _flipped(each, sums, flip, 1.0) if chosen[flip] else _sums_of(each, chosen, budget)
    return score


@kernel
def _sums_of(each: Candidates, chosen: Bools, budget: float) -> _Sums:
    sums = _Sums(0.0, 0.0, 0.0, 0.0, budget, math.inf)
    for channel in range(len(chosen)):
        if chosen[channel]:
            sums = _flipped(each, sums, channel, 1.0)
    return sums


@kernel
def _flipped(each: Candidates, sums: _Sums, channel: int, sign: float) -> _Sums:
    """Return the sums with a channel added, for the `sign` 1, or else dropped."""
    value, log_worth = sign * each.value[channel], each.log_worth[channel]
    return _Sums(
        sums.earned + value * log_worth,
        sums.value + value,
        sums.cost + sign * each.cost[channel],
        sums.weight + sign * each.weight[channel],
        sums.floor + sign * each.floor[channel],
        min(sums.least_log_worth, log_worth),
    )


@kernel
def _objective(sums: _Sums, budget: float, best: Best) -> float:
    """Return (29) for a set, or −∞ if it is empty or one of its channels would get no power."""
    earned, value, cost, weight, floor, least = sums
    cap, e, price = best.service_cap, best.energy_price, weight / floor
    log_price = log(price)
    if price <= 0 or least <= log_price:
        return -math.inf
    if e > 0:
        return frugal_worth(earned, value, weight, floor, least, budget, e, cap) - cost
    return min(earned - value * log_price, cap) - cost


@kernel
def _bound_flips(each: Candidates, chosen: Bools, sums: _Sums, cap: float, bounds: Floats) -> None:
    """Write for each channel an upper bound on the objective after its flip.

    Let a flip change the weight by the share x, and the floor by the share y. Then ln λ rises by
    ln(1 + x) − ln(1 + y). That is at least x − x²/2 − y if x ≥ 0, and x − x² − y if x ≥ −1/2.
    """
    per_weight, per_floor = 1 / sums.weight, 1 / sums.floor
    log_price = log(sums.weight * per_floor) - 1e-9  # The margin is for rounding.
    for channel in range(len(chosen)):
        sign, bend = (-1.0, 1.0) if chosen[channel] else (1.0, 0.5)
        x, y = sign * each.weight[channel] * per_weight, sign * each.floor[channel] * per_floor
        new = _flipped(each, sums, channel, sign)
        service = new.earned - new.value * (log_price + x - bend * x * x - y)
        unknown = 0.0 if abs(x) < 0.5 else math.inf  # Added, since a branch would not vectorise.
        bounds[channel] = min(service, cap) - new.cost + unknown
