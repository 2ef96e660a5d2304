"""The observation: the state, scaled into one float32 vector."""

import math

from cvno_gym.compiled.elementary import log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Bools, Singles
from cvno_gym.slot.decision import Decision
from cvno_gym.slot.layout import BACKLOG_LOG_UNIT, BACKLOG_UNIT, DEBT_CAP, DEBT_LOG_UNIT
from cvno_gym.slot.model import Model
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
    if model.markov:
        _write_flags(world.was_idle, True, out[at.was_idle :])
    if model.offers_vary:
        _write_flags(world.offered, True, out[at.offered :])
    if model.day_amplitude > 0:
        angle = 2 * math.pi * world.time_of_day / model.day_slots
        out[at.time_of_day], out[at.time_of_day + 1] = math.sin(angle), math.cos(angle)
    if model.frame_slots > 1:
        out[at.frame_slot] = world.slot % model.frame_slots / model.frame_slots
    if model.two_stage:
        _observe_first_stage(model, decision, out)


@kernel
def _observe_first_stage(model: Model, decision: Decision, out: Singles) -> None:
    """Show the pending decision and its sensing results, or zeros if there is none."""
    at, pending = model.observation_at, decision.pending
    out[at.phase] = pending
    for area in range(model.areas):
        out[at.price + area] = pending * decision.price[area] / model.max_price
    for technology in range(len(model.sensing_costs)):
        out[at.technology + technology] = pending and technology == decision.technology
    _write_flags(decision.sense, pending, out[at.sense :])
    _write_flags(decision.lease, pending, out[at.lease :])
    _write_flags(decision.found_idle, pending, out[at.found_idle :])


@kernel
def _write_flags(flags: Bools, shown: bool, out: Singles) -> None:
    for index in range(len(flags)):
        out[index] = flags[index] & shown
