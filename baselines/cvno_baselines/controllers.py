"""The Lyapunov controllers: the paper's PMC and M-PMC, and `PMCPlus`."""

import functools
import math
from typing import NamedTuple

import numpy as np

from cvno_baselines.measuring.limit_prices import calibrated_prices, level_unit
from cvno_baselines.measuring.rollout import CompiledAgent
from cvno_baselines.measuring.units import drop_debt_price
from cvno_baselines.solver.adaptation import ADAPTIVE_PARTS
from cvno_baselines.solver.control import Control, Urgency, act_on_batch
from cvno_baselines.solver.filtering import filter_shape
from cvno_baselines.solver.second_stage import new_allocator
from cvno_baselines.solver.solve import NO_SENSING, new_solver
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import POSITIVE, Range, ScenarioSource, model_of

_ROUGH_CALIBRATION = 0.15  # of the usual effort


class ControlLaw(NamedTuple):
    """All that tells one controller from another. The defaults are the paper's."""

    V: float
    technology: int | None = None
    """The only one to sense with, or `NO_SENSING`. By default it chooses."""
    mended: bool = False
    """Whether power counts by its expectation, and collision prices follow the risk."""
    area_V: np.ndarray | None = None
    """What each area's Q is divided by, if that is not V."""
    admission_offset: float | np.ndarray = 0.0
    service_offset: float | np.ndarray = 0.0
    cap_factor: float = math.inf
    collision_offset: float | np.ndarray = 0.0
    due_margin: float | None = None
    """`None` ignores deadlines."""
    drop_offset: float = 0.0
    exploration: float | None = None
    """`None` trusts the scenario's probabilities. A number makes the controller adaptive."""


class Controller(CompiledAgent):
    """The agent that follows a `ControlLaw`."""

    def __init__(self, env: ScenarioSource, law: ControlLaw) -> None:
        super().__init__(env)
        scenario, model = self.scenario, model_of(self.scenario)
        V, adaptive = POSITIVE.number("V", law.V), law.exploration is not None
        self._control = Control(
            solver=new_solver(model, law.technology, law.mended, adaptive),
            allocator=new_allocator(model),
            V=V,
            area_V=np.full(model.areas, V if law.area_V is None else law.area_V),
            admission_offset=np.full(model.areas, law.admission_offset),
            service_offset=np.full(model.areas, law.service_offset),
            cap_factor=law.cap_factor,
            adaptive=adaptive,
            exploration=law.exploration or 0,
            level_unit=level_unit(scenario),
            collision_offset=np.full(model.sensing_channels, law.collision_offset),
            urgency=Urgency(
                heeded=law.due_margin is not None,
                offset=law.drop_offset,
                per_debt=drop_debt_price(scenario) if law.due_margin else 0,
                margin=law.due_margin or 0,
                drop_prices=np.zeros(model.areas),
            ),
        )
        self._remembers = law.mended
        self._memory_shape = (
            ADAPTIVE_PARTS if adaptive else 1,
            scenario.sensing_channels * law.mended,
        )
        if adaptive and scenario.hidden:
            rows, columns = filter_shape(model)
            self._memory_shape = ADAPTIVE_PARTS + rows, columns

    @property
    def V(self) -> float:
        return float(self._control.V)

    def _recall(
        self, state: tuple[np.ndarray] | None, starting: np.ndarray
    ) -> tuple[np.ndarray] | None:
        if not self._remembers:
            return None
        shape = 1, len(starting), math.prod(self._memory_shape)
        memory = np.zeros(shape) if state is None else np.array(state, np.float64, order="C")
        if memory.shape != shape or not np.isfinite(memory).all():
            raise ValueError(f"state must be what predict returned for a batch of {len(starting)}")
        memory[0, starting] = 0
        return (memory[0],)

    def _act(
        self, observations: np.ndarray, memory: tuple[np.ndarray] | None, deterministic: bool
    ) -> np.ndarray:
        actions = np.empty((len(observations), self._layout.action_size), np.float32)
        shape = len(observations), *self._memory_shape
        memories = np.empty(shape) if memory is None else memory[0].reshape(shape)
        act_on_batch(self._control, observations, memories, actions)
        return actions


class PMC(Controller):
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
        self,
        env: ScenarioSource,
        V: float = 100.0,
        warm_start: bool = False,
        technology: int | None = None,
    ) -> None:
        scenario = scenario_of(env)
        law = ControlLaw(POSITIVE.number("V", V), _checked_technology(scenario, technology))
        super().__init__(scenario, _warmed(scenario, law, 1.0) if warm_start else law)

    @property
    def debt_offset(self) -> np.ndarray:
        """What the warm start adds to each channel's Z."""
        return self._control.collision_offset * self.V


class MPMC(PMC):
    """The paper's multi-queue controller (section 6), of which `PMC` is the one-area case.

    The two share one implementation. Channels go to areas by the scenario's `allocator`.
    """


class PMCPlus(Controller):
    """PMC with three mends, none of which needs more knowledge than PMC has.

    - A sensed channel's power counts by the chance that it is found idle.
    - Rate beyond the backlog, summed over the areas, is worth nothing, so it is not bought.
    - On top of Z/V, each channel has a price that follows its expected collisions, and reaches its
      level in a few thousand slots. This is the agent's memory: pass `state` back to `predict`.

    Prices are set as by PMC, so the bound (34) on the backlog still holds. The bound (35) on Z does
    not, because the first mend can value a channel at more than the whole power would carry.
    """

    def __init__(
        self, env: ScenarioSource, V: float = 100.0, technology: int | None = None
    ) -> None:
        scenario = scenario_of(env)
        technology = _checked_technology(scenario, technology)
        super().__init__(scenario, ControlLaw(V, technology, mended=True, cap_factor=1))


class LeaseOnly(Controller):
    """PMC without the sensing band. It never collides."""

    def __init__(self, env: ScenarioSource, V: float = 100.0) -> None:
        super().__init__(env, ControlLaw(V, NO_SENSING))


def roughly_warm_pmc(scenario: Scenario, V: float) -> Controller:
    """Return PMC after a short calibration: good enough to tell one V from another."""
    return Controller(scenario, _warmed(scenario, ControlLaw(V), _ROUGH_CALIBRATION))


def _checked_technology(scenario: Scenario, technology: int | None) -> int | None:
    if technology is None:
        return None
    return Range(0, scenario.technologies - 1).integer("technology", technology)


@functools.lru_cache(maxsize=256)
def _warmed(scenario: Scenario, law: ControlLaw, effort: float) -> ControlLaw:
    """Return the law with the collision prices at which it just keeps the limits."""
    scenario = scenario.replace(two_stage=False)

    def agent_at(prices: np.ndarray) -> Controller:
        return Controller(scenario, law._replace(collision_offset=prices))

    start = np.zeros(scenario.sensing_channels)
    return law._replace(collision_offset=calibrated_prices(agent_at, scenario, start, effort))
