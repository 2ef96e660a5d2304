"""`Tuning`: the settings of `PlaceholderPMC` and its kin, and the law that they stand for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines.controllers import ControlLaw, mended_law
from cvno_baselines.solver.queue_prices import SIGNALS, SLOPED
from cvno_baselines.solver.rivalry import BEST_REPLY, PROFILES
from cvno_baselines.tuning import significant
from cvno_gym import Scenario
from cvno_gym.inner import POSITIVE, PROBABILITY, Range, number_array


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
Rows = tuple[tuple[float, ...], ...]
Manner = Literal["blind", "matching", "replying", "profiling"]
"""How a controller prices among rivals. The last tells the other three apart."""

_OFFSETS, _EXPONENTS = Range(-1e18, 1e18), Range(-30, 30)
_RANGES = {
    **{"V": POSITIVE, "a": _OFFSETS, "s": _OFFSETS, "k": _EXPONENTS},
    **{"V'": POSITIVE, "a'": _OFFSETS, "s'": _OFFSETS, "m": _EXPONENTS, "d": Range(0, 1e18)},
}
"""By their symbols, in the order of the fields."""


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """All that is tuned in a controller. But for the `manner`, these are its class's keywords."""

    constants: AllConstants
    slopes: Rows = ()
    """How the constants follow demand, as `solver/queue_prices.py` describes."""
    surcharges: tuple[float, ...] = ()
    """With extra costs or limits: the money per sensed channel, and per leased one."""
    softness: Rows = ()
    """Of a profiling controller, towards a rival of each profile."""
    exploration: float | None = None
    """A number makes the controller adaptive."""
    manner: Manner = "blind"

    @classmethod
    def checked(cls, scenario: Scenario, manner: Manner, given: Mapping[str, Any]) -> "Tuning":
        """Undo `keywords`. One that is `None` or empty is left out."""
        present = {n: value for n, value in given.items() if value is not None and np.size(value)}
        checked = {n: _CHECKS[n](value) for n, value in present.items() if n != "constants"}
        constants = _checked_constants(scenario, given["constants"])
        return cls(constants=constants, manner=manner, **checked)

    def keywords(self) -> dict[str, Any]:
        """Return what gives a controller this tuning, as plain numbers and tuples."""
        given = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "manner"}
        given["constants"] = tuple(self.constants)
        return {name: value for name, value in given.items() if value not in (None, ())}

    def __str__(self) -> str:
        words = [f"{name}={value:g}" for name, value in zip(_RANGES, self.constants, strict=False)]
        for name, value in self.keywords().items():
            if name != "constants" and np.any(value):
                words.append(f"{name}={np.array(value).tolist()}".replace(" ", ""))
        return " ".join(words)

    def as_profiling(self) -> "Tuning":
        """Return a replying tuning as the profiling one that plays alike."""
        return replace(self, manner="profiling", softness=BEST_REPLY)

    def rounded(self) -> "Tuning":
        """Return it in so few digits that a table can show it whole."""
        return replace(
            self,
            constants=type(self.constants)(*_rounded(self.constants, 4)),
            slopes=tuple(_rounded(row, 3) for row in self.slopes),
            surcharges=_rounded(self.surcharges, 4),
            softness=tuple(_rounded(row, 3) for row in self.softness),
        )

    def scaled(self, money: float, packets: float) -> "Tuning":
        """Return the same tuning where prices and queues are so many times as large."""
        factors = dict.fromkeys(self.constants._fields, 1.0)
        factors |= {name: money for name in factors if name.endswith("offset")}
        factors |= {name: packets / money for name in factors if name.endswith("V")}
        constants = {name: n * factors[name] for name, n in self.constants._asdict().items()}
        slopes = [
            np.multiply(row, money if name in ("a", "s") else 1)
            for name, row in zip(SLOPED, self.slopes, strict=False)
        ]
        return replace(
            self,
            constants=type(self.constants)(**constants),
            slopes=as_rows(slopes),
            surcharges=tuple(money * surcharge for surcharge in self.surcharges),
        )

    def law(self, scenario: Scenario) -> ControlLaw:
        constants = self.constants
        law = mended_law(constants.V)._replace(
            admission_offset=constants.admission_offset,
            service_offset=constants.service_offset,
            cap_factor=2**constants.cap_exponent,
            slopes=self.slopes,
            surcharges=self.surcharges,
            softness=BEST_REPLY if self.manner in ("matching", "replying") else self.softness,
            matches=self.manner == "matching",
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


def as_rows(table: ArrayLike) -> Rows:
    return tuple(map(tuple, np.asarray(table).tolist()))


def _rounded(values: Sequence[float], digits: int) -> tuple[float, ...]:
    return tuple(significant(value, digits) for value in values)


def _checked_constants(scenario: Scenario, given: Sequence[float] | np.ndarray) -> AllConstants:
    kind = DeadlineConstants if scenario.has_deadlines else Constants
    symbols = list(_RANGES)[: len(kind._fields)]
    if np.shape(given) != (len(symbols),):
        raise ValueError(
            f"constants must be the {'four' if kind is Constants else 'nine'} numbers "
            f"({', '.join(symbols)}), not {given!r}"
        )
    return kind(*(_RANGES[name].number(name, n) for name, n in zip(symbols, given, strict=True)))


def _checked_slopes(given: ArrayLike) -> Rows:
    shape = len(SLOPED), len(SIGNALS)
    if np.shape(given) != shape:
        raise ValueError(
            f"slopes must have a row for each of ({', '.join(SLOPED)}) and a column for each of "
            f"({', '.join(SIGNALS)}), not the shape {np.shape(given)}"
        )
    slopes = number_array("slopes", given, shape, _OFFSETS)
    number_array("the slopes of V and k", slopes[[0, -1]], (2, len(SIGNALS)), Range(-5, 5))
    return as_rows(slopes)


def _checked_surcharges(given: ArrayLike) -> tuple[float, ...]:
    return tuple(number_array("surcharges", given, (2,), _OFFSETS).tolist())


def _checked_softness(given: ArrayLike) -> Rows:
    return as_rows(number_array("softness", given, (len(PROFILES), 2), Range(-10, 10)))


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "slopes": _checked_slopes,
    "surcharges": _checked_surcharges,
    "softness": _checked_softness,
    "exploration": partial(PROBABILITY.number, "exploration"),
}
