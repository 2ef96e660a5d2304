"""The world: everything random in a slot, as a function of the episode's key and of no action."""

import math

import numpy as np

from cvno_gym.compiled.elementary import log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.random import derive, fill_uniform, pick, uniform, uniform_pair
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import (
    Bools,
    Float,
    Floats,
    Floats2D,
    Int,
    Ints,
    Ints2D,
    Key,
    Keys,
    Struct,
)
from cvno_gym.fading import LOGIT_REACH
from cvno_gym.scenario import RECORDING_FIELDS
from cvno_gym.slot.model import SMALLEST_GAIN, Model, Replay

# Each kind of draw has its own random stream, so that changing one kind leaves the others alone.
_PRIMARY_USERS, _GAINS, _PHASES, _LEASING, _MARKETS, _FILES, _DAY = range(7)
_CHANNEL_KINDS, _DEMAND_KINDS, _SERIES = range(7, 10)

_TRACE, _DEMAND, _PRICE, _GAIN = range(len(RECORDING_FIELDS))


class World(Struct):
    """The draws of the slot that is about to be played."""

    key: Key
    users_key: Key  # the key of the draws that competing operators share, such as the markets
    slot: Int
    time_of_day: Int  # in slots
    trace_row: Ints  # per sensing channel
    chosen_row: Ints  # per recording: the first row that `reset` asks for, or −1 to draw it
    series_start: Ints  # per recording: how many of its slots lie before the episode's first
    gain_offset: Ints2D  # (area, channel): each gain's shift in rows, in a series of one column

    # Observed:
    market: Ints  # per area, an index into the market states
    demand: (
        Floats  # per area, a factor on the rate of users: the series' value × the operator's share
    )
    leasing_price: Float
    offered: Bools  # per leasing channel
    gain: Floats2D  # (area, channel)
    was_idle: Bools  # S(t − 1), per sensing channel

    # Hidden:
    channel_kind: Ints  # per sensing channel, an index into the scenario's kinds
    demand_kind: Ints  # per area
    idle: Bools  # S(t)
    sensing_noise: Floats  # uniform, per sensing channel
    arrival_noise: Floats  # uniform, per area
    file_key: Keys  # per area, for `file_size`


def empty_world(model: Model, rows: int) -> World:
    sensing, areas = model.sensing_channels, model.areas
    return World.zeros(
        rows,
        **dict.fromkeys(("trace_row", "was_idle", "idle", "sensing_noise"), sensing),
        **dict.fromkeys(("market", "demand", "demand_kind", "arrival_noise", "file_key"), areas),
        channel_kind=sensing,
        offered=model.leasing_channels,
        **dict.fromkeys(("gain", "gain_offset"), (areas, model.channels)),
        **dict.fromkeys(("chosen_row", "series_start"), len(RECORDING_FIELDS)),
    )


@kernel
def start_world(model: Model, world: World) -> None:
    """Draw an episode's first slot, after a slot −1 drawn from the stationary distribution."""
    world.slot = -1
    key, shared = derive(world.key, -1), derive(world.users_key, -1)
    world.time_of_day = int(uniform(derive(shared, _DAY), 0) * model.day_slots)
    users, (rows, columns) = derive(key, _PRIMARY_USERS), model.trace.shape
    if model.hidden:
        _change_kinds(model, world, key, shared, 1.0, 1.0)
    for channel in range(model.sensing_channels):
        share = model.idle_shares[channel]
        if model.channels_have_kinds:
            share = model.kind_idle_shares[world.channel_kind[channel]]
        world.idle[channel] = uniform(users, channel) < share
        if rows:
            world.trace_row[channel] = int(uniform(users, channel if columns == 1 else 0) * rows)
            if world.chosen_row[_TRACE] >= 0 and (channel == 0 or columns > 1):
                world.trace_row[channel] = (world.chosen_row[_TRACE] - 1) % rows
            world.idle[channel] = model.trace[world.trace_row[channel], channel % columns]
    if model.has_series:
        _start_series(model, world, key, shared)
    advance_world(model, world)


@kernel
def advance_world(model: Model, world: World) -> None:
    """Draw the next slot."""
    world.slot += 1
    world.time_of_day = world.time_of_day + 1 if world.time_of_day + 1 < model.day_slots else 0
    key = derive(world.key, world.slot)
    shared = derive(world.users_key, world.slot) if model.operators > 1 else key
    if model.hidden:
        changes = model.channel_change_probability, model.demand_change_probability
        _change_kinds(model, world, key, shared, *changes)
    _draw_primary_users(model, world, derive(key, _PRIMARY_USERS))
    if model.frame_slots == 1 or world.slot % model.frame_slots == 0:
        _draw_leasing(model, world, derive(key, _LEASING))
        if len(model.gain_series.rows):
            _replay_gains(model, world)
        elif len(model.fading):
            _draw_fading(model, world, derive(key, _GAINS))
        elif model.gain_correlation > 0 and world.slot > 0:
            _drift_gains(model, world, derive(key, _GAINS), derive(key, _PHASES))
        else:
            _draw_gains(model, world, derive(key, _GAINS))
    markets, files = derive(key, _MARKETS), derive(key, _FILES)
    for area in range(model.areas):
        market, world.arrival_noise[area] = uniform_pair(markets, area)
        if model.operators > 1:
            market = uniform(derive(shared, _MARKETS), area)
        world.market[area] = pick(model.market_cumulative, market)
        world.file_key[area] = derive(files, area)
        world.demand[area] = _replayed(model.demand_series, world, _DEMAND, area, 1.0)


@kernel
def file_size(model: Model, file_key: np.uint64, user: int) -> int:
    """Return L_n of (7): the size of the file that this user would ask for."""
    which, size = uniform_pair(file_key, user)
    application = pick(model.application_cumulative, which)
    smallest = model.smallest_file[application]
    return smallest + int(size * (model.largest_file[application] - smallest + 1))


@separate(Model, lambda model: model.hidden)
def _change_kinds(
    model: Model,
    world: World,
    key: np.uint64,
    shared: np.uint64,
    of_channels: float,
    of_demand: float,
) -> None:
    """With these chances, let each channel and each area draw its kind anew."""
    channel_kinds, demand_kinds = len(model.kind_idle_shares), len(model.choke_prices)
    _redraw(world.channel_kind, channel_kinds, of_channels, derive(key, _CHANNEL_KINDS))
    _redraw(world.demand_kind, demand_kinds, of_demand, derive(shared, _DEMAND_KINDS))


@kernel
def _redraw(kinds: Ints, choices: int, chance: float, key: np.uint64) -> None:
    for index in range(len(kinds)):
        whether, which = uniform_pair(key, index)
        if whether < chance:
            kinds[index] = int(which * choices)


@kernel
def _draw_primary_users(model: Model, world: World, key: np.uint64) -> None:
    idle, noise = world.idle, world.sensing_noise
    for channel in range(len(idle)):
        world.was_idle[channel] = idle[channel]
    if model.channels_have_kinds:
        for channel in range(len(idle)):
            u, noise[channel] = uniform_pair(key, channel)
            kind = np.uint64(world.channel_kind[channel])
            idle[channel] = u < model.kind_chances[np.uint8(idle[channel]), kind]
        return
    for channel in range(len(idle)):
        u, noise[channel] = uniform_pair(key, channel)
        after_busy, after_idle = model.idle_chances[0, channel], model.idle_chances[1, channel]
        idle[channel] = u < (after_idle if idle[channel] else after_busy)
    rows, columns = model.trace.shape
    if rows:
        for channel in range(model.sensing_channels):
            row = world.trace_row[channel] = (world.trace_row[channel] + 1) % rows
            world.idle[channel] = model.trace[row, channel % columns]


@kernel
def _draw_leasing(model: Model, world: World, key: np.uint64) -> None:
    keep, price = uniform_pair(key, 0)
    if world.slot == 0 or keep >= model.leasing_price_persistence:
        world.leasing_price = model.leasing_prices[pick(model.leasing_price_cumulative, price)]
    world.leasing_price = _replayed(
        model.leasing_price_series, world, _PRICE, 0, world.leasing_price
    )
    if world.slot == 0 or model.offers_vary:
        for channel in range(model.leasing_channels):
            world.offered[channel] = uniform(key, 1 + channel) < model.offer_chances[channel]


@kernel
def _draw_gains(model: Model, world: World, key: np.uint64) -> None:
    for area in range(model.areas):
        gain, scale, cap = world.gain[area], model.gain_scales[area], model.gain_cap[area]
        fill_uniform(derive(key, area), gain)
        for channel in range(len(gain)):  # Two short loops run faster than one long one.
            gain[channel] = -2 * log(gain[channel])
        for channel in range(len(gain)):
            gain[channel] = min(scale[channel] * math.sqrt(gain[channel]), cap[channel])


@separate(Model, lambda model: len(model.fading))
def _draw_fading(model: Model, world: World, key: np.uint64) -> None:
    """Draw the gains from a `gain_distribution`, by its quantile at 1 − u.

    A Rayleigh gain falls with u too, so a seed has its good and bad slots under every law.
    """
    values = model.fading
    for area in range(model.areas):
        gain, scale = world.gain[area], model.gain_scales[area]
        fill_uniform(derive(key, area), gain)
        if model.fading_is_interpolated:
            per_logit = (len(values) - 1) / (2 * LOGIT_REACH)
            for channel in range(len(gain)):
                gain[channel] = (log(1 / gain[channel] - 1) + LOGIT_REACH) * per_logit
            for channel in range(len(gain)):
                below = int(gain[channel])
                step = values[below + 1] - values[below]
                gain[channel] = values[below] + (gain[channel] - below) * step
        else:
            for channel in range(len(gain)):
                gain[channel] = values[int((1 - gain[channel]) * len(values))]
        for channel in range(len(gain)):
            gain[channel] = max(scale[channel] * gain[channel], SMALLEST_GAIN)


@separate(Model, lambda model: model.gain_correlation > 0)
def _drift_gains(model: Model, world: World, key: np.uint64, phase_key: np.uint64) -> None:
    """Take one Gauss–Markov step of the complex amplitude, of which the gain is the modulus.

    The noise has no preferred phase, so the modulus alone is a Markov chain: nothing is hidden.
    """
    correlation = model.gain_correlation
    for area in range(model.areas):
        lengths, phases = derive(key, area), derive(phase_key, area)
        for channel in range(model.channels):
            spread = math.sqrt(1 - correlation**2) * model.gain_scales[area, channel]
            noise = spread * math.sqrt(-2 * log(uniform(lengths, channel)))
            angle = 2 * math.pi * uniform(phases, channel)
            along = correlation * world.gain[area, channel] + noise * math.cos(angle)
            gain = math.sqrt(along**2 + (noise * math.sin(angle)) ** 2)
            world.gain[area, channel] = min(gain, model.gain_cap[area, channel])


@separate(Model, lambda model: model.has_series)
def _start_series(model: Model, world: World, key: np.uint64, shared: np.uint64) -> None:
    """Draw where each series starts, and the shift of each gain within a gain series.

    A series' period is the index of its draw, so series with equal periods start together.
    """
    of_demand = len(model.demand_series.rows) * model.demand_series.slots_per_row
    for which, replay in enumerate(
        (model.demand_series, model.leasing_price_series, model.gain_series), _DEMAND
    ):
        period, chosen = len(replay.rows) * replay.slots_per_row, world.chosen_row[which]
        drawn = int(
            uniform(derive(shared if period == of_demand else key, _SERIES), period) * period
        )
        world.series_start[which] = drawn if chosen < 0 else chosen * replay.slots_per_row

    rows = len(model.gain_series.rows)
    if rows == 0:
        return
    for area in range(model.areas):
        offsets = derive(derive(key, _GAINS), area)
        for channel in range(model.channels):
            drawn = int(uniform(offsets, channel) * rows)
            world.gain_offset[area, channel] = drawn if area or channel else 0


@kernel
def _row(replay: Replay, world: World, which: int) -> int:
    return (world.series_start[which] + world.slot) // replay.slots_per_row % len(replay.rows)


@kernel
def _replayed(replay: Replay, world: World, which: int, column: int, otherwise: float) -> float:
    if len(replay.rows) == 0:
        return otherwise
    return replay.rows[_row(replay, world, which), min(column, replay.rows.shape[1] - 1)]


@separate(Model, lambda model: len(model.gain_series.rows))
def _replay_gains(model: Model, world: World) -> None:
    rows, row = model.gain_series.rows, _row(model.gain_series, world, _GAIN)
    for area in range(model.areas):
        gain, offset = world.gain[area], world.gain_offset[area]
        for channel in range(len(gain)):
            if rows.shape[1] > 1:
                gain[channel] = rows[row, area * model.channels + channel]
            else:  # An index under 0 counts from the end.
                gain[channel] = rows[row + offset[channel] - len(rows), 0]
