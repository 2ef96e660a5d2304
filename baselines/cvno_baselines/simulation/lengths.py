"""How many seeds and slots an evaluation plays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cvno_baselines.simulation import seeds as seed_blocks
from cvno_baselines.simulation.effort import relative_cost
from cvno_gym import Scenario
from cvno_gym.inner import Range, is_list

_SEED_COUNTS = Range(2, 10_000)


class Lengths(NamedTuple):
    """How much to play: the arguments of `evaluate`, checked and with defaults filled in."""

    seeds: tuple[int, ...]
    burn_in: int
    slots: int
    max_slots: int


def checked_lengths(
    scenario: Scenario,
    seeds: int | Sequence[int],
    burn_in: int,
    slots: int | None,
    max_slots: int | None,
) -> Lengths:
    """Check the arguments of `evaluate` that set a run's length, and fill in their defaults."""
    if slots is None:  # Rivals are met in many pairings, so each gets fewer slots.
        slots = int(
            np.clip(round(20_000 / relative_cost(scenario) / scenario.operators, -3), 2000, 20_000)
        )
    slots = Range(2).integer("slots", slots)
    max_slots = Range(slots).integer("max_slots", 16 * slots if max_slots is None else max_slots)
    return Lengths(_checked_seeds(seeds), Range(0).integer("burn_in", burn_in), slots, max_slots)


def _checked_seeds(seeds: Any) -> tuple[int, ...]:
    if not is_list(seeds):
        first = seed_blocks.EVALUATION
        return tuple(range(first, first + _SEED_COUNTS.integer("seeds", seeds)))
    _SEED_COUNTS.integer("the number of seeds", len(seeds))
    if len(set(seeds)) < len(seeds):
        raise ValueError("seeds must differ from each other, or the intervals come out too narrow")
    return tuple(Range(0).integer("each seed", seed) for seed in seeds)
