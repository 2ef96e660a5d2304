"""The constants by name, and the control law that they stand for."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines.controllers import ControlLaw, mended_law
from cvno_baselines.solver.queue_prices import SIGNALS, SLOPED
from cvno_baselines.solver.rivalry import BEST_REPLY, Softness
from cvno_gym import Scenario
from cvno_gym.inner import POSITIVE, Range, number_array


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
Slopes = tuple[tuple[float, ...], ...]
"""How the constants follow demand, as `solver/queue_prices.py` describes. It may be empty."""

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


def checked_slopes(given: ArrayLike | None) -> Slopes:
    if given is None or not np.size(given):
        return ()
    shape = len(SLOPED), len(SIGNALS)
    if np.shape(given) != shape:
        raise ValueError(
            f"slopes must have a row for each of ({', '.join(SLOPED)}) and a column for each of "
            f"({', '.join(SIGNALS)}), not the shape {np.shape(given)}"
        )
    slopes = number_array("slopes", given, shape, _OFFSETS)
    number_array("the slopes of V and k", slopes[[0, -1]], (2, len(SIGNALS)), Range(-5, 5))
    return tuple(map(tuple, slopes.tolist()))


def checked_surcharges(given: ArrayLike | None) -> tuple[float, ...]:
    if given is None or not np.size(given):
        return ()
    return tuple(number_array("surcharges", given, (2,), _OFFSETS).tolist())


Manner = Literal["blind", "matching", "replying", "profiling"]
"""How a controller prices among rivals. The last tells the other three apart."""


def rewards_adapting(scenario: Scenario) -> bool:
    """Say whether a controller gains by not trusting the scenario's probabilities."""
    return scenario.hidden or scenario.trace is not None


class Tuning(NamedTuple):
    """All that is tuned in `PlaceholderPMC`, or with an `exploration` in `AdaptivePMC`."""

    constants: AllConstants
    slopes: Slopes = ()
    exploration: float | None = None
    surcharges: tuple[float, ...] = ()
    """With extra costs or limits: the money per sensed channel, and per leased one."""
    extra_prices: tuple[float, ...] = ()
    """What a unit more of each extra limit would have earned. Only learners use them."""
    softness: Softness = ()
    """Towards a rival of each profile, unless it is blind to its rivals."""
    matches: bool = False

    def in_manner(self, manner: Manner) -> "Tuning":
        softness = () if manner == "blind" else self.softness or BEST_REPLY
        return self._replace(softness=softness, matches=manner == "matching")

    def __str__(self) -> str:
        words = [f"{name}={value:g}" for name, value in zip(_RANGES, self.constants, strict=False)]
        for name in ("slopes", "surcharges", "softness"):
            if np.any(values := getattr(self, name)):
                words.append(f"{name}={np.array(values).tolist()}".replace(" ", ""))
        return " ".join(words) + (f" exploration={self.exploration:g}" if self.exploration else "")

    def arguments(self) -> dict[str, Any]:
        """Return the keywords that give a controller this tuning."""
        given = {name: getattr(self, name) for name in ("constants", "slopes", "surcharges")}
        return given if self.exploration is None else given | {"exploration": self.exploration}

    def scaled(self, money: float, packets: float) -> "Tuning":
        """Return the same tuning where prices and queues are so many times as large."""
        line = [packets / money, money, money, 1]
        factors = [*line, *line, money][: len(self.constants)]
        constants = type(self.constants)(*np.multiply(self.constants, factors).tolist())
        rows = zip(self.slopes, [1, *line[1:]], strict=False)
        slopes = tuple(tuple(factor * slope for slope in row) for row, factor in rows)
        surcharges = tuple(money * surcharge for surcharge in self.surcharges)
        return self._replace(constants=constants, slopes=slopes, surcharges=surcharges)

    def law(self, scenario: Scenario) -> ControlLaw:
        constants = self.constants
        law = mended_law(constants.V)._replace(
            admission_offset=constants.admission_offset,
            service_offset=constants.service_offset,
            cap_factor=2**constants.cap_exponent,
            slopes=self.slopes,
            surcharges=self.surcharges,
            softness=self.softness,
            matches=self.matches,
            exploration=self.exploration,
        )
        if isinstance(constants, Constants):
            return law

        def by_area(elastic: float, timed: float) -> tuple[float, ...]:
            return tuple(timed if deadline else elastic for deadline in scenario.area_deadlines)

        return law._replace(
            area_V=by_area(constants.V, constants.deadline_V),
            admission_offset=by_area(
                constants.admission_offset, constants.deadline_admission_offset
            ),
            service_offset=by_area(constants.service_offset, constants.deadline_service_offset),
            due_margin=2**constants.margin_exponent,
            drop_offset=constants.drop_offset,
        )
