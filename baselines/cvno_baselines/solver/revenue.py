"""Revenue maximisation: (20), and (41) for each of several areas."""

import math

from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Floats
from cvno_gym.slot.demand import kind_curve
from cvno_gym.slot.model import Model


@kernel
def best_price(model: Model, market: int, packet_cost: float) -> float:
    """Return the q that maximises (q − packet_cost)·D(q, M), or q_max if nothing can be gained."""
    prices, rates = model.table_prices, model.table_rates[market]
    if len(prices) == 0:
        return min(model.max_price, (model.max_price + 2 * packet_cost) / 3)
    best, best_margin = model.max_price, 0.0
    for row in range(1, len(prices)):
        # On each straight piece the objective is a parabola, or rises to the piece's end.
        low, price = prices[row - 1], prices[row]
        fall = (rates[row - 1] - rates[row]) / (price - low)
        if fall > 0:
            price = min(max((low + rates[row - 1] / fall + packet_cost) / 2, low), price)
        along = (price - low) / (prices[row] - low)
        users = model.demand_scale * (rates[row - 1] + along * (rates[row] - rates[row - 1]))
        margin = (price - packet_cost) * users
        if margin > best_margin:
            best, best_margin = price, margin
    return best


@kernel
def best_believed_price(model: Model, belief: Floats, packet_cost: float) -> float:
    """Return the best price when demand's kind is hidden, given each kind's chance in `belief`.

    Each kind's demand ends at its own price w. Between two neighbouring w the objective is a cubic,
    and at each w it is smooth. So the best price is the peak of one of those cubics.
    """
    best, best_margin, chokes = model.max_price, 0.0, model.choke_prices
    for lowest in range(len(chokes)):
        a = b = c = 0.0  # Under this kind's w, demand is a·q² − 2·b·q + c.
        for kind in range(len(chokes)):
            if chokes[kind] >= chokes[lowest]:
                weight = belief[kind] * model.demand_factors[kind]
                a, b, c = a + weight, b + weight * chokes[kind], c + weight * chokes[kind] ** 2
        middle = 2 * b + a * packet_cost
        discriminant = middle**2 - 3 * a * (c + 2 * b * packet_cost)
        if discriminant > 0:
            price = (middle - math.sqrt(discriminant)) / (3 * a)
            margin = (price - packet_cost) * believed_curve(model, belief, price)
            if margin > best_margin:
                best, best_margin = price, margin
    return best


@kernel
def believed_curve(model: Model, belief: Floats, price: float) -> float:
    """Return the rate of users at `price` and M = 1, averaged over the kinds by `belief`."""
    rate = 0.0
    for kind in range(len(belief)):
        rate += belief[kind] * kind_curve(model, kind, price)
    return rate
