"""The scales of a scenario's money and packets, so that no search assumes the paper's."""

import math

import numpy as np

from cvno_baselines.solver.revenue import best_price
from cvno_gym import Scenario
from cvno_gym.slot.model import model_of

_PAPER = Scenario()


def price_scale(scenario: Scenario) -> float:
    """Return the scale of the scenario's prices, which is the price at which demand ends.

    For a table of demand it is at most three times the price that earns most revenue, as q_max is
    for the paper's demand curve.
    """
    if scenario.demand_kinds is not None:
        return max(choke for _, choke in scenario.demand_kinds)
    if scenario.demand_table is None:
        return scenario.max_price
    model = model_of(scenario)
    best = min(best_price(model, market, 0.0) for market in range(len(model.market_states)))
    return min(3 * best, scenario.max_price)


def price_step(scenario: Scenario) -> float:
    """Return a fifth of the `price_scale`. That is one unit of money in the paper's scenario."""
    return price_scale(scenario) / 5


def money_unit(scenario: Scenario) -> float:
    """Return the power of ten that is nearest to the scenario's price scale ÷ the paper's."""
    return 10.0 ** round(math.log10(price_scale(scenario) / _PAPER.max_price))


def packet_unit(scenario: Scenario) -> float:
    """Return the power of four that is nearest to an area's typical queue ÷ the paper's.

    A queue holds a few slots' traffic, which demand or the channels limit, and at least a file.
    """
    traffic = (_demand_and_capacity(scenario) / _demand_and_capacity(_PAPER)).min()
    return 4.0 ** round(math.log(max(traffic, scenario.mean_file_size / _PAPER.mean_file_size), 4))


def drop_debt_price(scenario: Scenario) -> float:
    """Return what each packet of drop debt Y adds to the drop multiplier, to keep Y bounded."""
    return 0.004 * price_scale(scenario) / packet_unit(scenario)


def energy_scale(scenario: Scenario) -> float:
    """Return the price of energy, plus about what the last unit of P_max earns in a slot."""
    used, gain = max(scenario.channels / 2, 1), 1.5 * scenario.gain_scales.max(initial=1e-9)
    packets = used / (scenario.max_power + used / gain) / math.log(2)
    return (scenario.energy_price or 0) + float(price_scale(scenario) / 4 * packets)


def usual_V(scenario: Scenario) -> float:
    """Return the V that corresponds to 100 in the paper's scenario. V is in packets² per money."""
    return 100 * packet_unit(scenario) * _PAPER.max_price / price_scale(scenario)


def _demand_and_capacity(s: Scenario) -> np.ndarray:
    rates = np.log2(1 + s.gain_scales.max(0) * s.max_power / max(s.channels, 1))
    return np.array([s.peak_user_rate * s.mean_file_size, rates.sum() / s.areas])


def in_money_of(scenario: Scenario, unit: float) -> Scenario:
    """Return the same problem, with money counted in multiples of `unit`."""
    s, table = scenario, scenario.demand_table
    return s.replace(
        max_price=s.max_price / unit,
        energy_price=s.energy_price and s.energy_price / unit,
        sensing_costs=np.divide(s.sensing_costs, unit),
        leasing_prices=np.divide(s.leasing_prices, unit),
        demand_scale=s.demand_scale * (unit**2 if table is None else 1),
        demand_table=table and [(price / unit, *rates) for price, *rates in table],
        demand_kinds=s.demand_kinds and [(factor, w / unit) for factor, w in s.demand_kinds],
    )


def price_grid(scenario: Scenario, points: int) -> np.ndarray:
    """Return prices from 0 to where demand ends, closest together where revenue bends most.

    On a straight piece of a table, a grid misses the best revenue by up to Δprice × Δrate ÷ 4.
    """
    model = model_of(scenario)
    in_demand = np.count_nonzero(model.table_rates.any(0))
    if not in_demand:
        return np.linspace(0, model.choke_prices.max(initial=0) or scenario.max_price, points)
    prices, rates = model.table_prices[: in_demand + 1], model.table_rates[:, : in_demand + 1]
    bends = np.sqrt(np.diff(prices) * abs(np.diff(rates)).max(0))
    along = prices / prices[-1] + 3 * np.append(0, bends.cumsum()) / bends.sum()
    return np.interp(np.linspace(0, along[-1], points), along, prices)


def significant(value: float, digits: int) -> float:
    """Round a number to `digits` significant digits."""
    return float(f"{value:.{digits}g}")


def decimals(size: float) -> int:
    """Return how many decimals show an amount of this size with 4 or 5 digits, preferring 2."""
    power = math.floor(math.log10(abs(size))) if size else 1
    return max(min(max(2, 3 - power), 4 - power), 0)
