"""Local search over sets of channels, for channels whose idle probabilities differ.

For such channels, section 5.5 loses the threshold structure and falls back on trying 2ⁿ sets. This
search adds or drops the one channel that helps most, at most n times: O(n²) in all. It starts once
from the best thresholds, and once from no channels, which fixes most cases where a likely idle
channel ranks low by its gain. Hidden channels skip the search: on their beliefs it triples the
time, and adds nothing to the score.
"""

import math

from cvno_baselines.solver.candidates import Candidates
from cvno_baselines.solver.energy import frugal_worth
from cvno_baselines.solver.thresholds import Best
from cvno_gym.inner import Bools, kernel, log


@kernel
def improve(each: Candidates, chosen: Bools, spare: Bools, budget: float, best: Best) -> float:
    """Improve the set `chosen`, whose objective is `best.score`, and return the new objective."""
    for channel in range(len(spare)):
        spare[channel] = False
    score = _climb(each, chosen, best.score, budget, best)
    afresh = _climb(each, spare, 0.0, budget, best)
    if afresh > score:
        for channel in range(len(spare)):
            chosen[channel] = spare[channel]
    return max(score, afresh)


@kernel
def _climb(each: Candidates, chosen: Bools, score: float, budget: float, best: Best) -> float:
    cap, e = best.service_cap, best.energy_price
    for _ in range(len(chosen)):
        earned = value = cost = weight = 0.0
        floor, least_worth = budget, math.inf
        for channel in range(len(chosen)):
            if chosen[channel]:
                earned += each.value[channel] * each.log_worth[channel]
                value += each.value[channel]
                cost += each.cost[channel]
                weight += each.weight[channel]
                floor += each.floor[channel]
                least_worth = min(least_worth, each.log_worth[channel])
        flip = -1
        for channel in range(len(chosen)):
            sign, log_worth = (-1.0 if chosen[channel] else 1.0), each.log_worth[channel]
            new_weight = weight + sign * each.weight[channel]
            new_floor = floor + sign * each.floor[channel]
            price = new_weight / new_floor
            if price <= 0 or each.log_virtual_gain[channel] == -math.inf:
                continue
            log_price, change = log(price), sign * each.value[channel]
            new_earned, new_value = earned + change * log_worth, value + change
            least = min(least_worth, log_worth)
            if e > 0:
                worth = frugal_worth(
                    new_earned, new_value, new_weight, new_floor, least, budget, e, cap
                )
            else:
                worth = min(new_earned - new_value * log_price, cap)
            flipped = worth - (cost + sign * each.cost[channel])
            if flipped > score + 1e-12 and least > log_price:
                flip, score = channel, flipped
        if flip < 0:
            break
        chosen[flip] = not chosen[flip]
    return score
