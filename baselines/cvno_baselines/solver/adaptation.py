"""What a controller learns as it plays: collision prices, and if it is adaptive, idle chances.

Its memory has one row for each part, and one column per sensing channel. Zeros are a fresh start.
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
from cvno_gym.inner import Floats, Floats2D, Model, Singles, kernel

LEVEL = 0
"""Of the collision price. It is all the memory of a controller that is not adaptive."""
_EXPOSURE = 1  # P_md if the last slot sensed the channel, and else 0
_BEFORE = 2  # 1 + what the last observation showed: the previous state, or else Z
_TRIALS, _BUSY = 3, 5  # fading counts, after a busy slot and (one part on) after an idle one
ADAPTIVE_PARTS = 7
"""With hidden kinds, the filter's memory follows these."""

_LEVEL_STEP = 3e-3  # The rise in level per slot, at twice a channel's limit.
FEEDBACK_STEP = 1e-3  # Slower, so that what a calm spell leaves over serves the next busy one.
WARM_FEEDBACK_STEP = 5e-4  # Slower still, for a price that starts at about its level.

_STATE_MEMORY, _STATE_PRIOR = 100, 3  # in slots that follow the same state
_COLLISION_MEMORY = 1500  # in slots, but the counts fade no further than `_FEWEST_COLLISIONS`
_COLLISION_PRIOR, _FEWEST_COLLISIONS = 5, 30
_DEBT_CAUTION = 0.02  # The share of a limit that is given up for each collision owed.


@kernel
def follow_risk(levels: Floats, channel: int, share_of_limit: float) -> None:
    """Run a virtual queue like (13), but on a slot's expected collisions ÷ η.

    These are far less noisy than real ones, which is why the price may follow so much faster.
    """
    levels[channel] = max(levels[channel] + _LEVEL_STEP * (share_of_limit - 1), 0.0)


@kernel
def follow_feedback(model: Model, observation: Singles, step: float, levels: Floats) -> None:
    """Let the levels follow an estimate of the last slot's risk that is unbiased in any world.

    It is the collision itself, plus a term whose mean is 0 on an idle channel and on a busy one.
    That term's weight leaves the least noise on a channel whose risk is about its limit.
    """
    technology = last_technology(model, observation)
    if technology < 0 or awaits_allocation(model, observation):
        return
    false_alarm, missed = model.false_alarm[technology], model.missed_detection[technology]
    for channel in range(model.sensing_channels):
        rightly, wrongly, found_busy = last_report(model, observation, channel)
        limit = model.limits[channel]
        luck = (1 - false_alarm) * (missed * found_busy - (1 - missed) * wrongly)
        luck -= missed * false_alarm * rightly
        weight = limit / max(limit * (1 - false_alarm) + missed**2 * false_alarm, 1e-200)
        excess = (wrongly + weight * luck) / limit - FEEDBACK_COLLISION_AIM
        levels[channel] = max(levels[channel] + step * excess, 0.0)


@kernel
def follow_batch(
    model: Model, observations: np.ndarray, exposures: np.ndarray, step: float, levels: np.ndarray
) -> None:
    """Let each row's levels follow its last slot: by the feedback, or else by its `exposures`."""
    for row in range(len(observations)):
        observation = observations[row]
        if model.hidden:
            follow_feedback(model, observation, step, levels[row])
        elif not awaits_allocation(model, observation):
            for channel in range(model.sensing_channels):
                idle = model.idle_shares[channel]
                if model.markov:
                    idle = observation[model.observation_at.was_idle + channel]
                risk = exposures[row, channel] * (1 - idle)
                follow_risk(levels[row], channel, risk / model.limits[channel])


@kernel
def learn_from_last_slot(model: Model, seen: Seen, memory: Floats2D) -> None:
    """Let the levels follow the risk that was run, and put estimates into `seen.idle_chance`."""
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
    """The last slot's true states give its exact risk, and one more transition of each channel."""
    levels, exposure = memory[LEVEL], memory[_EXPOSURE]
    for channel in range(model.sensing_channels):
        risk = 0.0 if seen.was_idle[channel] else exposure[channel]
        follow_risk(levels, channel, risk / model.limits[channel])
    _estimate_chains(model, seen, memory)


@kernel
def fill_estimates(
    model: Model, seen: Seen, observations: np.ndarray, memories: np.ndarray, out: np.ndarray
) -> None:
    """Give a batch the chances of being idle that an adaptive controller would estimate."""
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
    """Only a rise in Z tells that a channel was busy. That is too rare to judge each channel by.

    So one factor scales all first guesses, by the collisions counted over those that they predict.
    A channel that is busier than the others runs into debt, and is then held to a lower limit.
    """
    if model.sensing_channels == 0:
        return
    levels, exposure, before = memory[LEVEL], memory[_EXPOSURE], memory[_BEFORE]
    predicted, counted = memory[_TRIALS, 0] + _COLLISION_PRIOR, memory[_BUSY, 0] + _COLLISION_PRIOR
    debt, kept = seen.collision_debt, 1 - 1 / _COLLISION_MEMORY
    if counted > _FEWEST_COLLISIONS:
        predicted, counted = kept * predicted, kept * counted
    for channel in range(model.sensing_channels):
        repaid = max(before[channel] - 1 - model.limits[channel], 0.0)
        predicted += exposure[channel] * _first_guess(seen.idle_chance[channel])
        if exposure[channel] > 0 and debt[channel] > repaid + 0.5:
            counted += 1
    memory[_TRIALS, 0], memory[_BUSY, 0] = predicted - _COLLISION_PRIOR, counted - _COLLISION_PRIOR
    for channel in range(model.sensing_channels):
        busy = min(_first_guess(seen.idle_chance[channel]) * counted / predicted, 0.98)
        caution = 1 + _DEBT_CAUTION * debt[channel]
        follow_risk(levels, channel, caution * exposure[channel] * busy / model.limits[channel])
        seen.idle_chance[channel] = 1 - busy


@kernel
def _first_guess(idle_chance: float) -> float:
    """Return the scenario's chance of a busy slot, but never a certainty."""
    return min(max(1 - idle_chance, 0.02), 0.98)
