"""Pricing against rivals: the best reply to their last prices, and softer ways to compete."""

import math
from typing import NamedTuple

from cvno_baselines.solver.perception import Seen
from cvno_baselines.solver.revenue import believed_curve
from cvno_baselines.solver.watching import MATCHING, PROFILES, profile_of
from cvno_gym.compiled.elementary import exp, log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Bool, Float, Floats, Floats2D, Singles, Struct
from cvno_gym.slot.demand import user_rate
from cvno_gym.slot.model import Model

Softness = tuple[tuple[float, ...], ...]
"""How softly to compete with each class of rival in `PROFILES`, as a pair of numbers.

The first number places the price between the best reply, at 0, and a lone operator's price, at 1.
The second is the slope of the first over the market's *weakness*, the share by which its demand
lies under the mean. A rival that lags is best undercut while demand is strong.
"""
BEST_REPLY: Softness = ((0.0, 0.0),) * len(PROFILES)
AS_IF_ALONE: Softness = ((1.0, 0.0),) * len(PROFILES)

_GRID, _REFINEMENTS, _GOLDEN = 6, 16, (math.sqrt(5) - 1) / 2


class Patience(NamedTuple):
    """A steady price to post against a matching rival, which copies it in the next slot."""

    weight: float
    """The share of the way that the price moves from the usual price to `level`."""
    level: float
    """The steady price."""
    by_market: float
    """The price's slope over the weakness of the market."""
    inertia: float
    """The share of the last price's distance from `level` that the new price keeps."""


_WEIGHT, _LEVEL, _BY_MARKET, _INERTIA = range(len(Patience._fields))


class Stance(Struct):
    """How a controller answers its rivals' prices."""

    matches: Bool  # whether the controller copies the lowest of the rivals' prices
    forgiveness: Float  # the share of the way back to a lone operator's price, per matched slot
    softness: Floats2D  # a `Softness`; no rows for a controller that ignores its rivals
    patience: Floats  # empty, or a `Patience`


@kernel
def answer_rivals(
    model: Model,
    stance: Stance,
    weakness: Floats,
    seen: Seen,
    costs: Floats,
    shifts: Floats,
    action: Singles,
) -> None:
    """Replace each price in `action`, which is a lone operator's, with the price against rivals.

    `costs` are the shadow prices of admission, and `shifts` are added to the softness.
    """
    for area in range(model.areas):
        place = model.action_at.price + area
        alone = (action[place] + 1) / 2 * model.max_price
        reply = best_reply(model, seen, area, costs[area], alone)
        if stance.matches:
            lowest = seen.lowest_rival[area]
            price = min(max(lowest + stance.forgiveness * (alone - lowest), reply), alone)
        else:
            profile, weak = profile_of(seen, area), weakness[seen.market[area]]
            softness = stance.softness[profile, 0] + stance.softness[profile, 1] * weak
            price = reply + (softness + shifts[area]) * (alone - reply)
            if profile == MATCHING and len(stance.patience):
                usual = reply + softness * (alone - reply)
                price += _patient_change(stance.patience, usual, seen.own_price[area], weak)
        action[place] = min(max(2 * price / model.max_price - 1, -1.0), 1.0)


@kernel
def _patient_change(patience: Floats, usual: float, last: float, weakness: float) -> float:
    level = patience[_LEVEL]
    change = patience[_WEIGHT] * (level - usual) + patience[_BY_MARKET] * weakness
    return change + patience[_INERTIA] * (last - level)


@kernel
def best_reply(model: Model, seen: Seen, area: int, cost: float, alone: float) -> float:
    """Return the price that earns most over `cost`, if the rivals repeat their last prices.

    The operator's share of the users only falls with its price, so the best reply lies under
    `alone`, the price of a lone operator. A coarse grid finds the highest peak, since a table of
    demand can give several, and a golden-section search refines it.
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
