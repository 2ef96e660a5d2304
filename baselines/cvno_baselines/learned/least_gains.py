"""The kernel of threshold control, which turns least gains into the channels to use."""

import numpy as np

from cvno_baselines.learned.features import DEBT_PRICE
from cvno_baselines.solver.perception import Seen, perceive
from cvno_gym.compiled.elementary import LN2, exp
from cvno_gym.compiled.kernel import kernel

_LARGEST_LOG = 690.0


@kernel
def fill_by_thresholds(
    seen: Seen,
    gain_scale: float,
    collision_prices: np.ndarray,
    observations: np.ndarray,
    choices: np.ndarray,
    actions: np.ndarray,
) -> None:
    """Fill in the prices, the technology and the channels for a `ThresholdInterface`'s choices.

    `gain_scale` turns a gain into units of 1.5σ. `collision_prices` has one row for the batch, or
    a row per observation. The choices are clipped to [−1, 1] in place.
    """
    model = seen.model
    at, sensing = model.action_at, model.sensing_channels
    for row in range(len(observations)):
        choice, action, technology = choices[row], actions[row], 0
        prices = collision_prices[row % len(collision_prices)]
        for entry in range(len(choice)):
            choice[entry] = min(max(choice[entry], -1.0), 1.0)
        for entry in range(at.sense):  # Up to here, the choices are laid out as the action is.
            action[entry] = choice[entry]
        for other in range(len(model.sensing_costs)):
            if choice[at.technology + other] > choice[at.technology + technology]:
                technology = other
        missed, false_alarm = model.missed_detection[technology], model.false_alarm[technology]
        perceive(model, observations[row], seen)
        gains = seen.gain[0]
        for area in range(1, model.areas):
            for channel in range(len(gains)):
                gains[channel] = max(gains[channel], seen.gain[area, channel])
        debts, idle_chances = seen.collision_debt, seen.idle_chance
        for channel in range(sensing):
            charged = prices[channel] / model.max_price + DEBT_PRICE * debts[channel]
            risk = charged * (1 - idle_chances[channel]) * missed
            success = max(idle_chances[channel] * (1 - false_alarm), 1e-9)
            gains[channel] *= exp(min(max(-3 * LN2 * risk / success, -_LARGEST_LOG), _LARGEST_LOG))
        flags, least_sensed, least_leased = (
            action[at.sense :],
            choice[at.sense],
            choice[at.sense + 1],
        )
        for channel in range(len(gains)):
            least = least_sensed if channel < sensing else least_leased
            flags[channel] = np.sign(gains[channel] * gain_scale - 1 - least)
