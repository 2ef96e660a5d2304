"""Every measurement behind the figures and the claims."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cvno_baselines import PMC, Bound, NoBoundError, PMCPlus, upper_bound
from cvno_baselines.simulation.seeds import part_of
from cvno_gym import Scenario
from cvno_gym.slot.model import model_of
from cvno_train.paper.cold_start import ColdStart, cold_start
from cvno_train.paper.plan import (
    Plan,
    V,
    affordable,
    with_idle_probability,
    with_one_area,
    with_several_areas,
    without_blocking,
)
from cvno_train.paper.probes import Choices, lease_or_sense, prices_by_backlog
from cvno_train.paper.steady_state import Runs, measure, stack

STAGES = 5


@dataclass(frozen=True)
class VSweep:
    """The runs of PMC and PMCPlus over V, for Figures 6 and 8. They have the axes (seed, V)."""

    scenario: Scenario
    V: np.ndarray
    pmc: Runs
    plus: Runs
    bound: Bound | None

    @property
    def backlog_bound(self) -> np.ndarray:
        """Q_max of (34) and (50), for each V."""
        return self.V * self.scenario.max_price + self.scenario.max_arrivals

    @property
    def debt_bound(self) -> np.ndarray:
        """Z_max of (35) and (51), for each V. It is infinite if a report "idle" can be certain."""
        s = self.scenario
        top_gain, idle = model_of(s).gain_cap.max(), s.idle_chances.max(initial=0)
        top_rate = s.channels * np.log2(1 + top_gain * s.max_power / s.channels)
        rightly = idle * (1 - np.array(s.false_alarm_probabilities))
        wrongly = (1 - idle) * np.array(s.missed_detection_probabilities)
        odds = np.max(rightly / wrongly) if np.all(wrongly > 0) else np.inf
        return top_rate * odds * self.backlog_bound + 1


@dataclass(frozen=True)
class IdleSweep:
    """The runs of PMC over p₀, for Figure 7. They have the axes (seed, p₀).

    In `adaptive`, PMC chooses the sensing technology. `fixed` has an entry for each technology, in
    which PMC must use it.
    """

    scenario: Scenario
    idle_probability: np.ndarray
    adaptive: Runs
    fixed: list[Runs]

    @property
    def costs(self) -> np.ndarray:
        return np.array(self.scenario.sensing_costs)


@dataclass(frozen=True)
class PaperResults:
    cold: ColdStart
    one_area: VSweep
    idle: IdleSweep
    several_areas: VSweep
    longest_queue: VSweep
    """The scenario with several areas, at one V, with the paper's Algorithm 4 as the allocator."""
    choices: Choices
    prices: np.ndarray


def run_experiments(scenario: Scenario, plan: Plan, begin: Callable[[str], object]) -> PaperResults:
    """Measure everything. `begin` gets the name of each of the `STAGES` as it starts."""
    if scenario.sensing_channels == 0:
        raise ValueError("the paper's figures are about sensing, so sensing_channels cannot be 0")
    scenario = part_of(scenario.replace(two_stage=False), "evaluation")
    scenario = without_blocking(scenario, max(plan.V_values))
    single, several = with_one_area(scenario), with_several_areas(scenario)

    begin("Figure 5: a cold start")
    cold = cold_start(single, plan.cold_seed, affordable(plan.cold_slots, single), len(plan.seeds))
    begin("Figure 6: backlog and profit over V")
    one_area = _sweep_V(single, plan)
    begin("Figure 7: sensing technologies")
    idle = _sweep_idle_probability(single, plan)
    begin("Figure 8: several areas")
    several_areas = _sweep_V(several, plan)
    begin("Algorithm 4, leasing and pricing")
    algorithm_4 = several.replace(allocator="longest_queue")
    longest_queue = _sweep_V(algorithm_4, replace(plan, V_values=(V,)))
    choices = lease_or_sense(single, plan.seeds, plan.probe_states)
    prices = prices_by_backlog(single, plan.seeds[0], plan.probe_states)
    return PaperResults(cold, one_area, idle, several_areas, longest_queue, choices, prices)


def _sweep_V(scenario: Scenario, plan: Plan) -> VSweep:
    run = scenario, plan.seeds, plan.burn_in, affordable(plan.slots_per_V, scenario)
    pmc, plus = [], []
    for value in plan.V_values:
        pmc.append(measure(PMC(scenario, value), *run))
        plus.append(measure(PMCPlus(scenario, value, warm_start=False), *run))
    try:
        bound = upper_bound(scenario, backlog_penalty=0)  # The paper judges the profit alone.
    except NoBoundError:
        bound = None
    return VSweep(scenario, np.array(plan.V_values, float), stack(pmc), stack(plus), bound)


def _sweep_idle_probability(scenario: Scenario, plan: Plan) -> IdleSweep:
    curves: dict[int | None, list[Runs]] = {k: [] for k in (None, *range(scenario.technologies))}
    for idle_probability in plan.idle_probabilities:
        variant = with_idle_probability(scenario, idle_probability)
        slots = affordable(plan.slots_per_idle_probability, variant)
        for technology, curve in curves.items():
            agent = PMC(variant, V, technology=technology)
            curve.append(measure(agent, variant, plan.seeds, plan.burn_in, slots))
    adaptive, *fixed = map(stack, curves.values())
    return IdleSweep(scenario, np.array(plan.idle_probabilities, float), adaptive, fixed)
