"""Telling a rival's manner from how its price responds to this operator's.

The memory is the last rows of an agent's, with a column for each area. Zeros are a fresh start.
"""

from cvno_baselines.solver.perception import Seen
from cvno_gym.inner import Floats2D, Model, Singles, kernel

RIVAL_ROWS = 9
(
    _OWN_PRICE,  # of the slot before the last
    _RIVAL_PRICE,  # the lowest, likewise
    _JOINT_PRICE,
    _OWN_MOVE,  # the change that led to `_OWN_PRICE`
    _EARLIER_MOVE,  # and the one before that
    _MOVED,  # the running mean of the size of those changes
    _FOLLOWED,  # the same of the part that the rival made too, one slot later
    _FOLLOWED_LATE,  # or two slots later
    _LEAD,
) = range(-RIVAL_ROWS, 0)

PROFILES = ("blind", "matching", "replying")
"""What a rival is taken for: it ignores this operator, copies its price, or undercuts that."""
BLIND, MATCHING, REPLYING = range(len(PROFILES))
LARGEST_LEAD = 4.0

_LEAD_FADING, _MOVES_FADING = 0.01, 0.005  # per slot
_SMALLEST_MOVE = 4e-4  # of q_max; it keeps a few small moves from proving anything
_REPLIES, _COPIES = 0.7, 0.8
"""A best reply follows a smaller share of the moves than the first, and a copy a larger share than
the second, even a noisy one.
"""
_UNDERCUTS, _KEEPS_UP = -0.5, -0.3
"""Leads in μ. Where users switch at once, a best reply follows every move too, but from below."""
_FULL_MATCH = 0.9  # The value that stored networks have learned to know `MatchingPMC` by.
_SOME_MATCH, _ABOVE = 0.1, 0.4  # the match, and the lead in μ, that tell the profiles apart


@kernel
def watch_rivals(model: Model, observation: Singles, memory: Floats2D, seen: Seen) -> None:
    """Follow how closely the cheapest rival copies this operator, and how far above it stays."""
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
    """`watch_rivals`, after which `seen` has the rivals' prices of one slot earlier."""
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
    """Return how much of a move the answer has copied. No constant offset changes that.

    Two thirds are how far it went the same way, which noise leaves the same on average. One third
    is how near it came, which tells a copy from a best reply that goes nearly as far.
    """
    if move == 0:
        return 0.0
    same_way = answer if move > 0 else -answer
    nearness = abs(move) - abs(answer - move)
    return (2 * same_way + nearness) / 3


@kernel
def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)
