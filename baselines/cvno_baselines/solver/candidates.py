"""What each channel would add to the first-stage objective (29), and its virtual gain.

With w = Q/V for the channel's area, a set of channels that all get power is worth

    Σ value·ln(worth/λ) − Σ cost,   where   λ = Σ weight / (P_max + Σ floor).

The paper prices power as if every sensed channel were found idle. With `expected_power`, a
channel's weight and floor are multiplied by the chance that it is found idle.
"""

import math

import numpy as np

from cvno_baselines.solver.perception import Seen
from cvno_gym.compiled.elementary import LN2, log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bools, Float, Floats, Struct
from cvno_gym.slot.allocation import Links, allocate
from cvno_gym.slot.model import Model
from cvno_gym.slot.sensing import confidence, report_chances


class ShadowPrices(Struct):
    """The shadow prices of one slot: what the operator charges or pays itself, in money."""

    admission: Floats  # per packet admitted to each area; Q/V in (20)
    service: Floats  # earned per packet served in each area; Q/V in (21)
    collision: Floats  # per collision on each sensing channel; Z/V in (18)
    surcharge: Floats  # per channel that is sensed or leased; 0 in the paper
    energy: Float  # per unit of power; 0 in the paper
    service_cap: Float  # the most that service can earn in this slot; infinite in the paper
    urgent_rate: Float  # with deadlines: the packets of service that earn `urgent_service`
    urgent_service: Float  # earned per urgent packet served, in place of `service`


class Candidates(Struct):
    """Each channel's terms in the objective (29), with one entry per channel."""

    service_price: Floats  # w
    gain: Floats  # h, towards the area that the channel is valued for
    reported: Floats  # the chance of being found idle
    value: Floats  # w·α/ln 2, since rates are in bits
    log_worth: Floats  # ln(w·ω·h)
    cost: Floats  # C of (18)
    weight: Floats  # w·ω
    floor: Floats  # 1/h
    log_virtual_gain: Floats  # ln g of (30) and (31); −∞ for a channel that cannot be used


@kernel
def choose_areas(
    model: Model,
    seen: Seen,
    prices: ShadowPrices,
    queues: Floats,
    technology: int,
    links: Links,
    to: Candidates,
) -> None:
    """Value each channel for the area that would get it if all channels were usable.

    A negative `technology` leaves the sensing band out.
    """
    for channel in range(model.channels):
        to.service_price[channel], to.gain[channel] = prices.service[0], seen.gain[0, channel]
    if model.areas > 1:
        _choose_among_areas(model, seen, prices, queues, technology, links, to)


@separate(Seen, lambda seen: seen.model.areas > 1)
def _choose_among_areas(
    model: Model,
    seen: Seen,
    prices: ShadowPrices,
    queues: Floats,
    technology: int,
    links: Links,
    to: Candidates,
) -> None:
    count, sensing = 0, model.sensing_channels
    for channel in range(sensing if technology < 0 else 0, model.channels):
        links.channel[count], links.confidence[count] = channel, 1.0
        if channel < sensing:
            false_alarm, missed = model.false_alarm[technology], model.missed_detection[technology]
            links.confidence[count] = confidence(seen.idle_chance[channel], false_alarm, missed)
        if channel < sensing or seen.offered[channel - sensing]:
            count += 1
    links.count, links.budget = count, model.max_power
    allocate(model, seen.gain, queues, links)
    for link in range(count):
        channel = links.channel[link]
        to.service_price[channel], to.gain[channel] = (
            prices.service[links.area[link]],
            links.gain[link],
        )


@kernel
def describe_sensing(
    model: Model,
    seen: Seen,
    prices: ShadowPrices,
    technology: int,
    expected_power: bool,
    to: Candidates,
) -> None:
    false_alarm, missed = model.false_alarm[technology], model.missed_detection[technology]
    sensing_cost, count = model.sensing_costs[technology], model.sensing_channels
    for channel in range(count):
        rightly, wrongly = report_chances(seen.idle_chance[channel], false_alarm, missed)
        to.value[channel] = to.service_price[channel] * rightly * (1 / LN2)
        cost = sensing_cost + prices.collision[channel] * wrongly + prices.surcharge[channel]
        to.cost[channel] = max(cost, 0.0)
        to.reported[channel] = max(rightly + wrongly, 1e-300)
    for channel in range(count):
        reported = to.reported[channel]
        counted = reported if expected_power else 1.0
        to.weight[channel] = to.value[channel] * LN2 / reported * counted
        to.floor[channel] = counted / to.gain[channel]
    _derive_virtual_gains(to, 0, count)


@kernel
def describe_leasing(model: Model, seen: Seen, prices: ShadowPrices, to: Candidates) -> None:
    sensing = np.uint64(model.sensing_channels)
    for channel in range(sensing, np.uint64(model.channels)):
        to.weight[channel] = to.service_price[channel] * seen.offered[channel - sensing]
        to.value[channel] = to.weight[channel] * (1 / LN2)
        to.cost[channel] = max(seen.leasing_price + prices.surcharge[channel], 0.0)
        to.floor[channel] = 1 / to.gain[channel]
    _derive_virtual_gains(to, model.sensing_channels, model.channels)


@kernel
def expected_rate(each: Candidates, chosen: Bools, budget: float) -> float:
    """Return the expected rate of the `chosen` channels in packets, as (29) counts it."""
    weight, floor, rate = 0.0, budget, 0.0
    for channel in range(len(chosen)):
        if chosen[channel]:
            weight, floor = weight + each.weight[channel], floor + each.floor[channel]
    log_power_price = log(max(weight / floor, 1e-300))
    for channel in range(len(chosen)):
        if chosen[channel]:
            earned = each.value[channel] * (each.log_worth[channel] - log_power_price)
            rate += earned / each.service_price[channel]
    return rate


@kernel
def _derive_virtual_gains(to: Candidates, start: int, stop: int) -> None:
    for channel in range(np.uint64(start), np.uint64(stop)):
        value = to.value[channel]
        log_worth = to.log_worth[channel] = log(max(to.weight[channel] / to.floor[channel], 1e-300))
        virtual = log_worth - to.cost[channel] / value
        to.log_virtual_gain[channel] = virtual if value > 0 else -math.inf
