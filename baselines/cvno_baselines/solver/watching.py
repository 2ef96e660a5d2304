"""Inferring a rival's pricing rule from how its price responds to this operator's price.

This module keeps its state in the last `RIVAL_ROWS` rows of an agent's memory, with a column for
each area. Zeros are a fresh start.
"""

from cvno_baselines.solver.perception import Seen
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Floats2D, Singles
from cvno_gym.slot.model import Model

RIVAL_ROWS = 9
(
    _OWN_PRICE,  # this operator's price in the slot before the last
    _RIVAL_PRICE,  # the lowest of the rivals' prices in that slot
    _JOINT_PRICE,  # `Seen.joint_rival` in that slot
    _OWN_MOVE,  # the change that led to `_OWN_PRICE`
    _EARLIER_MOVE,  # the change before `_OWN_MOVE`
    _MOVED,  # the running mean of the size of this operator's changes
    _FOLLOWED,  # the running mean of how much of each change the rival copied one slot later
    _FOLLOWED_LATE,  # the running mean of how much the rival copied two slots later
    _LEAD,  # the running mean of the rival's price less this operator's, in `price_spread`s
) = range(-RIVAL_ROWS, 0)

PROFILES = ("blind", "matching", "replying")
"""The classes of rival: one ignores this operator's price, one copies it, and one undercuts it."""
BLIND, MATCHING, REPLYING = range(len(PROFILES))
LARGEST_LEAD = 4.0

_LEAD_FADING, _MOVES_FADING = 0.01, 0.005  # per slot
_SMALLEST_MOVE = 4e-4  # of q_max; it keeps a few small moves from proving anything
_REPLIES, _COPIES = 0.7, 0.8
"""Thresholds on the share of this operator's price changes that a rival follows.

A best reply stays under `_REPLIES`. A copy, even a noisy one, stays above `_COPIES`.
"""
_UNDERCUTS, _KEEPS_UP = -0.5, -0.3
"""Thresholds on the rival's lead, in units of `price_spread`.

Where users switch at once, a best reply follows every change as a copy does, but from below.
"""
_FULL_MATCH = 0.9  # Stored networks have learned to recognise `MatchingPMC` by this match.
_SOME_MATCH, _ABOVE = 0.1, 0.4  # the match and the lead that tell the profiles apart


@kernel
def watch_rivals(model: Model, observation: Singles, memory: Floats2D, seen: Seen) -> None:
    """Track how closely the cheapest rival copies this operator's price, and its lead over it."""
    at, starting = model.observation_at, True
    for entry in range(at.posted_prices, at.posted_prices + model.operators * model.areas):
        starting &= observation[entry] == 1
    for area in range(model.areas):
        if starting:
            for row in range(-RIVAL_ROWS, 0):
                memory[row, area] = 0.0
        else:
            _note_prices(model, seen, area, memory)
        followed = max(memory[_FOLLOWED, area], memory[_FOLLOWED_LATE, area])
        share = followed / (memory[_MOVED, area] + _SMALLEST_MOVE * model.max_price)
        lead = seen.rival_lead[area] = memory[_LEAD, area]
        match = min(_ramp(share, _REPLIES, _COPIES), _ramp(lead, _UNDERCUTS, _KEEPS_UP))
        seen.matched[area] = _FULL_MATCH * match


@kernel
def watch_with_a_lag(model: Model, observation: Singles, memory: Floats2D, seen: Seen) -> None:
    """Run `watch_rivals`, and then put the rivals' prices of one slot earlier into `seen`."""
    for area in range(model.areas):
        seen.earlier_rivals[0, area] = memory[_RIVAL_PRICE, area]
        seen.earlier_rivals[1, area] = memory[_JOINT_PRICE, area]
    watch_rivals(model, observation, memory, seen)
    for area in range(model.areas):
        if seen.earlier_rivals[0, area] > 0 and memory[_OWN_PRICE, area] > 0:
            seen.lowest_rival[area] = seen.earlier_rivals[0, area]
            seen.joint_rival[area] = seen.earlier_rivals[1, area]


@kernel
def profile_of(seen: Seen, area: int) -> int:
    if seen.matched[area] > _SOME_MATCH:
        return MATCHING
    return BLIND if seen.rival_lead[area] > _ABOVE else REPLYING


@kernel
def _note_prices(model: Model, seen: Seen, area: int, memory: Floats2D) -> None:
    past, own, rival = memory[:, area], seen.own_price[area], seen.lowest_rival[area]
    if past[_OWN_PRICE] > 0:
        lead = (rival - past[_OWN_PRICE]) / model.price_spread
        lead = min(max(lead, -LARGEST_LEAD), LARGEST_LEAD)
        past[_LEAD] += _LEAD_FADING * (lead - past[_LEAD])
        answer = rival - past[_RIVAL_PRICE]
        soon, late = _followed(past[_OWN_MOVE], answer), _followed(past[_EARLIER_MOVE], answer)
        past[_MOVED] += _MOVES_FADING * (abs(past[_OWN_MOVE]) - past[_MOVED])
        past[_FOLLOWED] += _MOVES_FADING * (soon - past[_FOLLOWED])
        past[_FOLLOWED_LATE] += _MOVES_FADING * (late - past[_FOLLOWED_LATE])
        past[_EARLIER_MOVE], past[_OWN_MOVE] = past[_OWN_MOVE], own - past[_OWN_PRICE]
    past[_OWN_PRICE], past[_RIVAL_PRICE], past[_JOINT_PRICE] = own, rival, seen.joint_rival[area]


@kernel
def _followed(move: float, answer: float) -> float:
    """Return how much of this operator's price change, `move`, the rival's `answer` has copied.

    Both are changes, so a constant offset between the prices has no effect. Two thirds of the
    result are how far the answer went the same way, which noise does not change on average. One
    third is how near it came to the move, which tells a copy from a best reply that goes nearly
    as far.
    """
    if move == 0:
        return 0.0
    same_way = answer if move > 0 else -answer
    nearness = abs(move) - abs(answer - move)
    return (2 * same_way + nearness) / 3


@kernel
def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)
