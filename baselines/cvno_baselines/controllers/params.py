"""`ControllerParams` holds the tunable parameters of `PlaceholderPMC` and its subclasses."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines.controllers.law import ControlLaw, improved_law
from cvno_baselines.controllers.pricing_rules import (
    BLIND,
    MATCHING,
    PROFILING,
    Markdown,
    PricingRule,
)
from cvno_baselines.simulation.units import significant
from cvno_baselines.solver.perturbation import PricePerturbation
from cvno_baselines.solver.queue_prices import SIGNALS, SLOPED
from cvno_baselines.solver.rivalry import AS_IF_ALONE, Patience
from cvno_baselines.solver.urgency import Bursts
from cvno_baselines.solver.watching import PROFILES
from cvno_gym import Scenario
from cvno_gym.guards.checks import POSITIVE, PROBABILITY, Range, number_array


class Constants(NamedTuple):
    """The constants (V, a, s, k) of `PlaceholderPMC` in a scenario without deadlines."""

    V: float
    admission_offset: float
    """The a that is added to Q/V in the shadow price of admission, in money per packet."""
    service_offset: float
    """The s that is added to Q/V in the shadow price of service, in money per packet."""
    cap_exponent: float
    """The k that caps the worth of a slot's service at (Q/V + s)·Q·2ᵏ."""


class DeadlineConstants(NamedTuple):
    """The constants of `PlaceholderPMC` in a scenario with deadlines.

    They are the four `Constants`, then V′, a′ and s′ for the areas with a deadline, then m and d.
    Rate counts as urgent up to 2ᵐ times the packets that are due, and d is added to the drop
    multiplier.
    """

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

_OFFSETS, _EXPONENTS = Range(-1e18, 1e18), Range(-30, 30)
_RANGES = {
    **{"V": POSITIVE, "a": _OFFSETS, "s": _OFFSETS, "k": _EXPONENTS},
    **{"V'": POSITIVE, "a'": _OFFSETS, "s'": _OFFSETS, "m": _EXPONENTS, "d": Range(0, 1e18)},
}
"""The allowed range of each constant, by its symbol, in the order of `DeadlineConstants`."""
_IN_MONEY = (
    *("admission_offset", "service_offset", "deadline_admission_offset", "deadline_service_offset"),
    *("drop_offset", "by_market", "level", "cut"),
)


@dataclass(frozen=True, kw_only=True)
class ControllerParams:
    """The tunable parameters of a controller. All but `rule` are keywords of its constructor."""

    constants: AllConstants
    slopes: Rows = ()
    """How the constants follow demand, as `solver/queue_prices.py` describes."""
    surcharges: tuple[float, ...] = ()
    """The money that the controller charges itself per sensed channel and per leased channel.

    Tuning finds these under extra costs or limits. If energy has a price, a third surcharge is
    added to that price.
    """
    bursts: Bursts | tuple[()] = ()
    softness: Rows = ()
    """The (softness, slope) of `ProfilingPMC` towards a blind, a matching and a replying rival."""
    patience: Patience | tuple[()] = ()
    forgiveness: float | None = None
    markdown: Markdown | tuple[()] = ()
    exploration: float | None = None
    """The weight on exploring uncertain channels. Any number makes the controller adaptive."""
    rule: PricingRule = BLIND

    @classmethod
    def checked(
        cls, scenario: Scenario, rule: PricingRule, given: Mapping[str, Any]
    ) -> "ControllerParams":
        """Validate a constructor's keywords as parameters, skipping any that is `None` or empty.

        This is the inverse of `keywords`.
        """
        present = {n: value for n, value in given.items() if value is not None and np.size(value)}
        checked = {n: _CHECKS[n](value) for n, value in present.items() if n != "constants"}
        if "bursts" in checked and not scenario.has_deadlines:
            raise ValueError("bursts are for a scenario with deadlines")
        if len(checked.get("surcharges", ())) > 2 and not scenario.prices_energy:
            raise ValueError("a third surcharge, on power, is for a scenario with an energy_price")
        constants = _checked_constants(scenario, given["constants"])
        return cls(constants=constants, rule=rule, **checked)

    def keywords(self) -> dict[str, Any]:
        """Return the constructor's keywords for these parameters, as plain numbers and tuples."""
        given = {name: getattr(self, name) for name in PARAMETERS}
        present = {name: value for name, value in given.items() if value not in (None, ())}
        return {
            n: tuple(value) if isinstance(value, tuple) else value for n, value in present.items()
        }

    def __str__(self) -> str:
        words = [f"{name}={value:g}" for name, value in zip(_RANGES, self.constants, strict=False)]
        for name, value in self.keywords().items():
            if name != "constants" and np.any(value):
                words.append(f"{name}={np.array(value).tolist()}".replace(" ", ""))
        return " ".join(words)

    def as_profiling(self) -> "ControllerParams":
        """Convert blind or replying parameters into profiling ones that post the same prices."""
        return replace(self, rule=PROFILING, softness=self.rule.fixed_softness or AS_IF_ALONE)

    def rounded(self) -> "ControllerParams":
        """Return the parameters rounded to 3 or 4 digits, so that a table can show them in full."""
        return replace(
            self,
            constants=type(self.constants)(*_rounded(self.constants, 4)),
            slopes=tuple(_rounded(row, 3) for row in self.slopes),
            surcharges=_rounded(self.surcharges, 4),
            bursts=self.bursts and Bursts(*_rounded(self.bursts, 4)),
            softness=tuple(_rounded(row, 3) for row in self.softness),
            patience=self.patience and Patience(*_rounded(self.patience, 4)),
            markdown=self.markdown and Markdown(*_rounded(self.markdown, 4)),
        )

    def scaled(self, money: float, packets: float) -> "ControllerParams":
        """Rescale the parameters for prices `money` times and queues `packets` times as large."""
        factors = dict.fromkeys(_IN_MONEY, money) | dict.fromkeys(("knee", "pace"), packets)
        factors |= dict.fromkeys(("V", "deadline_V"), packets / money)
        factors |= dict.fromkeys(("above", "below", "haste"), money / packets)

        def scale(part: Any) -> Any:
            if not part:
                return ()
            return part._replace(**{n: v * factors.get(n, 1) for n, v in part._asdict().items()})

        slopes = [
            np.multiply(row, money if name in ("a", "s") else 1)
            for name, row in zip(SLOPED, self.slopes, strict=False)
        ]
        return replace(
            self,
            constants=scale(self.constants),
            bursts=scale(self.bursts),
            patience=scale(self.patience),
            markdown=scale(self.markdown),
            slopes=as_rows(slopes),
            surcharges=tuple(money * surcharge for surcharge in self.surcharges),
        )

    def law(self, scenario: Scenario) -> ControlLaw:
        """Return the control law that these parameters define, without a warm start."""
        constants = self.constants
        law = improved_law(constants.V)._replace(
            admission_offset=constants.admission_offset,
            service_offset=constants.service_offset,
            cap_factor=2**constants.cap_exponent,
            slopes=self.slopes,
            surcharges=self.surcharges,
            softness=self.rule.fixed_softness or self.softness,
            matches=self.rule == MATCHING,
            patience=self.patience or None,
            forgiveness=self.forgiveness or 0.0,
            exploration=self.exploration,
        )
        if self.markdown:
            law = law._replace(
                perturbation=PricePerturbation(-self.markdown.cut, -self.markdown.by_market)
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
            bursts=self.bursts or None,
        )


PARAMETERS = tuple(field.name for field in fields(ControllerParams) if field.name != "rule")
"""The names of the parameters that a controller's constructor may take."""


def keywords_in(setting: str) -> dict[str, Any]:
    """Return the keywords that `str` of a `ControllerParams` has written, as a table shows them."""
    pairs = (word.split("=") for word in setting.split())
    values = {name: json.loads(value) for name, value in pairs}
    return {"constants": [values.pop(name) for name in _RANGES if name in values], **values}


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
    count = 3 if np.size(given) == 3 else 2
    return tuple(number_array("surcharges", given, (count,), _OFFSETS).tolist())


def _checked_softness(given: ArrayLike) -> Rows:
    return as_rows(number_array("softness", given, (len(PROFILES), 2), Range(-10, 10)))


def _checked_part(name: str, kind: type[Bursts | Patience | Markdown], given: ArrayLike) -> Any:
    if np.shape(given) != (len(kind._fields),):
        raise ValueError(f"{name} must be the numbers ({', '.join(kind._fields)}), not {given!r}")
    return kind(*number_array(name, given, np.shape(given), _OFFSETS).tolist())


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "slopes": _checked_slopes,
    "surcharges": _checked_surcharges,
    "bursts": partial(_checked_part, "bursts", Bursts),
    "softness": _checked_softness,
    "patience": partial(_checked_part, "patience", Patience),
    "forgiveness": partial(PROBABILITY.number, "forgiveness"),
    "markdown": partial(_checked_part, "markdown", Markdown),
    "exploration": partial(PROBABILITY.number, "exploration"),
}
