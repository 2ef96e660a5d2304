"""What a controller learns as it plays: collision multipliers and, if adaptive, idle chances.

A controller's memory has one row for each part below, and one column per sensing channel. Zeros
are a fresh start. Each multiplier is stored as its *level*, on the logarithmic scale of `levels`.
A channel's *risk* is its expected collisions in one slot.
"""

import numpy as np

from cvno_baselines.solver.limit_targets import FEEDBACK_COLLISION_AIM
from cvno_baselines.solver.perception import (
    Seen,
    awaits_allocation,
    last_report,
    last_technology,
    perceive,
)
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Floats, Floats2D, Singles
from cvno_gym.slot.model import Model

LEVEL = 0
"""The row of the collision multipliers' levels. Only an adaptive controller has the next rows."""
_EXPOSURE = 1  # P_md if the last slot sensed the channel, and else 0
_BEFORE = 2  # 1 + what the last observation showed: the previous state, or else Z
# Fading counts of slots and of busy slots: a row for those after a busy slot, then a row for those
# after an idle one. Without Markov channels, column 0 has the predicted and counted collisions.
_TRIALS, _BUSY = 3, 5
ADAPTIVE_PARTS = 7
"""The number of rows above. With hidden kinds, the Bayes filter's rows follow them."""

_LEVEL_STEP = 3e-3  # The rise in level per slot, at twice a channel's limit.
FEEDBACK_STEP = 1e-3  # Slower, so that a calm spell's unused limit serves the next busy spell.
WARM_FEEDBACK_STEP = 5e-4  # Slower still, for a multiplier that starts near its steady state.

_STATE_MEMORY, _STATE_PRIOR = 100, 3  # in slots that follow the same state
_COLLISION_MEMORY = 1500  # in slots, but the counts fade no further than `_FEWEST_COLLISIONS`
_COLLISION_PRIOR, _FEWEST_COLLISIONS = 5, 30
_DEBT_CAUTION = 0.02  # The share of a limit that is given up for each collision owed.


@kernel
def follow_risk(levels: Floats, channel: int, share_of_limit: float) -> None:
    """Update a channel's level as a virtual queue like (13), on a slot's expected collisions ÷ η.

    Expected collisions are far less noisy than real ones, so the multiplier can move much faster
    than Z/V does.
    """
    levels[channel] = max(levels[channel] + _LEVEL_STEP * (share_of_limit - 1), 0.0)


@kernel
def follow_feedback(model: Model, observation: Singles, step: float, levels: Floats) -> None:
    """Update the levels from the last slot's sensing reports and collisions.

    The estimate of a channel's risk is unbiased, whatever the channel's true idle chance. It is the
    collision itself, plus a term whose mean is 0 on an idle channel and on a busy one. That term's
    weight leaves the least noise on a channel whose risk is about its limit.
    """
    technology = last_technology(model, observation)
    if technology < 0 or awaits_allocation(model, observation):
        return
    false_alarm, missed = model.false_alarm[technology], model.missed_detection[technology]
    for channel in range(model.sensing_channels):
        rightly, wrongly, found_busy = last_report(model, observation, channel)
        limit = model.limits[channel]
        # `luck` has mean 0 whatever the channel's chance of being idle, so it is a control variate
        # for the collision. `weight` is the coefficient that takes out the most variance.
        luck = (1 - false_alarm) * (missed * found_busy - (1 - missed) * wrongly)
        luck -= missed * false_alarm * rightly
        weight = limit / max(limit * (1 - false_alarm) + missed**2 * false_alarm, 1e-200)
        excess = (wrongly + weight * luck) / limit - FEEDBACK_COLLISION_AIM
        levels[channel] = max(levels[channel] + step * excess, 0.0)


@kernel
def follow_last_slot(
    model: Model, observation: Singles, exposures: Floats, step: float, levels: Floats
) -> None:
    """Update the levels from the last slot, for an agent that is not a controller.

    With hidden kinds, the risk comes from the feedback. Otherwise it comes from `exposures`, which
    hold P_md for each channel that was sensed, and else 0.
    """
    if model.hidden:
        follow_feedback(model, observation, step, levels)
    elif not awaits_allocation(model, observation):
        for channel in range(model.sensing_channels):
            idle = model.idle_shares[channel]
            if model.markov:
                idle = observation[model.observation_at.was_idle + channel]
            follow_risk(levels, channel, exposures[channel] * (1 - idle) / model.limits[channel])


@kernel
def learn_from_last_slot(model: Model, seen: Seen, memory: Floats2D) -> None:
    """Update the levels by the last slot's risk, and put estimates into `seen.idle_chance`."""
    if model.markov:
        _learn_from_states(model, seen, memory)
    else:
        _learn_from_collisions(model, seen, memory)


@kernel
def note_decision(
    model: Model, seen: Seen, sensed: Singles, missed: float, memory: Floats2D
) -> None:
    exposure, before = memory[_EXPOSURE], memory[_BEFORE]
    for channel in range(model.sensing_channels):
        exposure[channel] = missed if sensed[channel] > 0 else 0.0
        if not model.markov:
            before[channel] = 1 + seen.collision_debt[channel]


@kernel
def _learn_from_states(model: Model, seen: Seen, memory: Floats2D) -> None:
    """Learn from the last slot's true states: its exact risk, and a transition of each channel."""
    levels, exposure = memory[LEVEL], memory[_EXPOSURE]
    for channel in range(model.sensing_channels):
        risk = 0.0 if seen.was_idle[channel] else exposure[channel]
        follow_risk(levels, channel, risk / model.limits[channel])
    _estimate_chains(model, seen, memory)


@kernel
def fill_estimates(
    model: Model, seen: Seen, observations: np.ndarray, memories: np.ndarray, out: np.ndarray
) -> None:
    """Write into `out` the idle chances that an adaptive controller would estimate for a batch."""
    for row in range(len(observations)):
        perceive(model, observations[row], seen)
        if not awaits_allocation(model, observations[row]):
            _estimate_chains(model, seen, memories[row])
        for channel in range(model.sensing_channels):
            out[row, channel] = seen.idle_chance[channel]


@kernel
def _estimate_chains(model: Model, seen: Seen, memory: Floats2D) -> None:
    before, kept = memory[_BEFORE], 1 - 1 / _STATE_MEMORY
    for channel in range(model.sensing_channels):
        state = 1 if seen.was_idle[channel] else 0
        if before[channel] > 0:
            earlier = 1 if before[channel] > 1.5 else 0
            trials, busy = (memory[_TRIALS + earlier], memory[_BUSY + earlier])
            trials[channel] = kept * trials[channel] + 1
            busy[channel] = kept * busy[channel] + (1 - state)
        trials, busy = memory[_TRIALS + state], memory[_BUSY + state]
        guessed = _STATE_PRIOR * _first_guess(seen.idle_chance[channel])
        seen.idle_chance[channel] = 1 - (busy[channel] + guessed) / (trials[channel] + _STATE_PRIOR)
        before[channel] = 1 + state


@kernel
def _learn_from_collisions(model: Model, seen: Seen, memory: Floats2D) -> None:
    """Estimate the idle chances from the collisions, and update the levels by those estimates.

    Only a rise in Z shows that a channel was busy, which is too rare to judge each channel by. So
    one factor scales all the scenario's busy chances: the collisions counted ÷ the collisions that
    those chances predict. A channel that is busier than the others runs into debt, and is then held
    to a lower limit.
    """
    if model.sensing_channels == 0:
        return
    levels, exposure, before = memory[LEVEL], memory[_EXPOSURE], memory[_BEFORE]
    predicted, counted = memory[_TRIALS, 0] + _COLLISION_PRIOR, memory[_BUSY, 0] + _COLLISION_PRIOR
    debt, kept = seen.collision_debt, 1 - 1 / _COLLISION_MEMORY
    if counted > _FEWEST_COLLISIONS:
        predicted, counted = kept * predicted, kept * counted
    for channel in range(model.sensing_channels):
        without_collision = max(before[channel] - 1 - model.limits[channel], 0.0)
        predicted += exposure[channel] * _first_guess(seen.idle_chance[channel])
        if exposure[channel] > 0 and debt[channel] > without_collision + 0.5:
            counted += 1
    memory[_TRIALS, 0], memory[_BUSY, 0] = predicted - _COLLISION_PRIOR, counted - _COLLISION_PRIOR
    for channel in range(model.sensing_channels):
        busy = min(_first_guess(seen.idle_chance[channel]) * counted / predicted, 0.98)
        caution = 1 + _DEBT_CAUTION * debt[channel]
        follow_risk(levels, channel, caution * exposure[channel] * busy / model.limits[channel])
        seen.idle_chance[channel] = 1 - busy


@kernel
def _first_guess(idle_chance: float) -> float:
    """Return the scenario's chance of a busy slot, clipped away from 0 and 1."""
    return min(max(1 - idle_chance, 0.02), 0.98)
