"""`PlaceholderPMC`, the best controller without a network, and `AdaptivePMC`, which learns too."""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy

from cvno_baselines.controllers import PMCPlus
from cvno_baselines.measuring import seeds
from cvno_baselines.measuring.effort import relative_cost
from cvno_baselines.measuring.measurement import Measurement
from cvno_baselines.measuring.seeds import practice_scenario
from cvno_baselines.measuring.units import drop_debt_price, price_scale
from cvno_baselines.solver.adaptation import ADAPTIVE_PARTS
from cvno_baselines.solver.filtering import filter_shape
from cvno_baselines.solver.urgency import EXPIRY_RISK
from cvno_baselines.tuning import climb_V, significant
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import NON_NEGATIVE, POSITIVE, PROBABILITY, Range, model_of

_TASTES = (0.5, 0.0, 0.25, 0.75, 1.0)
"""For exploring. The constants are tuned at the first."""
_OFFSETS = Range(-1e18, 1e18)
_EXPONENTS = Range(-30, 30)
_SYMBOLS = ("V", "a", "s", "k", "V'", "a'", "s'", "m", "d")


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


_STARTS = {
    Constants: (0.5, 0, 0, 0),
    DeadlineConstants: (1.5, 0.4, 0.3, -0.3, 1.5, 0.5, 0.3, 0.4, -2),
}
_LINE = (1.0, -4, 6), (0.2, -5, 5), (-0.2, -5, 5)
_AXES = *_LINE, (-0.3, -3, 3), *_LINE, (0.3, -2, 3), (1.5, -8, 8)
"""For each coordinate of the search, its first step and its range."""


def described(constants: tuple[float, ...]) -> str:
    return " ".join(f"{name}={value:g}" for name, value in zip(_SYMBOLS, constants, strict=False))


class PlaceholderPMC(PMCPlus):
    """`PMCPlus` at the prices Q/V + a for admitting a packet, and Q/V + s for serving one.

    Service is worth at most (Q/V + s)·Q·2ᵏ. The offsets play the part of Neely's place-holder
    backlog: they let a short queue carry the price of a long one. Pass `state` back to `predict`.

    Areas with a deadline have a V′, a′ and s′ of their own. An expired packet costs its refund and
    μ, which is the place-holder d plus a share of the debt Y. That much is paid for rate, up to 2ᵐ
    times the packets that are due, and a share of μ is added to both of the area's prices.

    Args:
        backlog_penalty: The c that it tunes its constants for, on the tuning seeds. That takes
            about 15 seconds, 40 with hidden kinds or 90 with deadlines, once per scenario and c.
        constants: (V, a, s, k), or with deadlines (V, a, s, k, V′, a′, s′, m, d), to skip tuning.
    """

    def __init__(self, env: Any, backlog_penalty: float = 0.1, *, constants: Any = None) -> None:
        penalty = NON_NEGATIVE.number("backlog_penalty", backlog_penalty)
        if constants is None:
            constants = _tuned_constants(scenario_of(env), penalty, adaptive=False)
        kind = _kind_of_constants(scenario_of(env))
        if np.shape(constants) != (count := len(_STARTS[kind]),):
            raise ValueError(
                f"constants must be the {'four' if kind is Constants else 'nine'} numbers "
                f"({', '.join(_SYMBOLS[:count])}), not {constants!r}"
            )
        V, admission, service, exponent, *for_deadlines = constants
        super().__init__(env, V)
        self._control.admission_offset[:] = _OFFSETS.number("a", admission)
        self._control.service_offset[:] = _OFFSETS.number("s", service)
        self._control.cap_factor = 2 ** _EXPONENTS.number("k", exponent)
        if for_deadlines:
            self._heed_deadlines(*for_deadlines)
        self._constants = kind(*map(float, constants))

    @property
    def constants(self) -> Constants | DeadlineConstants:
        return self._constants

    def _heed_deadlines(
        self, V: float, admission: float, service: float, margin: float, drop: float
    ) -> None:
        control, urgency, timed = (
            self._control,
            self._control.urgency,
            self.scenario.area_deadlines > 0,
        )
        control.area_V[timed] = POSITIVE.number("V'", V)
        control.admission_offset[timed] = _OFFSETS.number("a'", admission)
        control.service_offset[timed] = _OFFSETS.number("s'", service)
        urgency.heeded, urgency.margin = True, 2 ** _EXPONENTS.number("m", margin)
        urgency.offset = Range(0, _OFFSETS.high).number("d", drop)
        urgency.per_debt = drop_debt_price(self.scenario)


class AdaptivePMC(PlaceholderPMC):
    """`PlaceholderPMC`, to which the scenario's idle probabilities are only a first guess.

    Where previous states are observed, it estimates each channel's transitions from the last
    hundred or so, and its collision prices follow the risk that it really ran. Elsewhere it learns
    from its collisions, which is slower. All of that is its `state`, so each episode learns alone.

    With hidden kinds, it prices and senses by the beliefs of an exact Bayes filter. Its collision
    prices follow the feedback alone, so it keeps the limits even where no kind is the true one.

    Args:
        exploration: From 0 to 1. A hidden channel that is idle with the chance b counts as if that
            were b + `exploration`·b·(1 − b). By default it is tuned too.
    """

    def __init__(
        self,
        env: Any,
        backlog_penalty: float = 0.1,
        *,
        constants: Any = None,
        exploration: float | None = None,
    ) -> None:
        scenario = scenario_of(env)
        penalty = NON_NEGATIVE.number("backlog_penalty", backlog_penalty)
        if constants is None and scenario.hidden:
            constants = _tuned_constants(scenario, penalty, adaptive=True)
        super().__init__(env, penalty, constants=constants)
        if exploration is None:
            exploration = tuned_exploration(practice_scenario(scenario), penalty, self.constants)
        self._control.adaptive = True
        self._control.exploration = PROBABILITY.number("exploration", exploration)
        self._control.solver.channels_alike &= not scenario.markov
        self._memory_shape = ADAPTIVE_PARTS, scenario.sensing_channels
        if scenario.hidden:
            rows, columns = filter_shape(model_of(scenario))
            self._memory_shape = ADAPTIVE_PARTS + rows, columns

    @property
    def exploration(self) -> float:
        return float(self._control.exploration)


@functools.lru_cache(maxsize=64)
def tuned_exploration(
    scenario: Scenario, penalty: float, constants: tuple[float, ...], effort: float = 1.0
) -> float:
    if scenario.channel_kinds is None or scenario.reveal:
        return 0.0
    return max(_TASTES, key=lambda t: _Trials(scenario, penalty, effort, t).run(constants)[0])


def _tuned_constants(scenario: Scenario, penalty: float, adaptive: bool) -> tuple[float, ...]:
    constants, caveat = search_constants(practice_scenario(scenario), penalty, 1.0, adaptive)
    if caveat:
        warnings.warn(caveat, stacklevel=3)
    return constants


@functools.lru_cache(maxsize=64)
def search_constants(
    scenario: Scenario, penalty: float, effort: float, adaptive: bool
) -> tuple[tuple[float, ...], str | None]:
    """Search by Nelder and Mead from the best plain V, with every trial in the same worlds.

    V and the offsets trade off along a narrow ridge. So the search moves the slope 1/V, and the
    prices at the usual backlog, which are nearly independent. Return the constants, and what is to
    be said if the search ended at its edge.
    """
    trials = _Trials(scenario, penalty, effort, _TASTES[0] if adaptive else None)
    kind, unit = _kind_of_constants(scenario), price_scale(scenario) / 5
    axes = _AXES[: len(_STARTS[kind])]

    def constants(point: Any, V: float, backlog: float) -> tuple[float, ...]:
        def line(flatter: float, price: float, spread: float) -> tuple[float, float, float]:
            offset = backlog / V * (1 - 2**-flatter) + unit * price
            return V * 2**flatter, offset, offset + unit * spread

        values = [*line(*point[:3]), point[3]]
        if scenario.has_deadlines:
            slope, *offsets = line(*point[4:7])
            drop = 5 * unit * 2 ** point[8]
            values += [slope, *np.subtract(offsets, EXPIRY_RISK * drop), point[7], drop]
        return kind(*map(float, values))

    def plain(V: float) -> tuple[float, float]:
        return trials.run(constants(np.zeros(len(axes)), V, 0.0))

    V, caveat = climb_V(scenario, lambda V: plain(V)[0], finest=8)
    backlog = plain(V)[1] / scenario.areas
    start, (steps, lowest, highest) = np.array(_STARTS[kind]), np.transpose(axes)
    options = {
        "initial_simplex": start + np.vstack([np.zeros(len(axes)), np.diag(steps)]),
        "maxfev": round((300 if scenario.has_deadlines else 80) * effort**0.3),
        "adaptive": scenario.has_deadlines,
        "xatol": 0.01,
        "fatol": np.inf,
    }
    minimize: Any = scipy.optimize.minimize
    result = minimize(
        lambda point: -trials.run(constants(point, V, backlog))[0],
        start,
        method="Nelder-Mead",
        bounds=list(zip(lowest, highest, strict=True)),
        options=options,
    )
    if ((result.x == lowest) | (result.x == highest)).any():
        caveat = "the search for the constants ended at its edge: others may score more"
    return kind(*(significant(value, 4) for value in constants(result.x, V, backlog))), caveat


def _kind_of_constants(scenario: Scenario) -> type[Constants] | type[DeadlineConstants]:
    return DeadlineConstants if scenario.has_deadlines else Constants


class _Trials:
    """Short runs on the tuning seeds: of `AdaptivePMC` if there is a taste for exploring."""

    def __init__(
        self, scenario: Scenario, penalty: float, effort: float, taste: float | None
    ) -> None:
        self._scenario, self._penalty = scenario, penalty
        self._make: Any = PlaceholderPMC
        if taste is not None:
            self._make = functools.partial(AdaptivePMC, exploration=taste)
        work = effort / relative_cost(scenario)
        worlds, self._slots = 2, int(np.clip(22_000 * work, 500, 22_000))
        self._burn_in = self._slots // 10
        if scenario.hidden:  # Kinds last long, so only many worlds show them in their proportions.
            worlds, self._slots, self._burn_in = int(np.clip(72 * work, 4, 72)), 900, 300
        self._seeds = range(seeds.TUNING, seeds.TUNING + worlds)
        self.run = functools.cache(self._run)

    def _run(self, constants: tuple[float, ...]) -> tuple[float, float]:
        """Return the score, without what a growing queue or drop debt earns, and the backlog."""
        agent = self._make(self._scenario, constants=constants)
        run = Measurement(agent, self._scenario, self._seeds, self._burn_in).extend(self._slots)
        samples = run.samples(self._penalty)
        unearned = price_scale(self._scenario) * np.maximum(run.backlog_growth(), 0)
        if "drop_ratio" in samples:  # Each 1% over a limit costs more than it could have earned.
            excess = np.maximum(samples["drop_ratio"].mean(0) - 1, 0).mean()
            unearned += 0.05 * price_scale(self._scenario) * run.admitted() * excess
        return float((samples["score"] - unearned).mean()), float(samples["backlog"].mean())
