"""The threshold search of Proposition 1 (Algorithms 2 and 5), on running sums.

`candidates` defines a channel's terms and virtual gain, and a set's price of power λ.
Call a set of channels *sound* if each member's virtual gain is above the set's λ. The best set is
sound, because dropping a member whose gain is lower only helps. Every subset of a sound set is
sound.

Most of PMC's time goes on ranking the channels and on this search, for each technology. A
technology, or a row of thresholds, is skipped only when an upper bound shows that it cannot win, so
the decisions are those of the full search. Ranking is quadratic in the number of channels, which
starts to show at several hundred.
"""

import math
from typing import NamedTuple

import numpy as np

from cvno_baselines.solver.candidates import Candidates
from cvno_baselines.solver.energy import frugal_plan, if_energy_has_a_price
from cvno_gym.compiled.elementary import SPARE, in_fours, log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Bools, Float, Floats, Int, Ints, Struct


class Ranking(Struct):
    """One class of channels, by falling virtual gain. Entry m of a sum covers m channels."""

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
    scratch: Floats
    power: Floats  # what each threshold's set would spend, if energy has a price


class Best(Struct):
    """The objective of the best set of channels so far, over all the technologies tried."""

    score: Float
    power_price: Float  # the set's λ, at the full power
    log_power_price: Float
    value_per_floor: Float  # the set's κ, at which `ceiling` takes its tangent
    service_cap: Float
    energy_price: Float


class Terms(NamedTuple):
    """The sums of the channels already in a set."""

    earned: float
    value: float
    cost: float
    weight: float
    floor: float
    least_log_gain: float


@kernel
def rank(
    candidates: Candidates, first: int, flags: Bools, flag: bool, budget: float, ranking: Ranking
) -> None:
    """Sort the usable channels from `first` on whose flag is `flag`, and add up their terms."""
    keys, gains, count = ranking.scratch, candidates.log_virtual_gain[first:], 0
    for index in range(len(flags)):
        place = np.uint64(count)
        ranking.unsorted[place], keys[place], ranking.channel[place] = (
            first + index,
            gains[index],
            -1,
        )
        count += (flags[index] == flag) & (gains[index] > -math.inf)
    ranking.count = count
    for entry in range(count, in_fours(count)):
        keys[entry] = -math.inf
    for entry in range(count):  # Sorting by counting higher keys has no branch to mispredict.
        place, key = np.uint64(0), keys[entry]
        for other in range(in_fours(count)):
            place += np.uint64(keys[other] > key)
        while ranking.channel[place] >= 0:  # A tie.
            place += np.uint64(1)
        ranking.channel[place] = ranking.unsorted[entry]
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
    _cut_unsound(ranking, budget)


@kernel
def _cut_unsound(ranking: Ranking, budget: float) -> None:
    """Cut a ranking to its longest sound prefix, beyond which no threshold lies (Algorithm 5)."""
    log_prices, count = ranking.scratch, 0
    for m in range(in_fours(ranking.count + 1)):
        log_prices[m] = log(ranking.weight[m] / (budget + ranking.floor[m]))
    for m in range(1, ranking.count + 1):
        count += ranking.last_log_gain[m] > log_prices[m]
    ranking.count = count
    for m in range(count + 1, count + SPARE):
        ranking.cost[m] = math.inf


@kernel
def search(outer: Ranking, middle: Ranking, inner: Ranking, budget: float, best: Best) -> bool:
    """Find the three thresholds that are best together; say whether they improve on `best`."""
    before, start = best.score, middle.count // 2
    for k in range(outer.count + 1):
        for turn in range(middle.count + 1):
            # From the middle outwards, which finds a good set early and so skips more.
            i = start + turn if start + turn <= middle.count else middle.count - turn
            fixed = Terms(
                outer.earned[k] + middle.earned[i],
                outer.value[k] + middle.value[i],
                outer.cost[k] + middle.cost[i],
                outer.weight[k] + middle.weight[i],
                outer.floor[k] + middle.floor[i] + budget,
                min(outer.last_log_gain[k], middle.last_log_gain[i]),
            )
            if _may_improve(fixed, inner, best) and _improve(fixed, inner, budget, best):
                outer.taken, middle.taken = k, i
    return best.score > before


@kernel
def _may_improve(fixed: Terms, inner: Ranking, best: Best) -> bool:
    """Say whether any threshold of `inner` may beat `best`, by a bound that needs no logarithm.

    With x = λ₀/λ for the best set's λ₀, ln x ≤ (x − 1)(x + 5)/(4x + 2), which is tight near 1.
    """
    price, log_price, hopeful = best.power_price, best.log_power_price, False
    base = fixed.earned - fixed.cost - log_price * fixed.value - best.score * (1 - 1e-9)
    for j in range(in_fours(inner.count + 1)):
        surplus = base + (inner.earned[j] - inner.cost[j] - log_price * inner.value[j])
        over, under = price * (fixed.floor + inner.floor[j]), fixed.weight + inner.weight[j]
        relief = (fixed.value + inner.value[j]) * (over - under) * (over + 5 * under)
        hopeful |= surplus * under * (4 * over + 2 * under) + relief > 0
    return hopeful


@kernel
def _improve(fixed: Terms, inner: Ranking, budget: float, best: Best) -> bool:
    """Try every threshold of `inner`, and keep the best sound one if it beats `best`."""
    log_prices, cap, record, taken = inner.scratch, best.service_cap, best.score, -1
    for j in range(in_fours(inner.count + 1)):
        log_prices[j] = (fixed.weight + inner.weight[j]) / (fixed.floor + inner.floor[j])
    for j in range(in_fours(inner.count + 1)):
        log_prices[j] = log(log_prices[j])
    if best.energy_price > 0:
        _save_power(fixed.earned, fixed.value, fixed.weight, fixed.floor, inner, budget, best)
    for j in range(inner.count + 1):
        service = fixed.earned + inner.earned[j] - (fixed.value + inner.value[j]) * log_prices[j]
        sound = min(fixed.least_log_gain, inner.last_log_gain[j]) > log_prices[j]
        cost = fixed.cost + inner.cost[j] + best.energy_price * inner.power[j]
        score = sound * (min(service, cap) - cost)
        taken = j if score > record else taken
        record = max(score, record)
    if taken < 0:
        return False
    inner.taken, best.score = taken, record
    floor = fixed.floor + inner.floor[taken]
    best.power_price = (fixed.weight + inner.weight[taken]) / floor
    best.log_power_price = log(best.power_price)
    best.value_per_floor = (fixed.value + inner.value[taken]) / floor
    return True


@if_energy_has_a_price
def _save_power(
    earned: float,
    value: float,
    weight: float,
    floor: float,
    inner: Ranking,
    budget: float,
    best: Best,
) -> None:
    """Write the best power of each threshold of `inner`, and the ln λ at that power."""
    log_prices, power, e, cap = inner.scratch, inner.power, best.energy_price, best.service_cap
    for j in range(in_fours(inner.count + 1)):
        log_prices[j], power[j] = frugal_plan(
            earned + inner.earned[j],
            value + inner.value[j],
            weight + inner.weight[j],
            floor + inner.floor[j],
            budget,
            e,
            cap,
        )


@kernel
def mark_taken(ranking: Ranking, chosen: Bools) -> None:
    for place in range(ranking.taken):
        chosen[np.uint64(ranking.channel[place])] = True
