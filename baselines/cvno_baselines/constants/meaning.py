"""The constants by name, and the control law that they stand for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvno_baselines.controllers import ControlLaw
from cvno_gym import Scenario
from cvno_gym.inner import POSITIVE, Range


class Constants(NamedTuple):
    V: float
    admission_offset: float
    """a, in money per packet."""
    service_offset: float
    """s, likewise."""
    cap_exponent: float
    """k."""


class DeadlineConstants(NamedTuple):
    """The `Constants`, then V′, a′ and s′ for the areas with a deadline, then m and d."""

    V: float
    admission_offset: float
    service_offset: float
    cap_exponent: float
    deadline_V: float
    deadline_admission_offset: float
    deadline_service_offset: float
    margin_exponent: float
    drop_offset: float


AllConstants = Constants | DeadlineConstants

_OFFSETS, _EXPONENTS = Range(-1e18, 1e18), Range(-30, 30)
_RANGES = {
    **{"V": POSITIVE, "a": _OFFSETS, "s": _OFFSETS, "k": _EXPONENTS},
    **{"V'": POSITIVE, "a'": _OFFSETS, "s'": _OFFSETS, "m": _EXPONENTS, "d": Range(0, 1e18)},
}
"""By their symbols, in the order of the fields."""


def checked_constants(scenario: Scenario, given: Sequence[float] | np.ndarray) -> AllConstants:
    kind = DeadlineConstants if scenario.has_deadlines else Constants
    symbols = list(_RANGES)[: len(kind._fields)]
    if np.shape(given) != (len(symbols),):
        raise ValueError(
            f"constants must be the {'four' if kind is Constants else 'nine'} numbers "
            f"({', '.join(symbols)}), not {given!r}"
        )
    return kind(*(_RANGES[name].number(name, n) for name, n in zip(symbols, given, strict=True)))


def described(constants: AllConstants) -> str:
    return " ".join(f"{name}={value:g}" for name, value in zip(_RANGES, constants, strict=False))


def law_of(scenario: Scenario, constants: AllConstants, exploration: float | None) -> ControlLaw:
    """Return `AdaptivePMC`'s law, or without an `exploration` that of `PlaceholderPMC`."""
    law = ControlLaw(
        constants.V,
        mended=True,
        admission_offset=constants.admission_offset,
        service_offset=constants.service_offset,
        cap_factor=2**constants.cap_exponent,
        exploration=exploration,
    )
    if isinstance(constants, Constants):
        return law
    timed = scenario.area_deadlines > 0
    return law._replace(
        area_V=np.where(timed, constants.deadline_V, law.V),
        admission_offset=np.where(timed, constants.deadline_admission_offset, law.admission_offset),
        service_offset=np.where(timed, constants.deadline_service_offset, law.service_offset),
        due_margin=2**constants.margin_exponent,
        drop_offset=constants.drop_offset,
    )
