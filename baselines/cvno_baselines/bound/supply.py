"""The most that a slot's channels can be worth, once the power limit need only hold on average.

Averaged over the sensing results, the limit (4) can be replaced by a shadow price of power, and
then each channel is bought or left by itself. Any such price gives an upper bound; the search only
makes it tight. The relaxation also lets a policy buy a channel at random, and keep the power limit
only on average over that choice. With dozens of channels this gains next to nothing, but with a
handful the bound is a few percent above the optimum.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from cvno_baselines.simulation.rollout import check_in
from cvno_gym import Scenario
from cvno_gym.compiled.elementary import LN2, log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Bools, Float, Floats, Floats2D, Struct
from cvno_gym.slot.model import Model, model_of
from cvno_gym.slot.sensing import report_chances

_PRICE_STEPS = 14
_LEAST_PRICE = 1e-9


class _SampledSlots(Struct):
    """What the operator observes of the channels, with one row per sampled slot."""

    gain: Floats2D
    leasing_price: Float
    offered: Bools
    idle_chance: Floats


class _Offers(Struct):
    """Working space: the channels under one technology, and what is bought of them."""

    value: Floats2D  # (channel, area): price of service × α/ln 2
    log_worth: Floats2D  # ln of the price of power under which the channel gets any
    floor: Floats2D  # P(reported idle)/h
    success: Floats  # α
    risk: Floats  # P(collision)
    cost: Floats
    rate: Floats  # per area
    collisions: Floats


class Surplus(NamedTuple):
    """What the best purchase of channels yields on a sample of slots, at given shadow prices."""

    value: np.ndarray
    """For each slot, the worth of its service less its costs and the charge for its collisions."""
    rate: np.ndarray
    """The mean rate that the purchased channels give each area."""
    collisions: np.ndarray
    """The mean collisions on each sensing channel."""


class Supply:
    """A Latin hypercube sample of slots from the stationary distribution."""

    def __init__(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        self.size = size
        self._model = model = model_of(scenario)
        lengths = [model.gain_scales.size, model.sensing_channels, model.leasing_channels, 1]
        uniforms = scipy.stats.qmc.LatinHypercube(int(sum(lengths)), seed=rng).random(size)
        gain, before, offer, price = np.split(uniforms, np.cumsum(lengths[:-1]), axis=1)
        gain, law = gain.reshape(size, *model.gain_scales.shape), scenario.gain_distribution
        fading = law.ppf(1 - gain) / law.scale if law else np.sqrt(-2 * np.log(gain))
        self._slots = _SampledSlots(
            gain=np.clip(fading * model.gain_scales, 1e-12, model.gain_cap),
            leasing_price=model.leasing_prices[
                model.leasing_price_cumulative[:-1].searchsorted(price[:, 0])
            ],
            offered=offer < model.offer_chances,
            idle_chance=_idle_chances(model, before),
        )
        tables = dict.fromkeys(("value", "log_worth", "floor"), (model.channels, model.areas))
        self._offers = _Offers.zeros(1, model.channels, **tables, rate=model.areas)

    def surplus(self, service_prices: np.ndarray, collision_prices: np.ndarray) -> Surplus:
        """Return the surplus of the sampled slots at these shadow prices.

        `service_prices` has one entry per area: one row for all slots, or a row for each slot.
        """
        check_in()
        model = self._model
        prices = np.full((self.size, model.areas), service_prices, np.float64)
        value, rate, collisions = (
            np.empty(self.size),
            np.zeros(model.areas),
            np.zeros(model.sensing_channels),
        )
        _surplus(
            model, self._slots, prices, collision_prices, self._offers, value, rate, collisions
        )
        return Surplus(value, rate / self.size, collisions / self.size)


def _idle_chances(model: Model, uniforms: np.ndarray) -> np.ndarray:
    """Draw each channel's previous state, and its kind if it has one, which count as observed."""
    if not model.channels_have_kinds:
        return np.where(uniforms < model.idle_shares, model.idle_chances[1], model.idle_chances[0])
    shares, change = model.kind_idle_shares, model.channel_change_probability
    was_idle = (1 - change) * shares + change * shares.mean()
    kinds, rest = np.divmod(uniforms * len(shares), 1)
    kinds = kinds.astype(int)
    return model.kind_chances[(rest < was_idle[kinds]).astype(int), kinds]


@kernel
def _surplus(
    model: Model,
    slots: _SampledSlots,
    service_prices: np.ndarray,
    collision_prices: Floats,
    offers: _Offers,
    value: Floats,
    rate: Floats,
    collisions: Floats,
) -> None:
    best_price = max(model.price_of_energy, _LEAST_PRICE)
    for row in range(len(value)):
        value[row], best = -1.0, 0
        for technology in range(len(model.sensing_costs) - 1, -1, -1):  # Usual winner first.
            _list_offers(
                model, slots[row], service_prices[row], collision_prices, technology, offers
            )
            bound, power_price = _tightest(model, offers, best_price, value[row])
            if bound > value[row]:
                value[row], best, best_price = bound, technology, power_price
        _list_offers(model, slots[row], service_prices[row], collision_prices, best, offers)
        _buy(offers, best_price)
        for area in range(len(rate)):
            rate[area] += offers.rate[area]
        for channel in range(len(collisions)):
            collisions[channel] += offers.collisions[channel]


@kernel
def _list_offers(
    model: Model,
    slot: _SampledSlots,
    service_prices: Floats,
    collision_prices: Floats,
    technology: int,
    offers: _Offers,
) -> None:
    false_alarm, missed = model.false_alarm[technology], model.missed_detection[technology]
    for channel in range(model.channels):
        if channel < model.sensing_channels:
            rightly, wrongly = report_chances(slot.idle_chance[channel], false_alarm, missed)
            cost = model.sensing_costs[technology] + collision_prices[channel] * wrongly
        else:
            rightly, wrongly = 1.0 * slot.offered[channel - model.sensing_channels], 0.0
            cost = slot.leasing_price
        offers.success[channel], offers.risk[channel], offers.cost[channel] = rightly, wrongly, cost
        for area in range(model.areas):
            value = offers.value[channel, area] = service_prices[area] * rightly / LN2
            floor = offers.floor[channel, area] = (rightly + wrongly) / slot.gain[area, channel]
            offers.log_worth[channel, area] = log(value / floor) if value > 0 else -math.inf


@kernel
def _tightest(model: Model, offers: _Offers, start: float, to_beat: float) -> tuple[float, float]:
    """Return the least bound found over the price of power, and that price.

    The price of power is the price of energy, plus the multiplier of the power limit. `to_beat` is
    the best bound of the other technologies. The search ends early at a bound that is no higher,
    since this technology then cannot win.
    """
    budget, energy = model.max_power, model.price_of_energy
    price, low, high, lowest = start, 0.0, math.inf, max(energy, _LEAST_PRICE)
    least, least_at = math.inf, price
    for _ in range(_PRICE_STEPS):
        surplus, values, floors = _buy(offers, price)
        if surplus + (price - energy) * budget < least:
            least, least_at = surplus + (price - energy) * budget, price
        filling = values / (budget + floors)  # The price at which these channels use the budget.
        low, high = (price, high) if filling > price else (low, price)
        if least <= to_beat or filling == price or high < low * (1 + 1e-4) or high <= lowest:
            break
        filling = max(filling, lowest)
        price = filling if low < filling < high else (low + high) / 2
    return least, least_at


@kernel
def _buy(offers: _Offers, power_price: float) -> tuple[float, float, float]:
    """Buy each channel that pays at this price of power. Return Σ surplus, Σ value and Σ floor."""
    log_price, surplus, values, floors = log(power_price), 0.0, 0.0, 0.0
    for area in range(len(offers.rate)):
        offers.rate[area] = 0.0
    for channel in range(len(offers.cost)):
        best, best_gain = -1, offers.cost[channel]
        for area in range(len(offers.rate)):
            margin = offers.log_worth[channel, area] - log_price
            gain = (
                offers.value[channel, area] * (margin - 1)
                + power_price * offers.floor[channel, area]
            )
            if margin > 0 and gain > best_gain:
                best, best_gain = area, gain
        offers.collisions[channel] = (best >= 0) * offers.risk[channel]
        if best >= 0:
            surplus += best_gain - offers.cost[channel]
            values += offers.value[channel, best]
            floors += offers.floor[channel, best]
            offers.rate[best] += (
                offers.success[channel] * (offers.log_worth[channel, best] - log_price) / LN2
            )
    return surplus, values, floors
