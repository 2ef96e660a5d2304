"""The Lyapunov control law in compiled form: from the queues to the solver's shadow prices."""

import math

import numpy as np

from cvno_baselines.solver.perception import awaits_allocation, perceive
from cvno_baselines.solver.second_stage import Allocator, fill_second_stage
from cvno_baselines.solver.solve import Solver, solve
from cvno_gym.inner import Float, Floats, Singles, Struct, exp, kernel, largest

TOP_LEVEL = 30.0
_LEVEL_STEP = 3e-3  # PMCPlus's rise in level per slot, at twice a channel's limit.


class Control(Struct):
    solver: Solver
    allocator: Allocator
    V: Float
    level_unit: Float  # a collision price at level x is this × (eˣ − 1)
    collision_offset: Floats  # added to Z/V; the warm start


@kernel
def act(control: Control, observation: Singles, levels: Floats, action: Singles) -> None:
    """Decide one step. `levels` is PMCPlus's memory, and empty for PMC."""
    solver, model = control.solver, control.solver.model
    if model.two_stage:
        for entry in range(model.action_at.power):
            action[entry] = -1.0
        fill_second_stage(control.allocator, observation, action)
        if awaits_allocation(model, observation):
            return
    seen, prices, per_V = solver.seen, solver.prices, 1 / control.V
    perceive(model, observation, seen)
    all_served = 0.0
    for area in range(model.areas):
        prices.admission[area] = prices.service[area] = seen.backlog[area] * per_V
        all_served += prices.service[area] * seen.backlog[area]
    mended = solver.expected_power  # PMCPlus has this mend and the cap together.
    prices.service_cap = all_served if mended else math.inf
    debt, offset, unit = seen.collision_debt, control.collision_offset, control.level_unit
    for channel in range(len(debt)):
        prices.collision[channel] = debt[channel] * per_V + offset[channel]
    for channel in range(len(levels)):
        prices.collision[channel] += unit * (exp(min(levels[channel], TOP_LEVEL)) - 1)
    solve(solver, action)
    if len(levels):
        _update_levels(solver, action, levels)


@kernel
def act_on_batch(
    control: Control, observations: np.ndarray, levels: np.ndarray, actions: np.ndarray
) -> None:
    for row in range(len(observations)):
        act(control, observations[row], levels[row], actions[row])


@kernel
def _update_levels(solver: Solver, action: Singles, levels: Floats) -> None:
    """Run a virtual queue like (13), but on the collisions that the decision expects.

    These are far less noisy than real ones, which is why the price may follow so much faster.
    """
    model, at = solver.model, solver.model.action_at
    missed = model.missed_detection[largest(action[at.technology : at.sense])]
    sensed = action[at.sense :]
    for channel in range(len(levels)):
        expected = (sensed[channel] > 0) * (1 - solver.seen.idle_chance[channel]) * missed
        excess = expected / model.limits[channel] - 1
        levels[channel] = max(levels[channel] + _LEVEL_STEP * excess, 0.0)
