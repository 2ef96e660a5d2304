"""The Lyapunov controllers: the paper's PMC and M-PMC, and `PMCPlus`."""

import functools
import math
from typing import Any

import numpy as np

from cvno_baselines.agent import BatchAgent, recalled
from cvno_baselines.measuring.limit_prices import calibrate, level_unit
from cvno_baselines.measuring.rollout import CompiledAgent
from cvno_baselines.solver.control import Control, Urgency, act_on_batch
from cvno_baselines.solver.second_stage import new_allocator
from cvno_baselines.solver.solve import NO_SENSING, new_solver
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import POSITIVE, Range, model_of


class _Controller(BatchAgent, CompiledAgent):
    def __init__(self, env: Any, V: float, technologies: list[int], mended: bool) -> None:
        super().__init__(env)
        model = model_of(self.scenario)
        self._control = Control(
            solver=new_solver(model, technologies, expected_power=mended),
            allocator=new_allocator(model),
            V=POSITIVE.number("V", V),
            area_V=np.full(model.areas, V),
            admission_offset=np.zeros(model.areas),
            service_offset=np.zeros(model.areas),
            cap_factor=1 if mended else np.inf,
            adaptive=False,
            exploration=0,
            level_unit=level_unit(self.scenario),
            collision_offset=np.zeros(model.sensing_channels),
            urgency=Urgency.zeros(1, model.areas),
        )
        self._memory_shape = 1, self.scenario.sensing_channels if mended else 0

    @property
    def V(self) -> float:
        return float(self._control.V)

    def _act(self, observations: np.ndarray, memory: Any, deterministic: bool) -> np.ndarray:
        actions = np.empty((len(observations), self._layout.action_size), np.float32)
        shape = len(observations), *self._memory_shape
        memories = np.empty(shape) if memory is None else memory[0].reshape(shape)
        act_on_batch(self._control, observations, memories, actions)
        return actions


class PMC(_Controller):
    """The paper's Profit Maximization Control (section 5), which minimises (19) in each slot.

    It covers Markov primary users (section 5.5) and several areas (section 6), and has no memory.

    Args:
        env: An environment, wrapped or vector, or a `Scenario`.
        V: The weight of profit against the queues. Profit and backlog both rise with it.
        warm_start: Add a constant to the observed Z, calibrated so that the collision limits hold
            from the first slot. From a cold start they take millions of slots to.
        technology: The index of the only sensing technology to use. By default it chooses.
    """

    def __init__(
        self, env: Any, V: float = 100.0, warm_start: bool = False, technology: int | None = None
    ) -> None:
        super().__init__(env, V, _technologies(env, technology), mended=False)
        if warm_start:
            self._control.collision_offset = _steady_prices(self.scenario, self.V, technology)

    @property
    def debt_offset(self) -> np.ndarray:
        """What the warm start adds to each channel's Z."""
        return self._control.collision_offset * self.V


class MPMC(PMC):
    """The paper's multi-queue controller (section 6), of which `PMC` is the one-area case.

    The two share one implementation. Channels go to areas by the scenario's `allocator`.
    """


class PMCPlus(_Controller):
    """PMC with three mends, none of which needs more knowledge than PMC has.

    - A sensed channel's power counts by the chance that it is found idle.
    - Rate beyond the backlog, summed over the areas, is worth nothing, so it is not bought.
    - On top of Z/V, each channel has a price that follows its expected collisions, and reaches its
      level in a few thousand slots. This is the agent's memory: pass `state` back to `predict`.

    Prices are set as by PMC, so the bound (34) on the backlog still holds. The bound (35) on Z does
    not, because the first mend can value a channel at more than the whole power would carry.
    """

    def __init__(self, env: Any, V: float = 100.0, technology: int | None = None) -> None:
        super().__init__(env, V, _technologies(env, technology), mended=True)

    def _recall(
        self, state: Any, episode_start: np.ndarray | None, count: int
    ) -> tuple[np.ndarray, ...]:
        return recalled(state, episode_start, count, math.prod(self._memory_shape))


class LeaseOnly(_Controller):
    """PMC without the sensing band. It never collides."""

    def __init__(self, env: Any, V: float = 100.0) -> None:
        super().__init__(env, V, [NO_SENSING], mended=False)


def _technologies(env: Any, technology: int | None) -> list[int]:
    count = scenario_of(env).technologies
    if technology is None:
        return list(range(count))
    return [Range(0, count - 1).integer("technology", technology)]


def roughly_warm_pmc(scenario: Scenario, V: float) -> PMC:
    """Return PMC after a short calibration: good enough to tell one V from another."""
    agent = PMC(scenario, V)
    calibrate(agent, scenario, agent._control.collision_offset, effort=0.15)
    return agent


@functools.lru_cache(maxsize=256)
def _steady_prices(scenario: Scenario, V: float, technology: int | None) -> np.ndarray:
    cold = PMC(scenario.replace(two_stage=False), V, technology=technology)
    return calibrate(cold, cold.scenario, cold._control.collision_offset)
