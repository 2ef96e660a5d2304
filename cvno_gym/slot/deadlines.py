"""Real-time traffic: packets that expire, and the rule that gives channels to due packets.

A packet admitted in slot t can be served in slots t + 1 to t + D. In the last of these it is *due*.
"""

from cvno_gym.compiled.elementary import LN2, in_fours, log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Floats, Floats2D, Struct
from cvno_gym.slot.allocation import Links
from cvno_gym.slot.model import Model
from cvno_gym.slot.outcome import Outcome


class Ages(Struct):
    """The packets that each area admitted in each of its last D slots, the newest first.

    Service is oldest first, so a backlog Q always consists of the newest Q of these packets.
    """

    admitted: Floats2D
    paid: Floats2D  # the price q at which each slot's packets were admitted
    due: Floats  # per area, the queued packets that expire unless this slot serves them


def empty_ages(model: Model, rows: int) -> Ages:
    return Ages.zeros(rows, (model.areas, model.area_deadlines.max()), due=model.areas)


@separate(Model, lambda model: model.has_deadlines)
def start_ages(model: Model, backlog: Floats, ages: Ages) -> None:
    """Set the ages at an episode's start, where the backlog counts as new and has paid nothing."""
    for area in range(model.areas):
        for age in range(model.area_deadlines[area]):
            ages.admitted[area, age] = backlog[area] if age == 0 else 0.0
            ages.paid[area, age] = 0.0
        ages.due[area] = oldest(model, ages, area, backlog[area])


@separate(Model, lambda model: model.has_deadlines)
def oldest(model: Model, ages: Ages, area: int, packets: float) -> float:
    """Return how many packets are due, that is, in their last slot, if the area queues so many."""
    deadline, admitted = model.area_deadlines[area], ages.admitted[area]
    if deadline == 0:
        return 0.0
    for age in range(deadline - 1):
        packets -= admitted[age]
    return min(max(packets, 0.0), admitted[deadline - 1])


@separate(Model, lambda model: model.has_deadlines)
def refund_and_age(model: Model, ages: Ages, outcome: Outcome) -> None:
    """Pay back what the expired packets paid, and make all others a slot older."""
    refunds = 0.0
    for area in range(model.areas):
        deadline, admitted, paid = model.area_deadlines[area], ages.admitted[area], ages.paid[area]
        if deadline > 0:
            refunds += outcome.expired[area] * paid[deadline - 1]
            for age in range(deadline - 1, 0, -1):
                admitted[age], paid[age] = admitted[age - 1], paid[age - 1]
            admitted[0], paid[0] = outcome.arrivals[area], outcome.price[area]
            ages.due[area] = oldest(model, ages, area, outcome.backlog[area])
    outcome.refunds = refunds
    outcome.profit -= refunds


@separate(Model, lambda model: model.has_deadlines)
def rescue(model: Model, gain: Floats2D, due: Floats, links: Links) -> None:
    """Reassign links, with their power, to each area whose expected rate is below its due packets.

    The lowest-numbered area goes first. It starts with the link on which its gain is highest
    relative to the holder's, and stops once it has enough. A holder keeps any link that it needs
    for its own due packets.
    """
    rate, spare, ratio, anything_due = links.rate, links.spare_rate, links.gain_ratio, False
    for area in range(model.areas):
        spare[area] = -due[area]
        anything_due |= due[area] > 0
    if not anything_due:
        return
    for link in range(in_fours(links.count)):
        rate[link] = links.confidence[link] * log(1 + links.gain[link] * links.power[link]) / LN2
    for link in range(links.count):
        spare[links.area[link]] += rate[link]
    for area in range(model.areas):
        if spare[area] >= 0:
            continue
        candidates = 0
        for link in range(links.count):
            candidate = (links.area[link] != area) & (links.power[link] > 0)
            ratio[link] = candidate * gain[area, links.channel[link]] / links.gain[link]
            candidates += candidate
        while spare[area] < 0 < candidates:
            link, candidates = _take_largest(ratio[: links.count]), candidates - 1
            holder, own_gain = links.area[link], gain[area, links.channel[link]]
            if due[holder] == 0 or spare[holder] >= rate[link]:
                spare[holder] -= rate[link]
                links.area[link], links.gain[link] = area, own_gain
                rate[link] = links.confidence[link] * log(1 + own_gain * links.power[link]) / LN2
                spare[area] += rate[link]


@kernel
def _take_largest(values: Floats) -> int:
    """Return the index of the largest value, and set that value to 0."""
    best, best_value = 0, 0.0
    for index in range(len(values)):
        best = index if values[index] > best_value else best
        best_value = max(values[index], best_value)
    values[best] = 0.0
    return best
