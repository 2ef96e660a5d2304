"""Guided control in compiled form: from a network's few numbers to the solver's shadow prices."""

import numpy as np

from cvno_baselines.learned.features import DEBT_PRICE
from cvno_baselines.solver.control import Control, decide
from cvno_baselines.solver.filtering import explore
from cvno_baselines.solver.perception import perceive
from cvno_baselines.solver.queue_prices import price_queues
from cvno_baselines.solver.urgency import price_deadlines
from cvno_gym.inner import kernel


@kernel
def guide(
    control: Control,
    span: float,
    surcharges_at: int,
    softness_at: int,
    collision_prices: np.ndarray,
    drop_prices: np.ndarray,
    observations: np.ndarray,
    choices: np.ndarray,
    actions: np.ndarray,
) -> None:
    """Decide a batch. Choices of 0 give the prices of `control`, and 1 moves one by `span`.

    `collision_prices` has one row for all, or one for each. `drop_prices` has one for each.
    The two surcharges are the choices from `surcharges_at` on, unless that is 0. Likewise each
    area's softness towards rivals is moved by those from `softness_at` on.
    """
    solver, urgency = control.solver, control.urgency
    model, seen, prices = solver.model, solver.seen, solver.prices
    for row in range(len(observations)):
        choice = choices[row]
        perceive(model, observations[row], seen)
        if observations.shape[1] > model.observation_size and not model.reveal:  # It has beliefs.
            explore(model, seen, min(max(control.exploration + choice[-1] / 2, 0.0), 1.0))
        for entry in range(2 * model.areas):
            control.shifts[entry] = span * choice[entry]
        price_queues(model, control.queues, seen, control.shifts, prices)
        prices.service_cap *= 2.0 ** choice[2 * model.areas]
        for channel in range(model.sensing_channels):
            owed = DEBT_PRICE * model.max_price * seen.collision_debt[channel]
            prices.collision[channel] = (
                collision_prices[row % len(collision_prices), channel] + owed
            )
        if model.has_deadlines:
            for area in range(model.areas):
                urgency.drop_prices[area] = urgency.offset[area] + drop_prices[row, area]
            margin = urgency.margin * 2.0 ** choice[2 * model.areas + 1]
            price_deadlines(model, seen, urgency.drop_prices, margin, prices)
        for channel in range(model.channels if surcharges_at else 0):
            band = int(channel >= model.sensing_channels)
            moved = span / 2 * choice[surcharges_at + band]
            prices.surcharge[channel] = control.surcharges[band] + moved
        for area in range(model.areas if softness_at else 0):
            control.shifts[2 * model.areas + area] = choice[softness_at + area]
        decide(control, actions[row])
