"""Which points are measured, for how long, and on which variants of the scenario."""

from dataclasses import dataclass

from cvno_baselines.measuring.effort import relative_cost
from cvno_baselines.measuring.seeds import EVALUATION
from cvno_gym import Scenario

V = 100.0
"""The V of the experiments that do not vary it."""
LARGEST_PAPER_V = 200.0


@dataclass(frozen=True)
class Plan:
    """Lengths are in slots per seed, for a scenario that is as fast as the paper's."""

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
        """Not among `seeds`, so that the cold path is independent of the warm runs."""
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
    """The paper has no buffer, and one below Q_max would enforce (34) in the policy's stead."""
    backlog_bound = largest_V * scenario.max_price + scenario.max_arrivals
    return scenario.replace(
        buffer_size=max(scenario.buffer_size, min(int(2 * backlog_bound), 10**9))
    )


def with_one_area(scenario: Scenario) -> Scenario:
    """Keep the first area only."""
    if scenario.areas == 1:
        return scenario
    gains = None if scenario.gain_scale is None else scenario.gain_scales[:1].tolist()
    return scenario.replace(areas=1, gain_scale=gains)


def with_several_areas(scenario: Scenario) -> Scenario:
    """Give a lone area a neighbour, whose gains are better in the ratio of section 7."""
    if scenario.areas > 1:
        return scenario
    own = scenario.gain_scales[0]
    gains = None if scenario.gain_scale is None else [own.tolist(), (own * 5.5 / 4.5).tolist()]
    return scenario.replace(areas=2, gain_scale=gains)


def with_idle_probability(scenario: Scenario, idle_probability: float) -> Scenario:
    """Make the primary users independent from slot to slot, with this p₀."""
    return scenario.replace(
        idle_probability=idle_probability,
        idle_to_idle=None,
        busy_to_idle=None,
        trace=None,
        channel_kinds=None,
        reveal=False,
    )
