"""An observation, read back into physical values inside a kernel."""

import numpy as np

from cvno_gym.inner import (
    BACKLOG_LOG_UNIT,
    BACKLOG_UNIT,
    DEBT_LOG_UNIT,
    Bools,
    Float,
    Floats,
    Floats2D,
    Ints,
    Model,
    Singles,
    Struct,
    exp,
    kernel,
)

_LARGEST_LOG = 50.0  # Far outside the observation space; it only keeps `exp` in its range.


class Seen(Struct):
    """The compiled counterpart of `cvno_gym.Observation`."""

    market: Ints
    leasing_price: Float
    gain: Floats2D
    backlog: Floats
    collision_debt: Floats
    was_idle: Bools
    idle_chance: Floats
    offered: Bools


def empty_seen(model: Model) -> Seen:
    return Seen.zeros(
        1,
        **dict.fromkeys(("market", "backlog"), model.areas),
        **dict.fromkeys(("collision_debt", "was_idle", "idle_chance"), model.sensing_channels),
        gain=(model.areas, model.channels),
        offered=model.leasing_channels,
    )


@kernel
def perceive(model: Model, observation: Singles, seen: Seen) -> None:
    at, gain_unit = model.observation_at, model.gain_unit
    seen.leasing_price = observation[at.leasing_price] * model.leasing_price_unit
    for area in range(model.areas):
        seen.market[area] = market_of(model, observation, area)
        seen.backlog[area] = BACKLOG_UNIT * _grow(observation[at.backlog + area], BACKLOG_LOG_UNIT)
        gain, scaled = seen.gain[area], observation[at.gain + area * model.channels :]
        for channel in range(len(gain)):
            gain[channel] = max(scaled[channel] * gain_unit, 1e-12)
    debt, scaled = seen.collision_debt, observation[at.collision_debt :]
    for channel in range(len(debt)):
        debt[channel] = _grow(scaled[channel], DEBT_LOG_UNIT)
    if model.markov:
        read_flags(observation[at.was_idle :], seen.was_idle)
    for channel in range(len(debt)):
        seen.idle_chance[channel] = model.idle_chances[np.uint8(seen.was_idle[channel]), channel]
    if model.offers_vary:
        read_flags(observation[at.offered :], seen.offered)
    else:
        for channel in range(model.leasing_channels):
            seen.offered[channel] = True


@kernel
def market_of(model: Model, observation: Singles, area: int) -> int:
    index = observation[model.observation_at.market + area] * model.market_unit + 0.5
    return int(min(max(index, 0.0), len(model.market_states) - 1.0))


@kernel
def awaits_allocation(model: Model, observation: Singles) -> bool:
    """Say whether this is the second step of a two-stage slot."""
    return model.two_stage and observation[int(model.observation_at.phase)] > 0.5


@kernel
def read_flags(entries: Singles, flags: Bools) -> None:
    for index in range(len(flags)):
        flags[index] = entries[index] > 0.5


@kernel
def _grow(scaled: float, unit: float) -> float:
    return exp(min(max(scaled * unit, 0.0), _LARGEST_LOG)) - 1
