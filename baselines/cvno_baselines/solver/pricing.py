"""Revenue maximisation: (20), and (41) for each of several areas."""

from cvno_gym.inner import Model, kernel, user_rate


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
        margin = (price - packet_cost) * user_rate(model, market, price)
        if margin > best_margin:
            best, best_margin = price, margin
    return best
