"""The exact Bayes filter for hidden channels and demand, from each slot's feedback.

The filter's memory has a column for each sensing channel or area. Zeros are a fresh start. After
the rows `_STARTED` and `_PULL` come P(kind, idle) and P(kind, busy) for each kind of channel, then
P(kind) for each kind of demand. All probabilities are for the slot that is about to be played.
With rivals, the rows of `watching` come last.
"""

import math

import numpy as np

from cvno_baselines.solver.perception import (
    Seen,
    awaits_allocation,
    believed_channels,
    demand_factor,
    last_report,
    last_technology,
    market_of,
    read_rivals,
)
from cvno_baselines.solver.watching import RIVAL_ROWS, watch_rivals
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Floats2D, Singles
from cvno_gym.slot.demand import kind_curve
from cvno_gym.slot.layout import USERS_LOG_UNIT
from cvno_gym.slot.model import Model

_STARTED = 0
_PULL = 1  # The factor on the last slot's demand curve, from its market, time and series.
_CHANCES = 2


def filter_shape(model: Model) -> tuple[int, int]:
    rows = _CHANCES + 2 * len(model.kind_idle_shares) + len(model.choke_prices)
    if model.operators > 1:
        rows += RIVAL_ROWS
    return rows, int(max(model.sensing_channels, model.areas))


@kernel
def believe(model: Model, observation: Singles, memory: Floats2D, seen: Seen) -> None:
    """Take in the observation's feedback, and put the chances for the coming slot into `seen`."""
    kinds = len(model.kind_idle_shares)
    idle, busy = memory[_CHANCES : _CHANCES + kinds], memory[_CHANCES + kinds :]
    demand = memory[_CHANCES + 2 * kinds : _CHANCES + 2 * kinds + len(model.choke_prices)]
    technology = last_technology(model, observation)
    if technology < 0 or not memory[_STARTED, 0]:
        memory[_STARTED, 0] = 1
        _start(model, idle, busy, demand)
    elif not awaits_allocation(model, observation):
        _filter_channels(model, observation, technology, idle, busy)
        if len(demand):
            for area in range(model.areas):
                pull = memory[_PULL, area]
                if model.operators > 1:  # The operator drew only its share of the area's users.
                    price = observation[model.observation_at.posted_prices + area] * model.max_price
                    pull /= 1 + math.exp((price - seen.joint_rival[area]) / model.price_spread)
                _filter_demand(model, observation, area, pull, demand)
    for channel in range(believed_channels(model)):
        chance = 0.0
        for kind in range(kinds):
            chance += idle[kind, channel]
        seen.idle_chance[channel] = min(chance, 1.0)
    for area in range(model.areas):
        factor = demand_factor(model, observation, area)
        memory[_PULL, area] = factor / model.market_states[market_of(model, observation, area)]
        for kind in range(len(demand)):
            seen.demand_belief[area, kind] = demand[kind, area]


@kernel
def fill_beliefs(
    model: Model,
    seen: Seen,
    observations: np.ndarray,
    memories: np.ndarray,
    first_row: int,
    beliefs: np.ndarray,
) -> None:
    """Update the filter for each observation of a batch, and write a row of `beliefs` for each.

    A row holds each channel's chance of being idle, then each area's chance of each kind of demand.
    With rivals, it ends with their match in each area, and then their lead in each area.
    The filter's part of each memory starts at `first_row`.
    """
    channels, kinds = believed_channels(model), len(model.choke_prices)
    for row in range(len(observations)):
        if model.operators > 1:
            read_rivals(model, observations[row], seen)
            watch_rivals(model, observations[row], memories[row], seen)
            for area in range(model.areas):
                beliefs[row, area - 2 * model.areas] = seen.matched[area]
                beliefs[row, area - model.areas] = seen.rival_lead[area]
        if model.hidden:
            believe(model, observations[row], memories[row][first_row:], seen)
        for channel in range(channels):
            beliefs[row, channel] = seen.idle_chance[channel]
        for area in range(model.areas):
            for kind in range(kinds):
                beliefs[row, channels + area * kinds + kind] = seen.demand_belief[area, kind]


@kernel
def explore(model: Model, seen: Seen, taste: float) -> None:
    """Raise each idle belief b to b + taste·b·(1 − b), so that uncertain channels get sensed."""
    for channel in range(believed_channels(model)):
        belief = seen.idle_chance[channel]
        seen.idle_chance[channel] = belief + taste * belief * (1 - belief)


@kernel
def _start(model: Model, idle: Floats2D, busy: Floats2D, demand: Floats2D) -> None:
    """Set the beliefs to the stationary distribution."""
    for column in range(idle.shape[1]):
        for kind in range(len(idle)):
            idle[kind, column] = model.kind_idle_shares[kind] / len(idle)
            busy[kind, column] = (1 - model.kind_idle_shares[kind]) / len(idle)
        for kind in range(len(demand)):
            demand[kind, column] = 1 / len(demand)


@kernel
def _filter_channels(
    model: Model, observation: Singles, technology: int, idle: Floats2D, busy: Floats2D
) -> None:
    """Weigh each channel's states by its report, then predict its next kind and next state."""
    false_alarm, missed = model.false_alarm[technology], model.missed_detection[technology]
    kinds, change, chances = len(idle), model.channel_change_probability, model.kind_chances
    for channel in range(believed_channels(model)):
        rightly, wrongly, found_busy = last_report(model, observation, channel)
        if_idle = false_alarm if found_busy else 1.0 - wrongly
        if_busy = 1 - missed if found_busy else 1.0 - rightly
        all_idle = all_busy = 0.0
        for kind in range(kinds):
            all_idle, all_busy = all_idle + idle[kind, channel], all_busy + busy[kind, channel]
        if if_idle * all_idle + if_busy * all_busy < 1e-200:  # No kind can explain the report.
            if_idle = if_busy = 1.0
        scale = 1 / (if_idle * all_idle + if_busy * all_busy)
        if_idle, if_busy = if_idle * scale, if_busy * scale
        new_idle, new_busy = all_idle * (change / kinds), all_busy * (change / kinds)
        for kind in range(kinds):
            was_idle = if_idle * ((1 - change) * idle[kind, channel] + new_idle)
            was_busy = if_busy * ((1 - change) * busy[kind, channel] + new_busy)
            after_busy, after_idle = chances[0, kind], chances[1, kind]
            idle[kind, channel] = was_idle * after_idle + was_busy * after_busy
            busy[kind, channel] = was_idle * (1 - after_idle) + was_busy * (1 - after_busy)


@kernel
def _filter_demand(
    model: Model, observation: Singles, area: int, pull: float, demand: Floats2D
) -> None:
    """Weigh each kind of demand by the likelihood of the last users, then predict the next kind."""
    at, kinds, change = model.observation_at, len(demand), model.demand_change_probability
    price = observation[at.last_price + area] * model.max_price
    users = int(math.expm1(min(observation[at.last_users + area] * USERS_LOG_UNIT, 15)) + 0.5)
    log_factorial, total = math.lgamma(max(users, 0) + 1), 0.0
    for kind in range(kinds):
        rate = pull * kind_curve(model, kind, price)
        likelihood = (
            _poisson(rate, users, log_factorial)
            if users < model.user_cap
            else _poisson_tail(rate, model.user_cap)
        )
        demand[kind, area] *= max(likelihood, 1e-200)  # Ignore a count that no kind explains.
        total += demand[kind, area]
    for kind in range(kinds):
        demand[kind, area] = (1 - change) * demand[kind, area] / total + change / kinds


@kernel
def _poisson(rate: float, users: int, log_factorial: float) -> float:
    if rate <= 0:
        return 1.0 if users == 0 else 0.0
    return math.exp(users * math.log(rate) - rate - log_factorial)


@kernel
def _poisson_tail(rate: float, cap: int) -> float:
    chance = 1.0
    for users in range(cap):
        chance -= _poisson(rate, users, math.lgamma(users + 1))
    return chance
