"""Pricing against rivals: the best reply to their last prices, and a memory of how they answer.

The memory is the last rows of an agent's, with a column for each area.
"""

import math

import numpy as np

from cvno_baselines.solver.perception import Seen
from cvno_baselines.solver.revenue import believed_curve
from cvno_gym.inner import (
    Bool,
    Floats,
    Floats2D,
    Model,
    Singles,
    Struct,
    exp,
    kernel,
    log,
    user_rate,
)

RIVAL_ROWS = 3
_BEFORE, _MATCHED, _LEAD = range(-RIVAL_ROWS, 0)
LARGEST_LEAD = 4.0
_FADING = 0.01  # per slot

PROFILES = ("blind", "matching", "replying")
"""What a rival is taken for: it ignores this operator, copies its price, or undercuts that."""
_BLIND, _MATCHING, _REPLYING = range(len(PROFILES))
_OFTEN, _ABOVE = 0.1, 0.4  # the share of matched prices, and the lead in μ, that tell them apart

Softness = tuple[tuple[float, ...], ...]
"""For each profile, where to price from the best reply at 0 to the lone price at 1, and the slope
of that over the weakness of the market. A rival that lags is best undercut while demand is strong.
"""
BEST_REPLY: Softness = ((0.0, 0.0),) * len(PROFILES)

_GRID, _REFINEMENTS, _GOLDEN = 6, 16, (math.sqrt(5) - 1) / 2


class Stance(Struct):
    """How a controller answers its rivals' prices."""

    matches: Bool
    softness: Floats2D  # no rows for a blind controller
    weakness: Floats  # of each market state: by what share its demand lies under the mean


def stance_of(model: Model, softness: Softness, matches: bool) -> Stance:
    rates = np.array([user_rate(model, market, 0.0) for market in range(len(model.market_states))])
    usual = rates @ np.diff(model.market_cumulative, prepend=0)
    weakness = 1 - rates / usual if usual else rates
    return Stance(matches=matches, softness=np.reshape(softness, (-1, 2)), weakness=weakness)


@kernel
def answer_rivals(
    model: Model, stance: Stance, seen: Seen, costs: Floats, shifts: Floats, action: Singles
) -> None:
    """Change each price in `action` from that of a lone operator. `shifts` add to the softness."""
    for area in range(model.areas):
        place = model.action_at.price + area
        alone = (action[place] + 1) / 2 * model.max_price
        reply = best_reply(model, seen, area, costs[area], alone)
        if stance.matches:
            price = min(max(seen.lowest_rival[area], reply), alone)
        else:
            row = stance.softness[_profile(seen, area)]
            softness = row[0] + row[1] * stance.weakness[seen.market[area]] + shifts[area]
            price = reply + softness * (alone - reply)
        action[place] = min(max(2 * price / model.max_price - 1, -1.0), 1.0)


@kernel
def best_reply(model: Model, seen: Seen, area: int, cost: float, alone: float) -> float:
    """Return the price that earns most over `cost`, if the rivals repeat their last ones.

    A share only falls with the price, so that lies under the price of a lone operator. A coarse
    grid finds the highest peak, of which a table of demand can have several, and golden sections
    close in on it.
    """
    if alone <= cost:
        return alone
    stride, best, best_value = (alone - cost) / _GRID, cost, -math.inf
    for point in range(1, _GRID + 1):
        value = _log_margin(model, seen, area, cost, cost + point * stride)
        if value > best_value:
            best, best_value = cost + point * stride, value

    low, high = max(best - stride, cost), min(best + stride, alone)
    inner = low + _GOLDEN * (high - low)
    inner_value = _log_margin(model, seen, area, cost, inner)
    for _ in range(_REFINEMENTS):  # `inner` lies nearer to `high`, which may be the lower end.
        other = high - _GOLDEN * (high - low)
        value = _log_margin(model, seen, area, cost, other)
        if value > inner_value:
            high, inner, inner_value = inner, other, value
        else:
            low, high = high, other
    return inner if inner_value > best_value else best


@kernel
def _log_margin(model: Model, seen: Seen, area: int, cost: float, price: float) -> float:
    if len(model.choke_prices):
        users = believed_curve(model, seen.demand_belief[area], price)
    else:
        users = user_rate(model, seen.market[area], price)
    dearer = (price - seen.joint_rival[area]) / model.price_spread
    margin = (price - cost) * users / (1 + exp(-min(abs(dearer), 50.0)))
    return log(max(margin, 1e-300)) - max(dearer, 0.0)


@kernel
def watch_rivals(model: Model, observation: Singles, memory: Floats2D, seen: Seen) -> None:
    """Follow how often the cheapest rival has copied this operator, and how far above it stays."""
    at, starting = model.observation_at, True
    for entry in range(at.posted_prices, at.posted_prices + model.operators * model.areas):
        starting &= observation[entry] == 1
    for area in range(model.areas):
        if starting:
            memory[_BEFORE, area] = memory[_MATCHED, area] = memory[_LEAD, area] = 0.0
        elif memory[_BEFORE, area] > 0:
            gap = seen.lowest_rival[area] - memory[_BEFORE, area]
            lead = min(max(gap / model.price_spread, -LARGEST_LEAD), LARGEST_LEAD)
            matched = abs(gap) < 1e-5 * model.max_price
            memory[_MATCHED, area] += _FADING * (matched - memory[_MATCHED, area])
            memory[_LEAD, area] += _FADING * (lead - memory[_LEAD, area])
        own = observation[at.posted_prices + area] * model.max_price
        memory[_BEFORE, area] = 0.0 if starting else own
        seen.matched[area], seen.rival_lead[area] = memory[_MATCHED, area], memory[_LEAD, area]


@kernel
def _profile(seen: Seen, area: int) -> int:
    if seen.matched[area] > _OFTEN:
        return _MATCHING
    return _BLIND if seen.rival_lead[area] > _ABOVE else _REPLYING
