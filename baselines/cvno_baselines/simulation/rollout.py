"""An agent playing one endless episode per seed."""

import threading
from collections.abc import Sequence
from contextvars import ContextVar
from typing import TypeGuard

import numpy as np
from gymnasium.utils import seeding

from cvno_baselines.agent import Agent, BatchAgent, default_actions, seated
from cvno_baselines.simulation.luck import Draws, count_surprises, count_world, empty_draws
from cvno_baselines.simulation.opponents import Opponents
from cvno_baselines.simulation.tally import Totals, Waiting, add_slot, empty_totals, empty_waiting
from cvno_baselines.solver.control import Control, act
from cvno_gym import Scenario
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Singles
from cvno_gym.engine.simulator import Simulator, checked_action
from cvno_gym.slot.allocation import Links
from cvno_gym.slot.competition import step_operators
from cvno_gym.slot.played import Played, empty_played, extra_amounts, keep_slot
from cvno_gym.slot.step import State
from cvno_gym.system.progress import advance

_CHANNEL_SLOTS_PER_CALL = 2_000_000  # A kernel cannot be interrupted, so each call stays short.
_LOGGED_SLOTS = 32_768  # The most slots per call, which are logged for extra costs and limits.

stop_flag: ContextVar[threading.Event | None] = ContextVar("stop_flag", default=None)
"""The event that stops a worker thread at `check_in`, since Ctrl-C reaches only the main thread."""


def check_in(slots: int = 0) -> None:
    """Report `slots` more slots of progress, or raise `KeyboardInterrupt` if `stop_flag` is set."""
    if (flag := stop_flag.get()) and flag.is_set():
        raise KeyboardInterrupt
    advance(slots)


def steps_per_slot(scenario: Scenario) -> int:
    return 2 if scenario.two_stage else 1


class CompiledAgent(BatchAgent[tuple[np.ndarray]]):
    """An agent whose `predict` is `control.act`, so that a rollout need not leave compiled code."""

    _control: Control
    _first_memory: np.ndarray


class Rollout:
    """Plays an agent on each seed. Each call of `run` continues where the last one stopped.

    Between calls, `agent` may be replaced by one that has the same kind of memory. With several
    operators the agent is the first, and plays the `rivals`, or itself if there are none.
    """

    def __init__(
        self, agent: Agent, scenario: Scenario, seeds: Sequence[int], rivals: Sequence[Agent] = ()
    ) -> None:
        self.agent, self._mirrored = seated(agent, scenario), not rivals
        self._opponents = Opponents(rivals or [agent], scenario)
        competing = self._opponents if scenario.operators > 1 else None
        self.simulator = Simulator(scenario, len(seeds), rivals=competing)
        self.simulator.reset(range(len(seeds)), [seeding.np_random(int(s))[0] for s in seeds])
        self._waiting = empty_waiting(scenario, len(seeds))
        self.draws = empty_draws(scenario, len(seeds), counted=False)
        """Replace these by draws that are counted, to have the luck of later slots added up."""
        self._state: object = None
        self._memories: list[np.ndarray] = []
        self._starting = np.ones(len(seeds), bool)

    def run(self, slots: int, totals: Totals | None = None) -> Totals:
        """Play `slots` slots on each seed, and add them to `totals`, or to new totals."""
        scenario = self.simulator.scenario
        totals = totals or empty_totals(scenario, self.simulator.count)
        if self._mirrored:
            self._opponents.agents = [self.agent]
        agent, (rival, *others) = self.agent, self._opponents.agents
        if _runs_compiled(agent, scenario) and _runs_compiled(rival, scenario) and not others:
            self._run_compiled(agent, rival, slots, totals)
        else:
            self._run_by_predict(slots, totals)
        return totals

    def _run_compiled(
        self, agent: CompiledAgent, rival: CompiledAgent, slots: int, totals: Totals
    ) -> None:
        simulator, state, seeds = self.simulator, self.simulator.state, self.simulator.count
        scenario, rival_rows = simulator.scenario, len(state.action) - seeds
        self._memories = self._memories or [
            np.repeat(agent._first_memory[None], seeds, 0),
            np.repeat(rival._first_memory[None], rival_rows, 0),
        ]
        stride = _CHANNEL_SLOTS_PER_CALL // state.observation.size // steps_per_slot(scenario)
        stride = max(min(stride, _LOGGED_SLOTS // seeds, slots), 1)
        log, action = empty_played(state.model, stride * seeds), default_actions(scenario, 1)[0]
        players = agent._control, rival._control, self._memories[0], self._memories[1], action
        tables = state, simulator.links, self._waiting, totals, self.draws, log
        first_lock, second_lock = sorted((agent._lock, rival._lock), key=id)
        for done in range(0, slots, stride):
            count = min(stride, slots - done)
            with first_lock, second_lock:
                _play(*(players + tables), count)
            check_in(count * seeds)
            if scenario.extra_costs or scenario.extra_limits:
                for name, amounts in extra_amounts(scenario, log, slice(count * seeds)).items():
                    by_seed = amounts.reshape(seeds, count, amounts.shape[1]).sum(1)
                    getattr(totals, name)[:, : by_seed.shape[1]] += by_seed
                    if name == "extra_costs":
                        totals.profit -= by_seed.sum(1)

    def _run_by_predict(self, slots: int, totals: Totals) -> None:
        simulator, state = self.simulator, self.simulator.state
        own, per_slot = state.action[: simulator.count], steps_per_slot(simulator.scenario)
        counted = self.draws.counted.any()
        for step in range(1, slots * per_slot + 1):
            own[:], self._state = checked_answer(
                self.agent, simulator.observations, self._state, self._starting, own.shape
            )
            if counted and (step - 1) % per_slot == 0:
                _count_worlds(state, self.draws, simulator.count)
            simulator.step()
            _add_slots(state, self._waiting, totals, self.draws, simulator.count)
            self._starting = np.zeros(simulator.count, bool)
            if step % per_slot == 0:
                check_in(simulator.count)


def checked_answer(
    agent: Agent,
    observations: np.ndarray,
    state: object,
    starting: np.ndarray,
    shape: tuple[int, ...],
) -> tuple[np.ndarray, object]:
    """Ask an agent for a batch of actions of this shape, and return them with its state."""
    actions, state = agent.predict(
        observations.copy(), state=state, episode_start=starting, deterministic=True
    )
    try:
        return checked_action(actions, shape), state
    except ValueError as error:
        raise ValueError(f"for a batch of {len(observations)} observations, {error}") from None


def _runs_compiled(agent: Agent, scenario: Scenario) -> TypeGuard[CompiledAgent]:
    """Say whether the agent can play inside a kernel, without calls of `predict`.

    A subclass that overrides `predict` cannot, and no agent can in a scenario with a `process`.
    """
    return (
        isinstance(agent, CompiledAgent)
        and getattr(agent.predict, "__func__", None) is BatchAgent.predict
        and scenario.process is None
    )


@kernel
def _play(
    control: Control,
    rival: Control,
    memories: np.ndarray,
    rival_memories: np.ndarray,
    action: Singles,
    states: State,
    links: Links,
    waiting: Waiting,
    totals: Totals,
    draws: Draws,
    log: Played,
    slots: int,
) -> None:
    """Play `slots` on each seed, through float32 arrays exactly as `predict` and `step` would."""
    seeds = len(memories)
    for seed in range(seeds):
        state = states[seed]
        for slot in range(slots):
            if draws[seed].counted:
                count_world(state, draws[seed])
            for _ in range(2 if state.model.two_stage else 1):
                for row in range(seed, seeds + len(rival_memories), seeds):
                    memory = memories[row] if row < seeds else rival_memories[row - seeds]
                    act(control if row < seeds else rival, states[row].observation, memory, action)
                    for entry in range(len(action)):
                        states[row].action[entry] = action[entry]
                step_operators(states, links, seed, seeds)
            add_slot(state.outcome, waiting[seed], totals[seed])
            if draws[seed].counted:
                count_surprises(state, draws[seed])
            if state.model.keeps_slots:
                sensed, leased = state.played.sensed_before, state.played.leased_before
                keep_slot(
                    state.decision, links, state.outcome, sensed, leased, log[seed * slots + slot]
                )


@kernel
def _count_worlds(states: State, draws: Draws, count: int) -> None:
    for seed in range(count):
        count_world(states[seed], draws[seed])


@kernel
def _add_slots(states: State, waiting: Waiting, totals: Totals, draws: Draws, count: int) -> None:
    for seed in range(count):
        if not states[seed].decision.pending:
            add_slot(states[seed].outcome, waiting[seed], totals[seed])
            if draws[seed].counted:
                count_surprises(states[seed], draws[seed])
