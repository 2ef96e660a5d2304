"""One slot, from action to observation. Every environment and every evaluation runs this."""

from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bool, Float, Floats, Singles, Struct
from cvno_gym.slot.allocation import Links, allocate, list_links, read_allocation
from cvno_gym.slot.deadlines import refund_and_age, rescue, start_ages
from cvno_gym.slot.decision import Decision, read_decision
from cvno_gym.slot.energy import pay_for_energy, read_power_budget
from cvno_gym.slot.model import Model
from cvno_gym.slot.observation import clear_feedback, observe, write_feedback, write_last_decision
from cvno_gym.slot.outcome import (
    Outcome,
    clear_outcome,
    count_collisions,
    count_money,
    count_waiting,
    transmit,
)
from cvno_gym.slot.played import Played, forget_slot, keep_slot
from cvno_gym.slot.queues import Queues, lyapunov, serve_and_admit, update_debts
from cvno_gym.slot.reward import RewardRule, reward_of
from cvno_gym.slot.sensing import sense
from cvno_gym.slot.world import World, advance_world, start_world


class State(Struct):
    """The whole state of a batch of environments, with one row per environment and operator."""

    model: Model
    reward_rule: RewardRule
    world: World
    queues: Queues
    decision: Decision
    outcome: Outcome
    played: Played  # no rows unless `model.keeps_slots`
    action: Floats
    observation: Singles
    reward: Float
    restarting: Bool  # If set, the next step starts an episode from `world.key` and the queues.


@separate(State)
def step(state: State, links: Links) -> None:
    """Play one environment's action, or start its episode if `restarting` is set."""
    model, world, decision = state.model, state.world, state.decision
    if state.restarting:
        state.restarting = decision.pending = False
        start_world(model, world)
        if model.has_deadlines:
            start_ages(model, state.queues.backlog, state.queues.ages)
        clear_feedback(model, state.observation)
        if model.keeps_slots:
            forget_slot(state.played)
            write_last_decision(model, state.played, state.observation)
        _report_no_slot(state)
    else:
        if not decision.pending:
            read_decision(model, state.action, world.offered, decision)
            sense(model, world, decision)
        if model.prices_energy:
            read_power_budget(model, state.action, decision)
        decision.pending = model.two_stage and not decision.pending
        if decision.pending:
            _report_no_slot(state)
        else:
            _finish_slot(state, links)
            advance_world(model, world)
    observe(model, world, state.queues, decision, state.observation)


@kernel
def _finish_slot(state: State, links: Links) -> None:
    model, world, decision = state.model, state.world, state.decision
    queues, outcome, rule = state.queues, state.outcome, state.reward_rule
    list_links(model, decision, world.was_idle, links)
    if model.two_stage:
        read_allocation(model, state.action, world.gain, links)
    else:
        allocate(model, world.gain, queues.backlog, links)
        if model.has_deadlines:
            rescue(model, world.gain, queues.ages.due, links)
    transmit(model, world, links, outcome)
    count_collisions(model, world, decision, queues.collision_debt, outcome)

    before = lyapunov(queues) if rule.drift else 0.0
    serve_and_admit(model, world, decision, queues, outcome)
    update_debts(model, queues, outcome)
    drift = lyapunov(queues) - before if rule.drift else 0.0

    count_money(model, world, decision, outcome)
    if model.prices_energy:
        pay_for_energy(model, links, outcome)
    if model.has_deadlines:
        refund_and_age(model, queues.ages, outcome)
    if model.most_delay > 0:
        count_waiting(model, outcome)
    state.reward = reward_of(rule, outcome, drift)
    if model.hidden:
        write_feedback(model, decision, outcome, state.observation)
    if model.keeps_slots:
        played = state.played
        keep_slot(decision, links, outcome, played.sensed, played.leased, played)
        write_last_decision(model, played, state.observation)


@kernel
def _report_no_slot(state: State) -> None:
    """Report a step that completes no slot: a reset, or the first step of a two-stage slot."""
    clear_outcome(state.outcome, state.queues.backlog)
    state.reward = 0.0
