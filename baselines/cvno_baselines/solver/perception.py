"""An observation, read back into physical values inside a kernel."""

import numpy as np

from cvno_gym.compiled.elementary import exp, log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bools, Float, Floats, Floats2D, Ints, Singles, Struct
from cvno_gym.slot.layout import BACKLOG_LOG_UNIT, BACKLOG_UNIT, DEBT_LOG_UNIT
from cvno_gym.slot.model import Model

_LARGEST_LOG = 50.0  # Far outside the observation space; it only keeps `exp` from overflowing.


class Seen(Struct):
    """The compiled counterpart of `cvno_gym.Observation`."""

    model: Model
    market: Ints
    leasing_price: Float
    gain: Floats2D
    backlog: Floats
    collision_debt: Floats
    was_idle: Bools
    idle_chance: Floats
    offered: Bools
    demand_share: Floats  # per area: demand ÷ usual demand, from the time of day and any series
    demand_belief: Floats2D  # (area, kind): the chance of each hidden kind of demand
    due: Floats  # per area: the packets that expire unless they are served in this slot
    due_next: Floats  # the packets that will be due in the next slot
    refund: Floats  # the price that the due packets paid
    drop_debt: Floats
    own_price: Floats  # per area: this operator's last price, if it has rivals
    lowest_rival: Floats  # per area, the lowest of the rivals' last prices
    joint_rival: Floats  # the price at which one rival would draw as many users as they all did
    earlier_rivals: Floats2D  # working space: `lowest_rival` and `joint_rival` a slot earlier
    matched: Floats  # per area: how closely the cheapest rival copies this operator's price
    rival_lead: Floats  # how far above this operator that rival prices, in `price_spread`s


def empty_seen(model: Model) -> Seen:
    return Seen.zeros(
        1,
        model.areas,
        **dict.fromkeys(("collision_debt", "was_idle", "idle_chance"), model.sensing_channels),
        model=model,
        gain=(model.areas, model.channels),
        offered=model.leasing_channels,
        earlier_rivals=(2, model.areas),
        demand_belief=(model.areas, len(model.choke_prices)),
    )


@separate(Seen)
def perceive(model: Model, observation: Singles, seen: Seen) -> None:
    at, gain_unit = model.observation_at, model.gain_unit
    seen.leasing_price = observation[at.leasing_price] * model.leasing_price_unit
    for area in range(model.areas):
        seen.market[area] = market_of(model, observation, area)
        seen.backlog[area] = BACKLOG_UNIT * _grow(observation[at.backlog + area], BACKLOG_LOG_UNIT)
        seen.demand_share[area] = demand_factor(model, observation, area) / model.usual_demand[area]
        gain, scaled = seen.gain[area], observation[at.gain + area * model.channels :]
        for channel in range(len(gain)):
            gain[channel] = max(scaled[channel] * gain_unit, 1e-12)
    debt, scaled = seen.collision_debt, observation[at.collision_debt :]
    for channel in range(len(debt)):
        debt[channel] = _grow(scaled[channel], DEBT_LOG_UNIT)
    if model.has_deadlines:
        _read_deadlines(model, observation, seen)
    if model.markov:
        read_flags(observation[at.was_idle :], seen.was_idle)
    for channel in range(len(debt)):
        seen.idle_chance[channel] = model.idle_chances[np.uint8(seen.was_idle[channel]), channel]
    if model.offers_vary:
        read_flags(observation[at.offered :], seen.offered)
    else:
        for channel in range(model.leasing_channels):
            seen.offered[channel] = True
    if model.operators > 1:
        read_rivals(model, observation, seen)
    if model.reveal:
        _read_truth(model, observation, seen)
    elif model.hidden:
        _read_beliefs(model, observation[model.observation_size :], seen)
    if has_estimates(model, observation):
        estimates = observation[model.observation_size + filter_beliefs(model) :]
        for channel in range(model.sensing_channels):
            seen.idle_chance[channel] = estimates[channel]


@kernel
def filter_beliefs(model: Model) -> int:
    """Count the entries of the Bayes filter among those that `Beliefs` adds to an observation.

    The filter's entries come first, then any estimated idle chances, then the entries on rivals.
    """
    return believed_channels(model) + model.areas * len(model.choke_prices)


@kernel
def has_estimates(model: Model, observation: Singles) -> bool:
    """Say whether `Beliefs` has added estimated idle chances of Markov channels."""
    of_rivals = 2 * model.areas if model.operators > 1 else 0
    return len(observation) > model.observation_size + filter_beliefs(model) + of_rivals


@separate(Seen, lambda seen: seen.model.has_deadlines)
def _read_deadlines(model: Model, observation: Singles, seen: Seen) -> None:
    at, shown_areas, last = model.observation_at, 0, -1
    queued, paid = observation[at.queued :], observation[at.paid :]
    for area in range(model.areas):
        deadline = model.area_deadlines[area]
        if deadline > 0:
            seen.drop_debt[area] = _grow(observation[at.drop_debt + shown_areas], DEBT_LOG_UNIT)
            shown_areas, last = shown_areas + 1, last + deadline
            seen.due[area] = BACKLOG_UNIT * _grow(queued[last], BACKLOG_LOG_UNIT)
            seen.refund[area] = paid[last] * model.max_price
        if deadline > 1:
            seen.due_next[area] = BACKLOG_UNIT * _grow(queued[last - 1], BACKLOG_LOG_UNIT)


@separate(Seen, lambda seen: seen.model.operators > 1)
def read_rivals(model: Model, observation: Singles, seen: Seen) -> None:
    """Read the posted prices, and the rivals' match and lead if `Beliefs` has appended them."""
    posted, areas = observation[model.observation_at.posted_prices :], model.areas
    for area in range(areas):
        lowest, pull = 1.0, 0.0
        for rival in range(1, model.operators):
            lowest = min(lowest, posted[rival * areas + area])
        for rival in range(1, model.operators):
            gap = (posted[rival * areas + area] - lowest) * model.max_price
            pull += exp(-min(gap / model.price_spread, _LARGEST_LOG))
        seen.own_price[area] = posted[area] * model.max_price
        seen.lowest_rival[area] = lowest * model.max_price
        seen.joint_rival[area] = seen.lowest_rival[area] - model.price_spread * log(pull)
        seen.matched[area] = seen.rival_lead[area] = 0.0
        if len(observation) > model.observation_size:
            seen.matched[area] = observation[area - 2 * areas]
            seen.rival_lead[area] = observation[area - areas]


@separate(Seen, lambda seen: seen.model.hidden and not seen.model.reveal)
def _read_beliefs(model: Model, beliefs: Singles, seen: Seen) -> None:
    """Read the beliefs that `Beliefs` adds. Without any, each kind of demand is equally likely."""
    channels, kinds = believed_channels(model), len(model.choke_prices)
    for channel in range(min(channels, len(beliefs))):
        seen.idle_chance[channel] = beliefs[channel]
    for area in range(model.areas):
        for kind in range(kinds):
            place = channels + area * kinds + kind
            seen.demand_belief[area, kind] = beliefs[place] if len(beliefs) else 1 / kinds


@separate(Seen, lambda seen: seen.model.reveal)
def _read_truth(model: Model, observation: Singles, seen: Seen) -> None:
    at, kinds = model.observation_at, len(model.choke_prices)
    if model.channels_have_kinds:
        read_flags(observation[at.was_idle :], seen.was_idle)
        for channel in range(model.sensing_channels):
            kind = _index(observation[at.channel_kind + channel], len(model.kind_idle_shares))
            seen.idle_chance[channel] = model.kind_chances[np.uint8(seen.was_idle[channel]), kind]
    for area in range(model.areas):
        for kind in range(kinds):
            truth = _index(observation[at.demand_kind + area], kinds)
            seen.demand_belief[area, kind] = kind == truth


@kernel
def believed_channels(model: Model) -> int:
    return model.sensing_channels if len(model.kind_idle_shares) else 0


@kernel
def last_technology(model: Model, observation: Singles) -> int:
    """Return the sensing technology of the last slot, or −1 in an episode's first slot."""
    for technology in range(len(model.sensing_costs)):
        if observation[model.observation_at.last_technology + technology] > 0.5:
            return technology
    return -1


@kernel
def last_report(model: Model, observation: Singles, channel: int) -> tuple[bool, bool, bool]:
    """Return three flags on a channel's last report: rightly idle, wrongly idle, and busy."""
    at = model.observation_at
    found_idle = observation[at.last_found_idle + channel] > 0.5
    collided = observation[at.last_collided + channel] > 0.5
    sensed = observation[at.last_sensed + channel] > 0.5
    return found_idle & ~collided, collided, sensed & ~found_idle


@kernel
def market_of(model: Model, observation: Singles, area: int) -> int:
    return _index(observation[model.observation_at.market + area], len(model.market_states))


@kernel
def demand_factor(model: Model, observation: Singles, area: int) -> float:
    """Return the factor on an area's rate of users from the time of day and the demand series."""
    at, factor = model.observation_at, 1.0
    if model.day_amplitude > 0:
        factor += model.day_amplitude * observation[int(at.time_of_day)]
    if len(model.demand_series.rows):
        factor *= observation[at.demand + area] * model.demand_unit
    return max(factor, 0.0)


@kernel
def _index(scaled: float, choices: int) -> int:
    return int(min(max(scaled * (choices - 1) + 0.5, 0.0), choices - 1.0))


@kernel
def awaits_allocation(model: Model, observation: Singles) -> bool:
    """Say whether the observation is of the second step of a two-stage slot."""
    return model.two_stage and observation[int(model.observation_at.phase)] > 0.5


@kernel
def read_flags(entries: Singles, flags: Bools) -> None:
    for index in range(len(flags)):
        flags[index] = entries[index] > 0.5


@kernel
def _grow(scaled: float, unit: float) -> float:
    return exp(min(max(scaled * unit, 0.0), _LARGEST_LOG)) - 1
