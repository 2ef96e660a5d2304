"""The Lyapunov control law in compiled form: from the queues to the solver's shadow prices."""

import numpy as np

from cvno_baselines.solver.adaptation import (
    ADAPTIVE_PARTS,
    LEVEL,
    follow_feedback,
    follow_risk,
    learn_from_last_slot,
    note_decision,
)
from cvno_baselines.solver.filtering import believe, explore
from cvno_baselines.solver.levels import multiplier_at
from cvno_baselines.solver.perception import perceive
from cvno_baselines.solver.perturbation import PerturbationInKernels, perturb_price
from cvno_baselines.solver.queue_prices import QueueLaw, Shifts, price_queues
from cvno_baselines.solver.rivalry import Stance, answer_rivals
from cvno_baselines.solver.second_stage import Allocator, only_allocates
from cvno_baselines.solver.solve import Workspace, solve
from cvno_baselines.solver.urgency import price_bursts, price_deadlines
from cvno_baselines.solver.watching import watch_rivals, watch_with_a_lag
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bool, Float, Floats, Floats2D, Singles, Struct
from cvno_gym.slot.decision import largest


class Urgency(Struct):
    """How a controller answers deadlines."""

    heeded: Bool  # whether the controller acts on deadlines, which the paper's PMC does not
    offset: Floats  # each area's drop multiplier at a drop debt Y of 0
    per_debt: Float  # what each packet of Y adds to the drop multiplier
    margin: Float  # the urgent rate, as a multiple of the due packets
    bursts: Floats  # empty, or `Bursts`
    drop_prices: Floats  # working space: each area's drop multiplier in this slot


class Control(Struct):
    """A controller's settings and working space, in the form that kernels read."""

    solver: Workspace
    allocator: Allocator
    V: Float
    queues: QueueLaw
    surcharges: Floats  # per sensed channel, per leased one, and per unit of power
    shifts: Shifts
    collision_offset: Floats  # added to Z/V; the warm start
    follows_risk: Bool  # whether multipliers that follow expected collisions are added to Z/V
    feedback_step: Float  # how fast those multipliers follow the feedback of hidden channels
    level_unit: Float  # a collision multiplier at level x is this × (eˣ − 1)
    adaptive: Bool  # whether idle chances and risks are learned, or the scenario's
    exploration: Float  # the weight of a bonus for channels about which the filter is unsure
    urgency: Urgency
    stance: Stance
    perturbation: PerturbationInKernels
    weakness: Floats  # of each market state: by what share its demand lies under the mean


@kernel
def act(control: Control, observation: Singles, memory: Floats2D, action: Singles) -> None:
    """Write the controller's action for one observation, and update its `memory`.

    The module `adaptation` describes the memory's rows, which are empty for PMC.
    """
    solver, model = control.solver, control.solver.model
    if only_allocates(control.allocator, observation, action):
        return

    seen, levels = solver.seen, memory[LEVEL, : model.sensing_channels]
    perceive(model, observation, seen)
    if control.adaptive:
        _adapt(control, observation, memory)
    if len(control.stance.softness):
        _watch_rivals(control, observation, memory)
    _set_prices(control, levels)
    if control.urgency.heeded:
        _heed_deadlines(control.urgency, solver)
    decide(control, action)
    if control.perturbation.present:
        _perturb_price(control, observation, action)
    at = model.action_at
    missed = model.missed_detection[largest(action[at.technology : at.sense])]
    sensed = action[at.sense : at.lease]
    if control.adaptive:
        _note_decision(control, sensed, missed, memory)
    else:
        for channel in range(len(levels)):
            expected = (1 - seen.idle_chance[channel]) * missed if sensed[channel] > 0 else 0.0
            follow_risk(levels, channel, expected / model.limits[channel])


@kernel
def decide(control: Control, action: Singles) -> None:
    """Write the action for the observation and the shadow prices that the solver already holds."""
    if len(control.urgency.bursts):
        _price_bursts(control)
    solve(control.solver, action)
    if len(control.stance.softness):
        _answer_rivals(control, action)


@kernel
def act_on_batch(
    control: Control, observations: np.ndarray, memories: np.ndarray, actions: np.ndarray
) -> None:
    for row in range(len(observations)):
        act(control, observations[row], memories[row], actions[row])


@separate(Control, lambda control: control.adaptive)
def _adapt(control: Control, observation: Singles, memory: Floats2D) -> None:
    model, seen = control.solver.model, control.solver.seen
    if model.hidden and not model.reveal:
        believe(model, observation, memory[ADAPTIVE_PARTS:], seen)
        explore(model, seen, control.exploration)
    if len(model.kind_idle_shares) and not model.markov:
        follow_feedback(model, observation, control.feedback_step, memory[LEVEL])
    else:
        learn_from_last_slot(model, seen, memory)


@separate(Control, lambda control: control.adaptive)
def _note_decision(control: Control, sensed: Singles, missed: float, memory: Floats2D) -> None:
    note_decision(control.solver.model, control.solver.seen, sensed, missed, memory)


@separate(Control, lambda control: control.urgency.heeded)
def _heed_deadlines(urgency: Urgency, solver: Workspace) -> None:
    for area in range(solver.model.areas):
        urgency.drop_prices[area] = (
            urgency.offset[area] + urgency.per_debt * solver.seen.drop_debt[area]
        )
    price_deadlines(solver.model, solver.seen, urgency.drop_prices, urgency.margin, solver.prices)


@separate(Control, lambda control: len(control.urgency.bursts))
def _price_bursts(control: Control) -> None:
    solver = control.solver
    price_bursts(solver.model, solver.seen, control.urgency.bursts, control.weakness, solver.prices)


@separate(Control, lambda control: len(control.stance.softness))
def _watch_rivals(control: Control, observation: Singles, memory: Floats2D) -> None:
    model, seen = control.solver.model, control.solver.seen
    if control.perturbation.lags:
        watch_with_a_lag(model, observation, memory, seen)
    else:
        watch_rivals(model, observation, memory, seen)


@separate(Control, lambda control: len(control.stance.softness))
def _answer_rivals(control: Control, action: Singles) -> None:
    solver, shifts = control.solver, control.shifts.softness
    model, seen, costs = solver.model, solver.seen, solver.prices.admission
    answer_rivals(model, control.stance, control.weakness, seen, costs, shifts, action)


@separate(Control, lambda control: control.perturbation.present)
def _perturb_price(control: Control, observation: Singles, action: Singles) -> None:
    model, market = control.solver.model, control.solver.seen.market
    perturb_price(model, control.perturbation, control.weakness, market, observation, action)


@kernel
def _set_prices(control: Control, levels: Floats) -> None:
    seen, prices, per_V = control.solver.seen, control.solver.prices, 1 / control.V
    price_queues(control.solver.model, control.queues, seen, control.shifts, prices)
    debt, offset, unit = seen.collision_debt, control.collision_offset, control.level_unit
    for channel in range(len(debt)):
        prices.collision[channel] = debt[channel] * per_V + offset[channel]
    if control.follows_risk:
        for channel in range(len(levels)):
            prices.collision[channel] += multiplier_at(levels[channel], unit)
