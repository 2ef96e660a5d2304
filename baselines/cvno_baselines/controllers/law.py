"""`ControlLaw`, the settings of a Lyapunov controller, and the `Controller` that follows one."""

import math
from typing import NamedTuple

import numpy as np

from cvno_baselines.agent import default_actions
from cvno_baselines.simulation.cache import disk_cached
from cvno_baselines.simulation.calibration import calibrated_multipliers, level_unit
from cvno_baselines.simulation.limits import Limits
from cvno_baselines.simulation.rollout import CompiledAgent
from cvno_baselines.simulation.units import drop_debt_price
from cvno_baselines.solver.adaptation import (
    ADAPTIVE_PARTS,
    FEEDBACK_STEP,
    LEVEL,
    WARM_FEEDBACK_STEP,
)
from cvno_baselines.solver.control import Control, Urgency, act_on_batch
from cvno_baselines.solver.filtering import filter_shape
from cvno_baselines.solver.levels import levels_of
from cvno_baselines.solver.limit_targets import WARM_COLLISION_AIM
from cvno_baselines.solver.perturbation import PerturbationInKernels, PricePerturbation
from cvno_baselines.solver.queue_prices import SIGNALS, QueueLaw, Shifts
from cvno_baselines.solver.rivalry import Patience, Softness, Stance
from cvno_baselines.solver.second_stage import new_allocator
from cvno_baselines.solver.solve import new_solver
from cvno_baselines.solver.urgency import Bursts
from cvno_baselines.solver.watching import RIVAL_ROWS
from cvno_gym import Scenario
from cvno_gym.guards.checks import POSITIVE, all_finite
from cvno_gym.presets import ScenarioSource
from cvno_gym.slot.demand import user_rate
from cvno_gym.slot.model import Model, model_of

PerArea = float | tuple[float, ...]


class ControlLaw(NamedTuple):
    """The settings that define a Lyapunov controller. The defaults give the paper's PMC."""

    V: float
    technology: int | None = None
    """The only sensing technology to use, or `NO_SENSING`. `None` lets the solver choose."""
    expected_power: bool = False
    """Whether a sensed channel's power counts only by the chance that it is found idle."""
    follows_risk: bool = False
    """Whether each channel has a multiplier that follows its expected collisions."""
    area_V: PerArea | None = None
    """The V that divides each area's backlog Q. `None` uses `V` in every area."""
    admission_offset: PerArea = 0.0
    service_offset: PerArea = 0.0
    cap_factor: float = math.inf
    slopes: tuple[tuple[float, ...], ...] = ()
    surcharges: tuple[float, ...] = ()
    """The surcharges per sensed channel, leased channel and unit of power. Omitted ones are 0."""
    due_margin: float | None = None
    """The multiple of the due packets for which rate counts as urgent. `None` ignores deadlines."""
    drop_offset: float = 0.0
    bursts: Bursts | None = None
    exploration: float | None = None
    """The weight on exploring uncertain channels, which makes the controller adaptive.

    With `None`, the controller trusts the scenario's probabilities.
    """
    warm_multipliers: tuple[float, ...] = ()
    """The warm start of each collision multiplier, and then of each drop multiplier.

    Each is added to its multiplier as a constant. With `follows_risk`, a collision multiplier only
    starts at its value.
    """
    softness: Softness = ()
    """The (softness, slope) towards each profile of rival. If empty, rivals are ignored.

    A softness of 0 posts the best reply, and a softness of 1 posts a lone operator's price.
    """
    patience: Patience | None = None
    matches: bool = False
    forgiveness: float = 0.0
    perturbation: PricePerturbation = PricePerturbation()


def improved_law(V: float, technology: int | None = None) -> ControlLaw:
    """Return the law of `PMCPlus`."""
    return ControlLaw(V, technology, expected_power=True, follows_risk=True, cap_factor=1)


def control_of(scenario: Scenario, law: ControlLaw, adapts: bool = True) -> Control:
    """Convert a law into the `Control` that the kernels read.

    With `adapts=False` the controller learns nothing itself, and takes any beliefs from its
    observation.
    """
    model, V = model_of(scenario), POSITIVE.number("V", law.V)
    adaptive = adapts and law.exploration is not None
    channels, areas = scenario.sensing_channels, scenario.areas
    warm = np.pad(law.warm_multipliers, (0, channels + areas - len(law.warm_multipliers)))
    solver = new_solver(model, law.technology, law.expected_power, adaptive)
    solver.takes_estimates = scenario.markov and not adapts
    surcharges = np.append(law.surcharges, np.zeros(3 - len(law.surcharges)))
    solver.prices.surcharge[0] = np.repeat(surcharges[:2], (channels, scenario.leasing_channels))
    if scenario.energy_price is not None:
        solver.prices.energy[0] = max(scenario.energy_price + surcharges[2], 0)
    return Control(
        solver=solver,
        surcharges=surcharges,
        allocator=new_allocator(model),
        V=V,
        queues=QueueLaw(
            area_V=np.full(areas, law.area_V or V),
            admission_offset=np.full(areas, law.admission_offset),
            service_offset=np.full(areas, law.service_offset),
            cap_factor=law.cap_factor,
            slopes=np.reshape(law.slopes, (-1, len(SIGNALS))),
        ),
        shifts=Shifts.zeros(1, areas),
        stance=Stance(
            matches=law.matches,
            forgiveness=law.forgiveness,
            softness=np.reshape(law.softness, (-1, 2)),
            patience=law.patience or (),
        ),
        perturbation=PerturbationInKernels(
            present=any(law.perturbation), **law.perturbation._asdict()
        ),
        weakness=_weakness(model),
        collision_offset=np.zeros(channels) if law.follows_risk else warm[:channels],
        follows_risk=law.follows_risk,
        feedback_step=WARM_FEEDBACK_STEP if law.warm_multipliers else FEEDBACK_STEP,
        level_unit=level_unit(scenario),
        adaptive=adaptive,
        exploration=law.exploration or 0,
        urgency=Urgency(
            heeded=law.due_margin is not None,
            offset=law.drop_offset + warm[channels:],
            per_debt=drop_debt_price(scenario) if law.due_margin else 0,
            margin=law.due_margin or 0,
            bursts=law.bursts or (),
            drop_prices=np.zeros(areas),
        ),
    )


def _weakness(model: Model) -> np.ndarray:
    """Return for each state of the market the share by which its demand is under the mean."""
    rates = np.array([user_rate(model, market, 0.0) for market in range(len(model.market_states))])
    usual = rates @ np.diff(model.market_cumulative, prepend=0)
    return 1 - rates / usual if usual else rates


class Controller(CompiledAgent):
    """The agent that follows a `ControlLaw`."""

    def __init__(self, env: ScenarioSource, law: ControlLaw) -> None:
        super().__init__(env)
        scenario, adaptive = self.scenario, law.exploration is not None
        self._law, self._control = law, control_of(scenario, law)
        self._default_action = default_actions(scenario, 1)
        self._remembers = law.follows_risk or adaptive
        rows, columns = ADAPTIVE_PARTS if adaptive else 1, scenario.sensing_channels
        if adaptive and scenario.hidden:
            filter_rows, columns = filter_shape(model_of(scenario))
            rows += filter_rows
        elif law.softness:
            rows, columns = rows + RIVAL_ROWS, max(columns, scenario.areas)
        self._first_memory = np.zeros((rows, columns if self._remembers else 0))
        if law.follows_risk:
            warm = np.array(law.warm_multipliers[: scenario.sensing_channels])
            self._first_memory[LEVEL, : len(warm)] = levels_of(warm, level_unit(scenario))

    @property
    def V(self) -> float:
        """The weight of profit against the queues."""
        return float(self._control.V)

    def _recall(
        self, state: tuple[np.ndarray] | None, starting: np.ndarray
    ) -> tuple[np.ndarray] | None:
        if not self._remembers:
            return None
        first = self._first_memory.reshape(1, -1)
        if state is None:
            return (first.repeat(len(starting), 0),)
        memory = np.array(state, np.float64, order="C")
        if memory.shape != (1, len(starting), first.size) or not all_finite(memory):
            raise ValueError(f"state must be what predict returned for a batch of {len(starting)}")
        if np.count_nonzero(starting):
            memory[0, starting] = first
        return (memory[0],)

    def _act(
        self, observations: np.ndarray, memory: tuple[np.ndarray] | None, deterministic: bool
    ) -> np.ndarray:
        actions = self._default_action.repeat(len(observations), 0)
        shape = len(observations), *self._first_memory.shape
        memories = np.empty(shape) if memory is None else memory[0].reshape(shape)
        act_on_batch(self._control, observations, memories, actions)
        return actions


def warmed(scenario: Scenario, law: ControlLaw, effort: float = 1.0) -> ControlLaw:
    """Return the law with a warm start: the multipliers that just keep the limits that it heeds."""
    return law._replace(
        warm_multipliers=_warm_multipliers(scenario.replace(two_stage=False), law, effort)
    )


@disk_cached
def _warm_multipliers(scenario: Scenario, law: ControlLaw, effort: float) -> tuple[float, ...]:
    def agent_at(prices: np.ndarray) -> Controller:
        return Controller(
            scenario, law._replace(follows_risk=False, warm_multipliers=tuple(prices))
        )

    start = np.zeros(Limits(scenario).obeyed if law.due_margin else scenario.sensing_channels)
    aim = WARM_COLLISION_AIM if law.follows_risk else 1.0
    closely = law.bursts is not None
    prices = calibrated_multipliers(agent_at, scenario, start, effort, aim=aim, closely=closely)
    return tuple(prices.tolist())
