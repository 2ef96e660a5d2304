"""Guided control in compiled form: from a network's few numbers to the solver's shadow prices."""

import numpy as np

from cvno_baselines.learned.features import DEBT_PRICE
from cvno_baselines.solver.filtering import explore
from cvno_baselines.solver.perception import perceive
from cvno_baselines.solver.solve import Solver, solve
from cvno_baselines.solver.urgency import price_deadlines
from cvno_gym.inner import kernel

_SPAN = 0.5  # The most by which a choice moves a shadow price, as a share of q_max.
_USUAL_MARGIN = 0.25  # in doublings


@kernel
def guide(
    solver: Solver,
    V: float,
    collision_prices: np.ndarray,
    drop_prices: np.ndarray,
    observations: np.ndarray,
    choices: np.ndarray,
    actions: np.ndarray,
) -> None:
    """Decide a batch. Choices of 0 give the prices Q/V, and the service cap, of `PMCPlus`.

    `collision_prices` has one row for all, or one for each. `drop_prices` has one for each.
    """
    model = solver.model
    seen, prices, span = solver.seen, solver.prices, _SPAN * model.max_price
    for row in range(len(observations)):
        choice, all_served = choices[row], 0.0
        perceive(model, observations[row], seen)
        if observations.shape[1] > model.observation_size and not model.reveal:  # It has beliefs.
            explore(model, seen, (1 + choice[-1]) / 2)
        for area in range(model.areas):
            base = seen.backlog[area] / V
            prices.admission[area] = max(base + span * choice[area], 0.0)
            prices.service[area] = max(base + span * choice[model.areas + area], 0.0)
            all_served += prices.service[area] * seen.backlog[area]
        prices.service_cap = all_served * 2.0 ** choice[2 * model.areas]
        for channel in range(model.sensing_channels):
            owed = DEBT_PRICE * model.max_price * seen.collision_debt[channel]
            prices.collision[channel] = (
                collision_prices[row % len(collision_prices), channel] + owed
            )
        if model.has_deadlines:
            margin = 2.0 ** (_USUAL_MARGIN + choice[2 * model.areas + 1])
            price_deadlines(model, seen, drop_prices[row], margin, prices)
        solve(solver, actions[row])
