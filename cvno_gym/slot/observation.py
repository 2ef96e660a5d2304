"""The observation: the state, scaled into one float32 vector."""

import math

from cvno_gym.compiled.elementary import log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bools, Ints, Singles
from cvno_gym.slot.decision import Decision
from cvno_gym.slot.layout import (
    BACKLOG_LOG_UNIT,
    BACKLOG_UNIT,
    DEBT_CAP,
    DEBT_LOG_UNIT,
    USERS_LOG_UNIT,
)
from cvno_gym.slot.model import Model
from cvno_gym.slot.outcome import Outcome
from cvno_gym.slot.played import Played
from cvno_gym.slot.queues import Queues
from cvno_gym.slot.world import World


@kernel
def observe(model: Model, world: World, queues: Queues, decision: Decision, out: Singles) -> None:
    at, per_gain = model.observation_at, 1 / model.gain_unit
    out[at.leasing_price] = world.leasing_price / model.leasing_price_unit
    for area in range(model.areas):
        out[at.market + area] = world.market[area] / model.market_unit
        out[at.backlog + area] = log(1 + queues.backlog[area] / BACKLOG_UNIT) / BACKLOG_LOG_UNIT
        gain, scaled = world.gain[area], out[at.gain + area * model.channels :]
        for channel in range(len(gain)):
            scaled[channel] = gain[channel] * per_gain
    debt, scaled = queues.collision_debt, out[at.collision_debt :]
    for channel in range(len(debt)):
        scaled[channel] = log(1 + min(debt[channel], DEBT_CAP)) * (1 / DEBT_LOG_UNIT)
    if model.has_deadlines:
        _observe_deadlines(model, queues, out)
    if model.markov:
        _write_flags(world.was_idle, True, out[at.was_idle :])
    if model.offers_vary:
        _write_flags(world.offered, True, out[at.offered :])
    if model.day_amplitude > 0:
        angle = 2 * math.pi * world.time_of_day / model.day_slots
        out[at.time_of_day], out[at.time_of_day + 1] = math.sin(angle), math.cos(angle)
    if model.frame_slots > 1:
        out[at.frame_slot] = world.slot % model.frame_slots / model.frame_slots
    if len(model.demand_series.rows):
        for area in range(model.areas):
            out[at.demand + area] = world.demand[area] / model.demand_unit
    if model.two_stage:
        _observe_first_stage(model, decision, out)
    if model.reveal:
        _reveal(model, world, out)


@separate(Model, lambda model: model.hidden)
def write_feedback(model: Model, decision: Decision, outcome: Outcome, out: Singles) -> None:
    """Write what the operator sensed and sold in this slot into the observation.

    The entries stay until the next slot is over.
    """
    at = model.observation_at
    for technology in range(len(model.sensing_costs)):
        out[at.last_technology + technology] = technology == decision.technology
    _write_flags(decision.sense, True, out[at.last_sensed :])
    _write_flags(decision.found_idle, True, out[at.last_found_idle :])
    collisions, collided = outcome.collisions, out[at.last_collided :]
    for channel in range(len(collisions)):
        collided[channel] = collisions[channel]
    for area in range(model.areas):
        out[at.last_price + area] = decision.price[area] / model.max_price
        out[at.last_users + area] = log(1 + outcome.users[area]) / USERS_LOG_UNIT


@kernel
def clear_feedback(model: Model, out: Singles) -> None:
    """Show an episode's first feedback: no technology was used, and all prices were q_max."""
    at = model.observation_at
    for entry in range(at.last_technology, at.channel_kind):
        out[entry] = at.last_price <= entry < at.last_users
    for entry in range(at.posted_prices, at.phase):
        out[entry] = 1.0


@separate(Model, lambda model: model.keeps_slots)
def write_last_decision(model: Model, played: Played, out: Singles) -> None:
    if model.observe_last_decision:
        _write_flags(played.sensed, True, out[model.observation_at.sensed_before :])
        _write_flags(played.leased, True, out[model.observation_at.leased_before :])


@separate(Model, lambda model: model.has_deadlines)
def _observe_deadlines(model: Model, queues: Queues, out: Singles) -> None:
    """Write the drop debts Y, and each age's queued packets and their price, the newest first."""
    at, ages, shown_areas, place = model.observation_at, queues.ages, 0, 0
    for area in range(model.areas):
        if model.area_deadlines[area] > 0:
            debt = min(queues.drop_debt[area], DEBT_CAP)
            out[at.drop_debt + shown_areas] = log(1 + debt) * (1 / DEBT_LOG_UNIT)
            shown_areas += 1
        rest = queues.backlog[area]
        for age in range(model.area_deadlines[area]):
            packets = min(rest, ages.admitted[area, age])
            out[at.queued + place] = log(1 + packets / BACKLOG_UNIT) / BACKLOG_LOG_UNIT
            out[at.paid + place] = ages.paid[area, age] / model.max_price if packets > 0 else 0.0
            rest, place = rest - packets, place + 1


@separate(Model, lambda model: model.reveal)
def _reveal(model: Model, world: World, out: Singles) -> None:
    at = model.observation_at
    if model.channels_have_kinds:
        _write_flags(world.was_idle, True, out[at.was_idle :])
        _write_kinds(world.channel_kind, len(model.kind_idle_shares), out[at.channel_kind :])
    if len(model.choke_prices):
        _write_kinds(world.demand_kind, len(model.choke_prices), out[at.demand_kind :])


@kernel
def _write_kinds(kinds: Ints, choices: int, out: Singles) -> None:
    for index in range(len(kinds)):
        out[index] = kinds[index] / max(choices - 1, 1)


@separate(Model, lambda model: model.two_stage)
def _observe_first_stage(model: Model, decision: Decision, out: Singles) -> None:
    """Show the pending decision and its sensing results, or zeros if there is none."""
    at, pending = model.observation_at, decision.pending
    out[at.phase] = pending
    for area in range(model.areas):
        out[at.price + area] = decision.price[area] / model.max_price if pending else 0.0
    for technology in range(len(model.sensing_costs)):
        out[at.technology + technology] = pending and technology == decision.technology
    _write_flags(decision.sense, pending, out[at.sense :])
    _write_flags(decision.lease, pending, out[at.lease :])
    _write_flags(decision.found_idle, pending, out[at.found_idle :])
    if model.prices_energy:
        out[at.power_budget] = decision.power_budget / model.max_power if pending else 0.0


@kernel
def _write_flags(flags: Bools, shown: bool, out: Singles) -> None:
    for index in range(len(flags)):
        out[index] = flags[index] & shown
