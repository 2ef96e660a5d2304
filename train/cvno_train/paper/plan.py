"""Which points are measured, for how long, and on which variants of the scenario."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines.simulation.lengths import relative_cost
from cvno_baselines.simulation.seeds import EVALUATION
from cvno_gym import Scenario
from cvno_gym.scenario import series_of

V = 100.0
"""The V of the experiments that do not vary it."""
LARGEST_PAPER_V = 200.0

_PER_AREA = ("deadlines", "drop_limits")


@dataclass(frozen=True)
class Plan:
    """The points, seeds and run lengths of the experiments.

    Lengths are in slots per seed, for a scenario that simulates as fast as the paper's.
    """

    V_values: tuple[float, ...] = (5, 10, 50, V, LARGEST_PAPER_V, 500, 1000)
    idle_probabilities: tuple[float, ...] = (*(tenth / 10 for tenth in range(10)), 0.95, 0.99, 1)
    seeds: tuple[int, ...] = tuple(range(EVALUATION, EVALUATION + 16))
    burn_in: int = 3000
    cold_slots: int = 20_000_000
    slots_per_V: int = 30_000
    slots_per_idle_probability: int = 6000
    probe_states: int = 250

    @property
    def cold_seed(self) -> int:
        """The cold path's seed: not among `seeds`, so that it is independent of the warm runs."""
        return max(self.seeds) + 1


FULL = Plan()
QUICK = Plan(
    V_values=(10, V, LARGEST_PAPER_V),
    idle_probabilities=(0.2, 0.4, 0.6, 1),
    seeds=FULL.seeds[:8],
    cold_slots=200_000,
    slots_per_V=2000,
    slots_per_idle_probability=1000,
    probe_states=25,
)


def affordable(slots: int, scenario: Scenario) -> int:
    """Shorten a run by as much as the scenario's slots are slower than the paper's."""
    return max(round(slots / max(round(relative_cost(scenario), 1), 1)), min(slots, 1000))


def without_blocking(scenario: Scenario, largest_V: float) -> Scenario:
    """Enlarge the buffer, since one below Q_max would itself enforce the backlog bound (34)."""
    backlog_bound = largest_V * scenario.max_price + scenario.max_arrivals
    size = max(scenario.buffer_size, min(int(2 * backlog_bound), 10**9))
    return scenario.replace(buffer_size=size)


def with_areas(scenario: Scenario, kept: list[int], gain_ratios: ArrayLike = 1) -> Scenario:
    """Return the scenario with one area for each index in `kept`, which may repeat an index.

    If `gain_scale` sets the gains, each new area's scale is multiplied by its `gain_ratios` entry.
    """
    fields: dict[str, Any] = {
        name: np.full(scenario.areas, getattr(scenario, name))[kept] for name in _PER_AREA
    }
    if scenario.gain_scale is not None and scenario.gain_series is None:
        scales = scenario.replace(gain_distribution=None).gain_scales
        fields["gain_scale"] = scales[kept] * np.reshape(gain_ratios, (-1, 1))
    for name, series in series_of(scenario).items():
        rows, columns = series.values.shape
        if columns > 1:
            by_area = series.values.reshape(rows, scenario.areas, -1)
            fields[name] = replace(series, values=by_area[:, kept].reshape(rows, -1))
    return scenario.replace(areas=len(kept), **fields)


def with_one_area(scenario: Scenario) -> Scenario:
    """Keep the first area only."""
    return scenario if scenario.areas == 1 else with_areas(scenario, [0])


def with_several_areas(scenario: Scenario) -> Scenario:
    """Give a lone area a neighbour, whose gains are better in the ratio of section 7."""
    return scenario if scenario.areas > 1 else with_areas(scenario, [0, 0], [1, 5.5 / 4.5])


def with_idle_probability(scenario: Scenario, idle_probability: float) -> Scenario:
    """Make the primary users independent from slot to slot, with this p₀."""
    return scenario.replace(
        idle_probability=idle_probability,
        idle_to_idle=None,
        busy_to_idle=None,
        trace=None,
        channel_kinds=None,
        reveal=scenario.reveal and scenario.demand_kinds is not None,
    )
