"""The threshold search of Proposition 1 (Algorithms 2 and 5), on running sums.

Call a set of channels *sound* if each member's virtual gain is above the set's λ. The best set is
sound, because dropping a member that is not only helps. A superset of an unsound set is unsound,
so the search stops along each axis at the first such set, which is what Algorithm 5 exploits.
"""

import math

import numpy as np

from cvno_baselines.solver.candidates import Candidates
from cvno_gym.compiled.elementary import log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Bools, Floats, Int, Ints, Struct


class Ranking(Struct):
    """One class of channels, by falling virtual gain. Entry m of a sum covers the first m."""

    count: Int
    taken: Int  # the threshold that the search chose
    channel: Ints
    last_log_gain: Floats  # the virtual gain of the m-th channel; infinite for m = 0
    earned: Floats  # Σ value·ln(worth)
    value: Floats
    cost: Floats
    weight: Floats
    floor: Floats

    unsorted: Ints  # working space
    scores: Floats


@kernel
def enlist(ranking: Ranking, channel: int, belongs: bool) -> None:
    ranking.unsorted[np.uint64(ranking.count)] = channel
    ranking.count += belongs


@kernel
def rank(candidates: Candidates, ranking: Ranking) -> None:
    """Sort the enlisted channels, and add up their terms."""
    count, keys = ranking.count, ranking.scores
    for entry in range(count):
        keys[entry] = candidates.log_virtual_gain[np.uint64(ranking.unsorted[entry])]
        ranking.channel[entry] = -1
    for entry in range(count):  # Counting the better ones has no branch to mispredict.
        place, key = np.uint64(0), keys[entry]
        for other in range(count):
            place += np.uint64(keys[other] > key)
        while ranking.channel[place] >= 0:  # A tie.
            place += np.uint64(1)
        ranking.channel[place] = ranking.unsorted[entry]
    ranking.last_log_gain[0] = math.inf
    earned = value = cost = weight = floor = 0.0
    for m in range(1, count + 1):
        channel = np.uint64(ranking.channel[m - 1])
        ranking.last_log_gain[m] = candidates.log_virtual_gain[channel]
        ranking.earned[m] = earned = (
            earned + candidates.value[channel] * candidates.log_worth[channel]
        )
        ranking.value[m] = value = value + candidates.value[channel]
        ranking.cost[m] = cost = cost + candidates.cost[channel]
        ranking.weight[m] = weight = weight + candidates.weight[channel]
        ranking.floor[m] = floor = floor + candidates.floor[channel]


@kernel
def search(outer: Ranking, middle: Ranking, inner: Ranking, budget: float, cap: float) -> float:
    """Set the three thresholds that are best together, and return their objective."""
    best, scores = 0.0, inner.scores
    outer.taken = middle.taken = inner.taken = 0
    for k in range(outer.count + 1):
        reach = inner.count + 1
        for i in range(middle.count + 1):
            earned, value = outer.earned[k] + middle.earned[i], outer.value[k] + middle.value[i]
            cost, weight = outer.cost[k] + middle.cost[i], outer.weight[k] + middle.weight[i]
            floor = budget + outer.floor[k] + middle.floor[i]
            least = min(outer.last_log_gain[k], middle.last_log_gain[i])
            sound = better = 0
            for j in range(reach):
                log_price = log(max((weight + inner.weight[j]) / (floor + inner.floor[j]), 1e-300))
                service = earned + inner.earned[j] - (value + inner.value[j]) * log_price
                score = scores[j] = min(service, cap) - (cost + inner.cost[j])
                is_sound = min(least, inner.last_log_gain[j]) > log_price
                sound += is_sound
                better += is_sound & (score > best)
            reach = sound
            if reach == 0:
                break
            if better:
                taken = 0
                for j in range(reach):
                    taken = j if scores[j] > best else taken
                    best = max(scores[j], best)
                outer.taken, middle.taken, inner.taken = k, i, taken
    return best


@kernel
def mark_taken(ranking: Ranking, chosen: Bools) -> None:
    for place in range(ranking.taken):
        chosen[np.uint64(ranking.channel[place])] = True
