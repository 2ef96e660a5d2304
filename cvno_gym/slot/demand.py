"""Demand (section 3.5): how many users a price attracts."""

import math

from cvno_gym.compiled.kernel import kernel
from cvno_gym.slot.model import Model


@kernel
def user_rate(model: Model, market: int, price: float) -> float:
    """Return the mean number of users E[N(M, q)], averaged over the day and any hidden kinds."""
    if price >= model.max_price:
        return 0.0
    kinds, total = len(model.choke_prices), 0.0
    if kinds:
        for kind in range(kinds):
            total += kind_curve(model, kind, price)
        return total / kinds / model.market_states[market]
    prices, rates = model.table_prices, model.table_rates[market]
    if len(prices) == 0:
        return model.demand_scale * (model.max_price - price) ** 2 / model.market_states[market]
    row, last = 1, len(prices) - 1
    while row < last:  # Bisect for the first row whose price is not lower.
        middle = (row + last) // 2
        if prices[middle] < price:
            row = middle + 1
        else:
            last = middle
    along = (price - prices[row - 1]) / (prices[row] - prices[row - 1])
    return model.demand_scale * (rates[row - 1] + along * (rates[row] - rates[row - 1]))


@kernel
def kind_curve(model: Model, kind: int, price: float) -> float:
    """Return s·(w − q)², the rate of users for this kind of demand at M = 1."""
    headroom = max(model.choke_prices[kind] - price, 0.0)
    return model.demand_scale * model.demand_factors[kind] * headroom**2


@kernel
def day_factor(model: Model, time_of_day: int) -> float:
    if model.day_amplitude == 0:
        return 1.0
    return 1 + model.day_amplitude * math.sin(2 * math.pi * time_of_day / model.day_slots)


@kernel
def poisson_quantile(rate: float, u: float, cap: int) -> int:
    """Return the Poisson quantile of the uniform draw `u`: a number of users, at most `cap`.

    Inverting the distribution lets one draw serve every price, so a lower price only adds users.
    """
    users, chance = 0, math.exp(-rate)
    if rate > 500:  # e^−rate is about to underflow, so skip a tail that `u` cannot resolve.
        users = int(rate - 9 * math.sqrt(rate))
        chance = math.exp(users * math.log(rate) - rate - math.lgamma(users + 1))
    while u > chance and users < cap:
        u -= chance
        users += 1
        chance *= rate / users
    return min(users, cap)
