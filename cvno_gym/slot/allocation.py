"""The second stage: which area each usable channel serves, and with how much power."""

import math

import numpy as np

from cvno_gym.compiled.elementary import SPARE, in_fours, log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bools, Float, Floats, Floats2D, Indices, Int, Ints, Struct
from cvno_gym.slot.decision import Decision, largest, share
from cvno_gym.slot.model import Model
from cvno_gym.slot.sensing import confidence
from cvno_gym.slot.waterfilling import water_fill

_POWER_PRICE_TOLERANCE = 1e-9  # The relative tolerance on λ, the multiplier of the power budget.


class Links(Struct):
    """Working space for the links: the channels that were leased or reported idle in this slot.

    The links fill the first `count` places of each array that has an entry per link.
    """

    count: Int
    budget: Float  # the power that the links share
    sensed: Int  # how many links are sensing channels; these links come first
    channel: Indices
    confidence: Floats  # ω of (23), the probability that the channel is truly idle
    area: Ints
    gain: Floats  # h, towards the area that the link serves
    power: Floats
    rate: Floats

    weight: Floats  # Q·ω
    area_weight: Floats  # Q, per area; 1 if there is one area, or if all queues are empty
    worth: Floats2D  # (area, link): Q·ω·h, the λ under which the link gets power
    log_worth: Floats2D
    floor: Floats2D  # 1/h
    spare_rate: Floats  # per area: its expected rate, less the packets that are due
    gain_ratio: Floats


def empty_links(model: Model, rows: int = 1) -> Links:
    places = model.channels + SPARE
    tables = dict.fromkeys(("worth", "log_worth", "floor"), (model.areas, places))
    return Links.zeros(rows, places, **tables, area_weight=model.areas, spare_rate=model.areas)


@kernel
def list_links(model: Model, decision: Decision, was_idle: Bools, links: Links) -> None:
    """List the channels that were found idle or leased."""
    technology = int(decision.technology)
    false_alarm, missed = model.false_alarm[technology], model.missed_detection[technology]
    for channel in range(model.sensing_channels):  # A loop over all channels vectorises.
        after_busy, after_idle = model.idle_chances[0, channel], model.idle_chances[1, channel]
        idle_chance = after_idle if was_idle[channel] else after_busy
        links.confidence[channel] = confidence(idle_chance, false_alarm, missed)
    count = np.uint64(0)  # Writing every channel, and counting only some, needs no branch.
    for channel in range(model.sensing_channels):
        links.channel[count], links.confidence[count] = channel, links.confidence[channel]
        count += np.uint64(decision.found_idle[channel])
    links.sensed = count
    for channel in range(model.leasing_channels):
        links.channel[count] = model.sensing_channels + channel
        links.confidence[count] = 1.0
        count += np.uint64(decision.lease[channel])
    links.count, links.budget = count, decision.power_budget


@kernel
def allocate(model: Model, gain: Floats2D, backlog: Floats, links: Links) -> None:
    """Give each link an area and its power, with the scenario's allocator.

    The problem is (22) for one area, and (43) for several.
    """
    waiting = False
    for area in range(model.areas):
        waiting |= backlog[area] > 0
    for area in range(model.areas):
        links.area_weight[area] = backlog[area] if waiting and model.areas > 1 else 1.0
    if model.areas == 1:
        _fill(model, gain, links)
    elif model.longest_queue:
        _assign_longest_queue(model, gain, links)
    else:
        _assign_marginal_value(model, gain, links)


@separate(Model, lambda model: model.two_stage)
def read_allocation(model: Model, action: Floats, gain: Floats2D, links: Links) -> None:
    """Read each link's area and power from the second-stage part of an action.

    The links divide the power budget in proportion to their entries.
    """
    shares, scores = action[model.action_at.power :], action[model.action_at.area :]
    total = 0.0
    for link in range(links.count):
        total += share(shares[links.channel[link]])
    for link in range(links.count):
        channel = np.int64(links.channel[link])
        area = largest(scores[channel * model.areas : (channel + 1) * model.areas])
        links.area[link], links.gain[link] = area, gain[area, channel]
        links.power[link] = links.budget * share(shares[channel]) / total if total > 0 else 0.0


@kernel
def _fill(model: Model, gain: Floats2D, links: Links) -> float:
    """Water-fill the links' present assignment by (44), and return the power's multiplier λ."""
    count = links.count
    for link in range(count):
        area = links.area[link]
        links.gain[link] = gain[area, links.channel[link]]
        links.weight[link] = links.area_weight[area] * links.confidence[link]
    return water_fill(links.weight[:count], links.gain, links.budget, links.power)


@separate(Model, lambda model: model.areas > 1 and model.longest_queue)
def _assign_longest_queue(model: Model, gain: Floats2D, links: Links) -> None:
    """Apply Algorithm 4: give all links to the longest queue, then reassign the unpowered links."""
    for link in range(links.count):
        links.area[link] = _longest_queue_above(gain, links, link, -1.0)
    changed = True
    while changed:
        power_price, changed = _fill(model, gain, links), False
        for link in range(links.count):
            if links.weight[link] * links.gain[link] <= power_price:
                area = _longest_queue_above(gain, links, link, power_price)
                if area >= 0:
                    links.area[link], changed = area, True


@kernel
def _longest_queue_above(gain: Floats2D, links: Links, link: int, power_price: float) -> int:
    """Return the area of (49): the longest queue whose Q·ω·h exceeds λ, or −1 if there is none.

    Of equal queues, the area with the larger gain wins.
    """
    best, best_queue, best_gain = -1, -1.0, 0.0
    for area in range(len(links.area_weight)):
        queue, h = links.area_weight[area], gain[area, links.channel[link]]
        longer = queue > best_queue or (queue == best_queue and h > best_gain)
        if longer and queue * links.confidence[link] * h > power_price:
            best, best_queue, best_gain = area, queue, h
    return best


@separate(Model, lambda model: model.areas > 1 and not model.longest_queue)
def _assign_marginal_value(model: Model, gain: Floats2D, links: Links) -> None:
    """Find the λ at which `_assign_at` and water-filling agree, which solves (43) exactly.

    Sometimes there is no such λ: the power wanted jumps past P_max where a link changes area. The
    search then closes in on that jump, and keeps the better of the assignments on its two sides.
    """
    _tabulate(model, gain, links)
    low, high = 0.0, math.inf
    _assign_at(links, 1e300)
    power_price = _fill(model, gain, links)
    if power_price == 0 or not _assign_at(links, power_price):
        return
    while high > low * (1 + _POWER_PRICE_TOLERANCE):
        filled = _fill(model, gain, links)
        low, high = (power_price, high) if filled > power_price else (low, power_price)
        if low < filled < high or filled == power_price:
            power_price = filled
            if not _assign_at(links, power_price):
                return
        else:
            power_price = (low + high) / 2
            _assign_at(links, power_price)
    if _objective_at(model, gain, links, low) > _objective_at(model, gain, links, high):
        _objective_at(model, gain, links, low)


@kernel
def _tabulate(model: Model, gain: Floats2D, links: Links) -> None:
    count = links.count
    for area in range(model.areas):
        worth, log_worth, floor = links.worth[area], links.log_worth[area], links.floor[area]
        queue = links.area_weight[area]
        for link in range(count):
            floor[link] = gain[area, links.channel[link]]
        for link in range(count):
            worth[link] = queue * links.confidence[link] * floor[link]
            floor[link] = 1 / floor[link]
        for link in range(in_fours(count)):
            log_worth[link] = log(max(worth[link], 1e-300))


@kernel
def _assign_at(links: Links, power_price: float) -> bool:
    """Give each link to the area with the largest Q·ω·ln(1 + h·P) − λ·P; say if any link moved.

    A link that no area would power goes to the area that comes closest.
    """
    log_power_price, moved = log(power_price), False
    for link in range(links.count):
        best, best_value = 0, -math.inf
        for area in range(len(links.area_weight)):
            worth, margin = links.worth[area, link], links.log_worth[area, link] - log_power_price
            value = (worth * (margin - 1) + power_price) * links.floor[area, link]
            value = max(value, 0.0) if margin > 0 else margin
            best = area if value > best_value else best
            best_value = max(value, best_value)
        moved |= best != links.area[link]
        links.area[link] = best
    return moved


@kernel
def _objective_at(model: Model, gain: Floats2D, links: Links, power_price: float) -> float:
    """Assign at this λ, water-fill, and return the objective of (43)."""
    _assign_at(links, power_price)
    _fill(model, gain, links)
    total = 0.0
    for link in range(links.count):
        total += links.weight[link] * log(1 + links.gain[link] * links.power[link])
    return total
