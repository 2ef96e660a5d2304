"""How many seeds and slots a run plays, and how many an evaluation plays by default."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cvno_baselines.simulation import seeds as seed_blocks
from cvno_baselines.simulation.control_variates import block_length
from cvno_baselines.simulation.luck import is_all_known
from cvno_baselines.simulation.tally import ring_length
from cvno_gym import Scenario
from cvno_gym.guards.checks import Range, is_list

MOST_SLOTS = 10**12
"""The longest run that may be asked for. One core would take weeks, so more is a slip."""

_SEED_COUNTS = Range(2, 10_000)
_MOST_GROWTH = 16
_SHARE_WITH_CONTROLS = 0.15  # of the slots of a plain run, for paired intervals about as wide
_SHARE_WITH_DEADLINES = 0.7  # No control explains the bursts of drops.


class Lengths(NamedTuple):
    """The seeds of a run, and the slots on each, as the arguments of `evaluate` describe them."""

    seeds: tuple[int, ...]
    burn_in: int
    slots: int
    max_slots: int = 0
    control_variates: bool = False

    def shifted(self, by: int) -> "Lengths":
        """Return the same run on other seeds."""
        return self._replace(seeds=tuple(seed + by for seed in self.seeds))


def checked_lengths(
    scenario: Scenario,
    seeds: int | Sequence[int],
    burn_in: int,
    slots: int | None,
    max_slots: int | None,
    control_variates: bool,
) -> Lengths:
    """Check the arguments of `evaluate` that set a run's length, and fill in their defaults.

    Control variates are turned off for a run that cannot have them.
    """
    if not isinstance(control_variates, bool | np.bool_):
        raise TypeError(f"control_variates must be True or False, not {control_variates!r}")
    chosen, usual = _checked_seeds(seeds), usual_slots(scenario, control_variates=True)
    ring_length(scenario, len(chosen))  # It refuses a run that no memory would hold.
    if not (control_variates and block_length(scenario, len(chosen), usual)):
        usual = usual_slots(scenario, control_variates=False)
    slots = Range(2, MOST_SLOTS).integer("slots", usual if slots is None else slots)
    if max_slots is None:  # A verdict may need as many slots as ever, however short the usual run.
        max_slots = _MOST_GROWTH * (usual_slots(scenario, False) if slots == usual else slots)
    return Lengths(
        chosen,
        Range(0, MOST_SLOTS).integer("burn_in", burn_in),
        slots,
        Range(slots).integer("max_slots", max_slots),
        bool(control_variates and block_length(scenario, len(chosen), slots)),
    )


def usual_slots(scenario: Scenario, control_variates: bool) -> int:
    """Return the slots per seed that are scored by default."""
    # Rivals are met in many pairings, so each gets fewer slots.
    affordable = round(20_000 / relative_cost(scenario) / scenario.operators, -3)
    plain = int(np.clip(affordable, 2000, 20_000))
    if control_variates and is_all_known(scenario):
        share = _SHARE_WITH_DEADLINES if scenario.has_deadlines else _SHARE_WITH_CONTROLS
        return max(round(share * plain / 500) * 500, 1500)
    return plain


def relative_cost(scenario: Scenario) -> float:
    """Estimate the time that PMC takes per slot of this scenario, as a multiple of the paper's."""
    size = max(scenario.channels / 32, 0.5)
    search = size + 0.15 * size**2
    if (scenario.idle_chances != scenario.idle_chances[:, :1]).any():
        search *= 3 + 3 * size
    elif scenario.markov:
        search *= 1 + size
    assignment = size * scenario.areas / 2 if scenario.areas > 1 else 0
    per_technology = (search / 1.15 + assignment) / 3
    users = scenario.areas * scenario.peak_user_rate / 2500
    alone = per_technology * scenario.technologies + users
    if scenario.process is not None:
        alone += 20
    return alone * scenario.operators


def _checked_seeds(seeds: Any) -> tuple[int, ...]:
    if not is_list(seeds):
        first = seed_blocks.EVALUATION
        return tuple(range(first, first + _SEED_COUNTS.integer("seeds", seeds)))
    _SEED_COUNTS.integer("the number of seeds", len(seeds))
    if len(set(seeds)) < len(seeds):
        raise ValueError("seeds must differ from each other, or the intervals come out too narrow")
    return tuple(Range(0).integer("each seed", seed) for seed in seeds)
