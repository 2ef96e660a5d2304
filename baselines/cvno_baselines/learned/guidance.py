"""The kernels of guided control, which turn a network's outputs into shadow prices and actions."""

import numpy as np

from cvno_baselines.learned.features import DEBT_PRICE
from cvno_baselines.simulation.units import energy_scale
from cvno_baselines.solver.control import Control, decide
from cvno_baselines.solver.filtering import explore
from cvno_baselines.solver.perception import has_estimates, perceive
from cvno_baselines.solver.queue_prices import price_queues
from cvno_baselines.solver.urgency import price_deadlines
from cvno_gym import Scenario
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Float, Floats, Int, Ints, Struct


class ChoiceParts(Struct):
    """The indices of each part of a guided network's output. A part the scenario lacks is empty."""

    admission: Ints  # per area
    service: Ints  # per area
    cap: Ints  # on useful service
    margin: Ints  # the safety margin on the packets that are due
    surcharges: Ints  # per sensed channel, and per leased channel
    softness: Ints  # per area: moves the posted price from the best reply to a lone operator's
    exploration: Ints
    energy: Ints  # the surcharge on power
    size: Int
    energy_span: Float  # by how much a choice of 1 moves the price of power


def choice_parts(scenario: Scenario, with_surcharges: bool) -> ChoiceParts:
    """Lay out a guided network's output. Stored agents rely on the order, so new parts go last."""
    lengths = {
        "admission": scenario.areas,
        "service": scenario.areas,
        "cap": 1,
        "margin": 1 if scenario.has_deadlines else 0,
        "surcharges": 2 if with_surcharges else 0,
        "softness": scenario.areas if scenario.operators > 1 else 0,
        "exploration": 0 if scenario.channel_kinds is None else 1,
        "energy": 1 if scenario.prices_energy else 0,
    }
    parts, size = {}, 0
    for name, length in lengths.items():
        parts[name] = np.arange(size, size + length)
        size += length
    return ChoiceParts(**parts, size=size, energy_span=energy_scale(scenario) / 2)


@kernel
def guide(
    control: Control,
    parts: ChoiceParts,
    span: float,
    collision_prices: np.ndarray,
    drop_prices: np.ndarray,
    observations: np.ndarray,
    choices: np.ndarray,
    actions: np.ndarray,
) -> None:
    """Fill `actions` for a batch, by solving each slot at the shadow prices that `choices` set.

    Choices of 0 keep the shadow prices of `control`. A choice of 1 moves the shadow price of
    admission or of service by `span`. `collision_prices` and `drop_prices` are the limits'
    multipliers. Each has a row per observation, but `collision_prices` may have one row for all.
    The choices are clipped to [−1, 1] in place.
    """
    solver = control.solver
    model, seen = solver.model, solver.seen
    for row in range(len(observations)):
        observation, choice = observations[row], choices[row]
        for entry in range(len(choice)):
            choice[entry] = min(max(choice[entry], -1.0), 1.0)
        perceive(model, observation, seen)
        if has_estimates(model, observation):
            solver.channels_alike = False
        has_beliefs = len(observation) > model.observation_size and not model.reveal
        if has_beliefs and len(parts.exploration):
            taste = control.exploration + choice[parts.exploration[0]] / 2
            explore(model, seen, min(max(taste, 0.0), 1.0))
        for channel in range(model.sensing_channels):
            owed = DEBT_PRICE * model.max_price * seen.collision_debt[channel]
            price = collision_prices[row % len(collision_prices), channel]
            solver.prices.collision[channel] = price + owed
        _follow_choice(control, parts, span, drop_prices[row], choice)
        decide(control, actions[row])


@kernel
def _follow_choice(
    control: Control, parts: ChoiceParts, span: float, drop_prices: Floats, choice: Floats
) -> None:
    """Set the solver's shadow prices to the controller's, moved by one row of choices."""
    urgency, shifts = control.urgency, control.shifts
    model, seen, prices = control.solver.model, control.solver.seen, control.solver.prices
    for area in range(model.areas):
        shifts.admission[area] = span * choice[parts.admission[area]]
        shifts.service[area] = span * choice[parts.service[area]]
    for area in range(len(parts.softness)):
        shifts.softness[area] = choice[parts.softness[area]]
    price_queues(model, control.queues, seen, shifts, prices)
    prices.service_cap *= 2.0 ** choice[parts.cap[0]]
    if len(parts.margin):
        for area in range(model.areas):
            urgency.drop_prices[area] = urgency.offset[area] + drop_prices[area]
        margin = urgency.margin * 2.0 ** choice[parts.margin[0]]
        _price_deadlines(control, margin)
    if len(parts.surcharges):
        for channel in range(model.channels):
            band = 0 if channel < model.sensing_channels else 1
            moved = span / 2 * choice[parts.surcharges[band]]
            prices.surcharge[channel] = control.surcharges[band] + moved
    if len(parts.energy):
        moved = parts.energy_span * choice[parts.energy[0]]
        prices.energy = max(model.price_of_energy + control.surcharges[2] + moved, 0.0)


@separate(ChoiceParts, lambda parts: len(parts.margin))
def _price_deadlines(control: Control, margin: float) -> None:
    solver = control.solver
    price_deadlines(solver.model, solver.seen, control.urgency.drop_prices, margin, solver.prices)
