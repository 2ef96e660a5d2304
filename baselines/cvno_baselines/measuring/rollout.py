"""An agent playing one endless episode per seed."""

import threading
from collections.abc import Sequence
from contextvars import ContextVar
from typing import TypeGuard

import numpy as np
from gymnasium.utils import seeding

from cvno_baselines.agent import Agent, BatchAgent, require_fit
from cvno_baselines.measuring.tally import Totals, Waiting, empty_totals, empty_waiting, record
from cvno_baselines.solver.control import Control, act
from cvno_gym import Scenario
from cvno_gym.inner import (
    Links,
    Played,
    Simulator,
    Singles,
    State,
    checked_action,
    empty_played,
    extra_amounts,
    keep_slot,
    kernel,
    step,
)

_CHANNEL_SLOTS_PER_CALL = 2_000_000  # A kernel cannot be interrupted, so each call stays short.
_LOGGED_SLOTS = 32_768  # It also fills the log that extra costs and limits are called on.

stop_flag: ContextVar[threading.Event | None] = ContextVar("stop_flag", default=None)
"""Ctrl-C reaches only the main thread. A worker thread puts an event here, to be stopped by."""


def stop_if_asked() -> None:
    if (flag := stop_flag.get()) and flag.is_set():
        raise KeyboardInterrupt


class CompiledAgent(BatchAgent[tuple[np.ndarray]]):
    """An agent whose `predict` is `control.act`, so that a rollout need not leave compiled code."""

    _control: Control
    _first_memory: np.ndarray


class Rollout:
    """Plays an agent on each seed. Each call of `run` continues where the last one stopped.

    Between calls, `agent` may be replaced by one that has the same kind of memory.
    """

    def __init__(self, agent: Agent, scenario: Scenario, seeds: Sequence[int]) -> None:
        require_fit(agent, scenario)
        self.simulator = Simulator(scenario, len(seeds))
        self.simulator.reset(range(len(seeds)), [seeding.np_random(int(s))[0] for s in seeds])
        self.agent = agent
        self._waiting = empty_waiting(scenario, len(seeds))
        self._state: object = None
        self._compiled_memory: np.ndarray | None = None
        self._starting = np.ones(len(seeds), bool)

    def run(self, slots: int, totals: Totals | None = None) -> Totals:
        """Play so many slots on each seed, and add them to `totals`, or to new ones."""
        scenario = self.simulator.scenario
        totals = totals or empty_totals(scenario, self.simulator.count)
        if _runs_compiled(self.agent, scenario):
            self._run_compiled(self.agent, slots, totals)
        else:
            self._run_by_predict(slots * (1 + scenario.two_stage), totals)
        return totals

    def _run_compiled(self, agent: CompiledAgent, slots: int, totals: Totals) -> None:
        simulator, state = self.simulator, self.simulator.state
        if self._compiled_memory is None:
            self._compiled_memory = np.repeat(agent._first_memory[None], simulator.count, 0)
        action = np.zeros(state.action.shape[1], np.float32)
        scenario, per_slot = simulator.scenario, 1 + simulator.scenario.two_stage
        stride = max(_CHANNEL_SLOTS_PER_CALL // state.observation.size // per_slot, 1)
        stride = min(stride, max(_LOGGED_SLOTS // simulator.count, 1), slots or 1)
        log = empty_played(state.model, stride * simulator.count)
        tables = state, simulator.links, self._waiting, totals, log
        for done in range(0, slots, stride):
            stop_if_asked()
            count = min(stride, slots - done)
            with agent._lock:
                _play(agent._control, self._compiled_memory, action, *tables, count)
            if scenario.has_extras:
                costs, uses = (
                    amounts.reshape(simulator.count, count, amounts.shape[1]).sum(1)
                    for amounts in extra_amounts(scenario, log, slice(count * simulator.count))
                )
                totals.profit -= costs.sum(1)
                totals.extra_costs += costs
                totals.extra_uses += uses

    def _run_by_predict(self, steps: int, totals: Totals) -> None:
        simulator, state = self.simulator, self.simulator.state
        for _ in range(steps):
            stop_if_asked()
            actions, self._state = self.agent.predict(
                state.observation.copy(),
                state=self._state,
                episode_start=self._starting,
                deterministic=True,
            )
            try:
                state.action = checked_action(actions, state.action.shape)
            except ValueError as error:
                raise ValueError(
                    f"for a batch of {simulator.count} observations, {error}"
                ) from None
            simulator.step()
            _record_all(state, self._waiting, totals, simulator.count)
            self._starting = np.zeros(simulator.count, bool)


def _runs_compiled(agent: Agent, scenario: Scenario) -> TypeGuard[CompiledAgent]:
    """A subclass that overrides `predict` takes the slow road."""
    return (
        isinstance(agent, CompiledAgent)
        and getattr(agent.predict, "__func__", None) is BatchAgent.predict
        and scenario.process is None
    )


@kernel
def _play(
    control: Control,
    memories: np.ndarray,
    action: Singles,
    states: State,
    links: Links,
    waiting: Waiting,
    totals: Totals,
    log: Played,
    slots: int,
) -> None:
    """The loop of `predict` and `step`, through the same float32 observations and actions."""
    for seed in range(len(memories)):
        state = states[seed]
        for slot in range(slots):
            for _ in range(1 + state.model.two_stage):
                act(control, state.observation, memories[seed], action)
                for entry in range(len(action)):
                    state.action[entry] = action[entry]
                step(state, links)
            record(state.outcome, waiting[seed], totals[seed])
            if state.model.keeps_slots:
                sensed, leased = state.played.sensed_before, state.played.leased_before
                keep_slot(
                    state.decision, links, state.outcome, sensed, leased, log[seed * slots + slot]
                )


@kernel
def _record_all(states: State, waiting: Waiting, totals: Totals, count: int) -> None:
    for seed in range(count):
        if not states[seed].decision.pending:
            record(states[seed].outcome, waiting[seed], totals[seed])
