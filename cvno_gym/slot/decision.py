"""The decision: what an action means."""

import numpy as np

from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Bool, Bools, Float, Floats, Int, Struct
from cvno_gym.slot.model import Model


class Decision(Struct):
    """The first stage of the operator's decision γ(t), and what the sensing then reported."""

    price: Floats  # q, per area
    technology: Int
    sense: Bools
    lease: Bools
    power_budget: Float  # P_max, unless energy has a price
    found_idle: Bools  # W, per sensing channel; false where not sensed
    pending: Bool  # whether a two-stage slot is waiting for its second step


def empty_decision(model: Model, rows: int) -> Decision:
    sensing, leasing = model.sensing_channels, model.leasing_channels
    return Decision.zeros(rows, price=model.areas, sense=sensing, lease=leasing, found_idle=sensing)


@kernel
def read_decision(model: Model, action: Floats, offered: Bools, decision: Decision) -> None:
    """Read the first-stage part of an action. A channel that is not on offer is not leased."""
    at = model.action_at
    price, sense, lease = action[at.price :], action[at.sense :], action[at.lease :]
    for area in range(model.areas):
        decision.price[area] = share(price[area]) * model.max_price
    decision.technology = largest(action[at.technology : at.sense])
    for channel in range(model.sensing_channels):
        decision.sense[channel] = sense[channel] > 0
    for channel in range(model.leasing_channels):
        decision.lease[channel] = (lease[channel] > 0) & offered[channel]
    decision.power_budget = model.max_power


@kernel
def share(entry: float) -> float:
    """Map an action's entry from [−1, 1] to [0, 1], clipping what lies outside."""
    return (min(max(entry, -1.0), 1.0) + 1) / 2


@kernel
def largest(entries: np.ndarray) -> int:
    """Return the index of the first largest entry, after clipping."""
    best, best_entry = 0, -1.0
    for index in range(len(entries)):
        entry = min(entries[index], 1.0)
        best = index if entry > best_entry else best
        best_entry = max(entry, best_entry)
    return best
