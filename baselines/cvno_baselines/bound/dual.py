"""The Lagrangian dual of Appendix B, which bounds the profit when delay is free.

With multipliers θ on "service ≥ demand" and μ on the collision limits, no policy earns more than

    E max_q (q − θ)·D(q, M)  +  E surplus(θ, μ)  +  μ·η.
"""

from collections.abc import Callable

import numpy as np
import scipy

from cvno_baselines.bound.supply import Supply
from cvno_baselines.simulation.calibration import channel_groups
from cvno_baselines.simulation.units import price_scale
from cvno_baselines.solver.revenue import believed_curve, best_believed_price, best_price
from cvno_gym import Scenario
from cvno_gym.slot.demand import user_rate
from cvno_gym.slot.model import Model, model_of, probabilities

Objective = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray, np.ndarray]]
"""A function of θ and μ that returns a value, its gradient in θ and its gradient in μ."""


def dual(
    scenario: Scenario, supply: Supply, theta: np.ndarray, mu: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the bound at these multipliers, and its gradients in θ and μ."""
    model, surplus = model_of(scenario), supply.surplus(theta, mu)
    value, slack = surplus.value.mean() + mu @ scenario.limits, surplus.rate.copy()
    for market, chance in enumerate(
        probabilities(scenario.market_probabilities, scenario.market_states)
    ):
        for area, cost in enumerate(theta):
            sales = _best_sales(model, market, cost)
            for price, users in sales:
                packets = chance * users * scenario.mean_file_size / len(sales)
                value += (price - cost) * packets
                slack[area] -= packets
    return value, slack, scenario.limits - surplus.collisions


def _best_sales(model: Model, market: int, cost: float) -> list[tuple[float, float]]:
    """Return the best price and its rate of users, for each kind of demand as if it were known."""
    sales = []
    for certainty in np.eye(len(model.choke_prices)):
        price = best_believed_price(model, certainty, cost)
        sales.append((price, believed_curve(model, certainty, price) / model.market_states[market]))
    price = best_price(model, market, cost)
    return sales or [(price, user_rate(model, market, price))]


def fit_dual(scenario: Scenario, supply: Supply) -> tuple[np.ndarray, np.ndarray]:
    """Return the θ and μ that make the bound least on this sample."""
    theta = np.full(scenario.areas, price_scale(scenario) / 3)
    mu = np.zeros(scenario.sensing_channels)
    return minimize(scenario, lambda theta, mu: dual(scenario, supply, theta, mu), theta, mu)


def minimize(
    scenario: Scenario, objective: Objective, theta: np.ndarray, mu: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise `objective` over θ, μ ≥ 0 from this start. Interchangeable channels share one μ."""
    group = channel_groups(scenario)
    # These units make the curvature about equal in all directions.
    mu_units = 3 / np.sqrt(np.bincount(group, scenario.limits))
    units = np.concatenate([np.full(len(theta), 0.2), mu_units])

    def unpack(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        prices = scaled * units
        return prices[: len(theta)], prices[len(theta) :][group]

    def scaled_objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, by_theta, by_mu = objective(*unpack(scaled))
        return value, np.concatenate([by_theta, np.bincount(group, by_mu)]) * units

    start = np.concatenate([theta, np.bincount(group, mu) / np.bincount(group)]) / units
    if len(start) == 0:
        return theta, mu
    result = scipy.optimize.minimize(
        scaled_objective,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * len(start),
        options={"maxfun": 80, "ftol": 1e-7},
    )
    return unpack(result.x)
