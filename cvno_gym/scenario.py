"""`Scenario`: every parameter of the model, frozen and validated."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from os import PathLike
from typing import Any

import numpy as np

from cvno_gym.extras import SlotFunction
from cvno_gym.fading import GainDistribution, gain_distribution_of
from cvno_gym.guards.answers import Answers
from cvno_gym.guards.checks import PerItem, hint, is_list
from cvno_gym.guards.probes import process_probe
from cvno_gym.guards.scenario_fields import USUAL_GAIN_SCALE, validate
from cvno_gym.guards.user_function import UserFunction
from cvno_gym.series import Series
from cvno_gym.trace import Trace

GAIN_CAP = 6.0
"""Rayleigh gains are capped at this many scales, which 1.5 in 10⁸ draws would exceed."""

Process = Callable[[int, Mapping[str, Any] | None, np.random.Generator], Mapping[str, Any]]
"""`process(slot, previous, rng)` returns the draws that it replaces in one slot.

`previous` is what the process returned for the slot before, or `None` in an episode's first slot.
The entry "memory" may hold any state that the process needs in the next slot. Gains are capped at
6σ, like the built-in gains, and a process that often exceeds that cap is refused.
"""


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A network and its market. The defaults are those of section 7 of the paper.

    Lists and arrays are stored as tuples. A field left at `None` follows the other fields, so that
    `replace(sensing_channels=40)` needs no new collision limits. The properties give the values in
    force. Wherever both bands share an axis, the sensing channels come first. Chances lie from 0 to
    1, and shares add up to 1. Other amounts lie from 0 to 10⁹, unless a range is given.

    An area may have a peak of 100,000 users per slot, and a scenario file may have 128 MB. A vector
    env may have a million environments, and 50 million gains, or areas × the longest deadline, over
    all of them.

    Attributes:
        sensing_channels: The channels that are shared with primary users. From 0 to 4,096.
        leasing_channels: The channels for lease. From 0 to 4,096.
        areas: Groups of users, each with its own queue, market, price and gains. From 1 to 256.
        idle_probability: p₀, the chance that a sensing channel is idle. One number, or one per
            channel.
        idle_to_idle: The chance that an idle channel stays idle. One number, or one per channel.
            With `busy_to_idle`, it makes the primary users a Markov chain.
        busy_to_idle: The chance that a busy channel turns idle. One number, or one per channel.
        channel_kinds: Up to 256 rows of (idle share, memory in slots). Each channel is the Markov
            chain of one row, which is hidden, as are the previous states. With a `trace`, the kinds
            are only what an agent may assume.
        channel_change_probability: The chance in each slot that a channel draws its kind anew.
        collision_limits: η, the collisions allowed per slot. One number above 0, or one per
            channel. By default it is 0.001 for the first half of the sensing band, and 0.005 for
            the rest.
        sensing_costs: The cost per sensed channel, for each of up to 64 technologies.
        false_alarm_probabilities: The chance that an idle channel is reported busy. One number, or
            one per technology.
        missed_detection_probabilities: The chance that a busy channel is reported idle. One number,
            or one per technology.
        leasing_prices: The prices per leased channel. Each slot draws one for the whole band.
        leasing_price_probabilities: The chance of each leasing price. By default they are equal.
        leasing_price_persistence: The chance that the leasing price is kept and not drawn again, up
            to 0.999999.
        leasing_availability: The chance that a leasing channel is on offer. One number, or one per
            channel.
        gain_scale: σ, the scale of the gains. One number, one per area, one per channel, or a list
            per channel for each area. With as many areas as channels, a flat list is refused. By
            default it is 4.5, rising evenly to 5.5 for the last of several areas.
        gain_distribution: The law of fading: a gain is `gain_scale` times a draw from it. Anything
            with a `ppf`, a SciPy name such as "gamma(2, scale=0.5)", or a list of equally likely
            values. By default it is Rayleigh's law.
        gain_correlation: The correlation of a gain's complex amplitude from one draw to the next,
            up to 0.999999. It is for the default law of fading only.
        frame_slots: The slots for which gains, the leasing price and the offers are held. From 1 to
            100,000.
        max_power: P_max, the power that all channels share. With the noise at 1, h·P is a channel's
            signal-to-noise ratio (SNR).
        energy_price: Money per unit of power and slot. With a number, even 0, the action also says
            how much of `max_power` the slot may spend.
        market_states: The values of M, which divides the rate of users. Each slot draws one for
            each area.
        market_probabilities: The chance of each market state. By default they are equal.
        max_price: q_max, the price per packet at which nobody comes.
        demand_scale: At the price q, users arrive at the Poisson rate `demand_scale`·(q_max −
            q)²/M.
        demand_table: Rows of (price, users per slot), joined by straight lines, in place of (q_max
            − q)². Prices must rise, and rates must not. Nobody comes above the last price, so a
            table that reaches q_max must end at a rate of 0. A row may instead give one rate per
            market state, and M then divides nothing.
        demand_kinds: Up to 256 rows of (size s, highest price w), with w at most q_max. Each area
            has one hidden row, and s·(w − q)² in place of (q_max − q)².
        demand_change_probability: The chance in each slot that an area draws its kind anew.
        day_slots: The length of a daily cycle of demand. From 2 to 10⁶.
        day_amplitude: The size of the daily cycle, from 0 to 1. In slot t, the rate of users is
            multiplied by 1 + `day_amplitude`·sin(2π·t/`day_slots`).
        max_users: The cap on users per slot and area, up to 10⁶. By default it lies far in the
            tail, at 64 for the paper's demand.
        file_sizes: For each application, the smallest and the largest of its equally likely files.
            From 1 to 10⁶ packets.
        application_probabilities: The share of users with each application. By default they are
            equal.
        buffer_size: The packets that an area's queue can hold.
        deadlines: D, the slots in which a packet can be served before it expires, up to 100. One
            number, or one per area. 0 means never.
        drop_limits: The share of an area's admitted packets that may expire. One number above 0, or
            one per area.
        delay_limit: The most slots for which the served packets may wait on average. At least 1.
        allocator: How channels go to areas: "marginal_value", or "longest_queue" for the paper's
            Algorithm 4.
        two_stage: Whether the agent assigns channels and power itself, in a second step. The id
            sets it: it is true for `CVNO-TwoStage-v0` only.
        reveal: Whether the hidden kinds and previous states are observed after all. It changes no
            draw.
        operators: How many copies of the operator compete for the same users. From 1 to 8.
        price_spread: μ, in money per packet. An operator's share of the users is proportional to
            exp(−q/μ).
        trace: A `Trace` of measured primary users, in place of the random ones.
        demand_series: A `Series` that multiplies the rate of users. It is observed.
        leasing_price_series: A `Series` in place of the drawn leasing price.
        gain_series: A `Series` in place of the drawn gains.
        process: A function `(slot, previous, rng)` that replaces some of each slot's draws.
        extra_costs: By name, functions of `Slots` whose result is money that comes out of the
            profit.
        extra_limits: By name, a function of `Slots` and the most that its long-run mean may be.
            That bound is a number, or the long-run mean of a second function.
        observe_last_decision: Whether the observation shows which channels the last slot sensed and
            leased.
    """

    sensing_channels: int = 20
    leasing_channels: int = 12
    areas: int = 1

    idle_probability: PerItem = 0.6
    idle_to_idle: PerItem | None = None
    busy_to_idle: PerItem | None = None
    channel_kinds: tuple[tuple[float, float], ...] | None = None
    channel_change_probability: float = 0.0005
    collision_limits: PerItem | None = None

    sensing_costs: tuple[float, ...] = (0.0, 0.1, 0.5)
    false_alarm_probabilities: PerItem = (0.5, 0.1, 0.008)
    missed_detection_probabilities: PerItem = (0.5, 0.08, 0.005)

    leasing_prices: tuple[float, ...] = (0.5, 1.0, 1.5, 2.0, 2.5)
    leasing_price_probabilities: tuple[float, ...] | None = None
    leasing_price_persistence: float = 0.0
    leasing_availability: PerItem = 1.0

    gain_scale: PerItem | tuple[PerItem, ...] | None = None
    gain_distribution: GainDistribution | None = None
    gain_correlation: float = 0.0
    frame_slots: int = 1
    max_power: float = 8.0
    energy_price: float | None = None

    market_states: tuple[float, ...] = (1.0, 2.0)
    market_probabilities: tuple[float, ...] | None = None
    max_price: float = 5.0
    demand_scale: float = 1.0
    demand_table: tuple[tuple[float, ...], ...] | None = None
    demand_kinds: tuple[tuple[float, float], ...] | None = None
    demand_change_probability: float = 0.0005
    day_slots: int = 1000
    day_amplitude: float = 0.0
    max_users: int | None = None

    file_sizes: tuple[tuple[int, int], ...] = ((1, 10),)
    application_probabilities: tuple[float, ...] | None = None
    buffer_size: int = 2000
    deadlines: int | tuple[int, ...] = 0
    drop_limits: PerItem = 0.01
    delay_limit: float | None = None

    allocator: str = "marginal_value"
    two_stage: bool = False
    reveal: bool = False
    operators: int = 1
    price_spread: float = 0.25
    trace: Trace | None = None
    demand_series: Series | None = None
    leasing_price_series: Series | None = None
    gain_series: Series | None = None
    process: Process | None = None

    extra_costs: Mapping[str, SlotFunction] | None = None
    extra_limits: Mapping[str, tuple[SlotFunction, float | SlotFunction]] | None = None
    observe_last_decision: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.trace, Trace | None):
            raise ValueError(
                f"trace must be a Trace, such as read_trace returns, not {self.trace!r}"
            )
        for name in SERIES_FIELDS:
            if not isinstance(given := getattr(self, name), Series | None):
                object.__setattr__(self, name, _as_series(name, given))
        if self.gain_distribution is not None:
            law = gain_distribution_of(self.gain_distribution)
            object.__setattr__(self, "gain_distribution", law)
        validate(self)

    def replace(self, **fields: Any) -> Scenario:
        """Return a copy with other values for some fields.

        Args:
            **fields: The new values, by name.
        """
        if unknown := fields.keys() - FIELDS:
            name = min(unknown)
            raise TypeError(f"unknown scenario field {name!r}{hint(name, FIELDS)}")
        return dataclasses.replace(self, **fields) if fields else self

    @staticmethod
    def load(path: str | PathLike[str]) -> Scenario:
        """Read a TOML scenario file.

        Args:
            path: The file. Paths of measured data in it are relative to the file.
        """
        from cvno_gym.files.scenario_file import read_scenario

        return read_scenario(path)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a TOML scenario file that needs no other file.

        Args:
            path: The file, which is replaced if it exists.
        """
        from cvno_gym.files.scenario_file import write_scenario

        write_scenario(self, path)

    @property
    def channels(self) -> int:
        """The number of channels in both bands together."""
        return self.sensing_channels + self.leasing_channels

    @property
    def technologies(self) -> int:
        """The number of sensing technologies."""
        return len(self.sensing_costs)

    @property
    def markov(self) -> bool:
        """Whether each sensing channel is one known Markov chain, with its last state observed."""
        shown = self.channel_kinds is None or self.reveal
        return self.idle_to_idle is not None or (self.trace is not None and shown)

    @property
    def hidden(self) -> bool:
        """Whether there are kinds of channels or of demand, so the observation has feedback."""
        return self.channel_kinds is not None or self.demand_kinds is not None

    @property
    def has_extras(self) -> bool:
        """Whether there are `extra_costs`, `extra_limits` or a `delay_limit`."""
        return bool(self.extra_costs or self.extra_limit_names)

    @property
    def extra_limit_names(self) -> tuple[str, ...]:
        """The names of the `extra_limits`, and then "delay" if there is a `delay_limit`."""
        names = tuple(self.extra_limits or ())
        return (*names, "delay") if self.delay_limit else names

    @property
    def prices_energy(self) -> bool:
        """Whether there is an `energy_price`, so that the agent chooses how much power to spend."""
        return self.energy_price is not None

    @property
    def has_deadlines(self) -> bool:
        """Whether any area has a deadline."""
        return any(self.deadlines) if isinstance(self.deadlines, tuple) else self.deadlines > 0

    @property
    def area_deadlines(self) -> np.ndarray:
        """The deadline D of each area in slots, or 0 for an area without one."""
        return np.full(self.areas, self.deadlines)

    @property
    def limits(self) -> np.ndarray:
        """The collision limit η of each sensing channel."""
        count = self.sensing_channels
        if self.collision_limits is None:
            return np.where(np.arange(count) < count / 2, 0.001, 0.005)
        return np.full(count, self.collision_limits)

    @property
    def idle_chances(self) -> np.ndarray:
        """P(idle) for each sensing channel: row 0 after a busy slot, row 1 after an idle one.

        With `channel_kinds`, the operator is told only the long-run share, which fills both rows.
        """
        count = self.sensing_channels
        if self.trace is not None:
            after_busy, after_idle = chances = self.trace.idle_chances
            share = after_busy / (after_busy + 1 - after_idle)
            return np.full((2, count), chances if self.markov else share)
        if self.channel_kinds is not None:
            return np.full((2, count), self._kind_idle_shares.mean())
        if self.idle_to_idle is not None:
            return np.array([np.full(count, self.busy_to_idle), np.full(count, self.idle_to_idle)])
        return np.full((2, count), self.idle_probability)

    @property
    def idle_shares(self) -> np.ndarray:
        """The long-run share of idle slots for each sensing channel."""
        after_busy, after_idle = self.idle_chances
        switching = after_busy + 1 - after_idle
        stuck = np.full(self.sensing_channels, self.idle_probability)
        return np.divide(after_busy, switching, out=stuck, where=switching > 0)

    @property
    def gain_scales(self) -> np.ndarray:
        """The Rayleigh scales σ, of shape (areas, channels).

        With a `gain_series`, 2σ² is the mean of h² over the training part. With a
        `gain_distribution`, σ is the scale of the Rayleigh law that has the gains' mean.
        """
        if self.gain_series is not None:
            scales = np.sqrt((self.gain_series._rows("train") ** 2).mean(0) / 2).clip(1e-9)
            return np.resize(scales, (self.areas, self.channels))
        scale = self.gain_scale or np.linspace(USUAL_GAIN_SCALE, 5.5, self.areas)
        if np.shape(scale) == (self.areas,):
            scale = np.reshape(scale, (-1, 1))
        if self.gain_distribution is not None:
            scale = np.multiply(scale, self.gain_distribution.scale)
        return np.full((self.areas, self.channels), scale)

    @property
    def mean_file_size(self) -> float:
        """The packets in an average file."""
        return float(np.average(np.mean(self.file_sizes, 1), 0, self.application_probabilities))

    @property
    def peak_user_rate(self) -> float:
        """The Poisson rate of users in an area at price 0, in the best market and hour."""
        rate = self.max_price**2 / min(self.market_states)
        if self.demand_table is not None:
            rate = self._demand_curve[1].max()
        if self.demand_kinds is not None:
            rate = max(s * w**2 for s, w in self.demand_kinds) / min(self.market_states)
        if self.demand_series is not None:
            rate *= self.demand_series.values.max()
        return self.demand_scale * rate * (1 + self.day_amplitude)

    @property
    def user_cap(self) -> int:
        """The cap on users per slot and area: `max_users`, or its default."""
        peak = self.peak_user_rate
        return self.max_users or math.ceil(peak + 6 * math.sqrt(peak) + 9)

    @property
    def max_arrivals(self) -> int:
        """A_max: the most packets that can arrive in an area in one slot."""
        return self.user_cap * max(largest for _, largest in self.file_sizes)

    @cached_property
    def _demand_curve(self) -> tuple[np.ndarray, np.ndarray]:
        """The prices of `demand_table`, from 0 to q_max, and its rates: (market states, prices)."""
        if self.demand_table is None:
            return np.zeros(0), np.zeros((len(self.market_states), 0))
        table = np.array(self.demand_table)
        rates = table[:, 1:] / self.market_states if table.shape[1] == 2 else table[:, 1:]
        prices = np.unique([0, *table[:, 0], self.max_price])
        return prices, np.array([np.interp(prices, table[:, 0], row, right=0) for row in rates.T])

    @cached_property
    def _kind_chances(self) -> np.ndarray:
        """P(idle) for each kind of channel: row 0 after a busy slot, row 1 after an idle one."""
        share, memory = np.reshape(self.channel_kinds or (), (-1, 2)).T
        return np.array([share / memory, 1 - (1 - share) / memory])

    @cached_property
    def _kind_idle_shares(self) -> np.ndarray:
        """The long-run P(idle | kind), for each kind of channel.

        This is not quite the kind's own idle share, since a channel keeps its state when its kind
        changes.
        """
        after_busy, after_idle = self._kind_chances
        count, change = len(after_busy), self.channel_change_probability
        earlier_kind = (1 - change) * np.eye(count) + change / max(count, 1)
        carried = (after_idle - after_busy)[:, None] * earlier_kind
        return np.linalg.solve(np.eye(count) - carried, after_busy).clip(0, 1)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Scenario):
            return NotImplemented
        if _data_of(self) != _data_of(other):
            return False
        return _code_of(self) == (None, None, None) == _code_of(other) or self._same_code(other)

    def _same_code(self, other: Scenario) -> bool:
        """Say whether two scenarios have the same user-defined functions and constant limits.

        A function from a file is compared by its outputs on test inputs. Two functions that can be
        called must also be one object: scenarios are cache keys for tuned parameters, and equal
        outputs on a few inputs are too little evidence to share those parameters.
        """
        own, others = functions_of(self), functions_of(other)
        if own.keys() != others.keys() or _constant_limits(self) != _constant_limits(other):
            return False
        for name, function in own.items():
            if function.is_stored or others[name].is_stored:
                same = function == others[name]
            else:
                same = function.is_same_object(others[name])
                same = same and self._first_answers[name] == other._first_answers[name]
            if not same:
                return False
        return True

    @cached_property
    def _first_answers(self) -> dict[str, str]:
        """Each function's outputs on test inputs, as of the scenario's first use as a key.

        The outputs are kept because a function can change with the variables that it reads.
        """
        return {name: function.answers().text for name, function in functions_of(self).items()}

    @cached_property
    def _blanked(self) -> Scenario | None:
        if not functions_of(self):
            return None
        blank, constant = UserFunction(Answers()), _constant_limits(self)
        return self.replace(
            process=blank if self.process else None,
            extra_costs=dict.fromkeys(self.extra_costs or (), blank),
            extra_limits={
                name: (blank, constant.get(name, blank)) for name in self.extra_limits or ()
            },
        )

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((_data_of(self), frozenset(self._first_answers)))

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in FIELDS}  # Hashes differ between processes.

    def __setstate__(self, fields: Mapping[str, object]) -> None:
        vars(self).update(with_gains_by_area(fields))
        if has_slot_functions(self):
            validate(self)  # This gives each function its test inputs, which older pickles lack.


FIELDS = tuple(field.name for field in dataclasses.fields(Scenario))
SERIES_FIELDS = ("demand_series", "leasing_price_series", "gain_series")
RECORDING_FIELDS = ("trace", *SERIES_FIELDS)
CODE_FIELDS = ("process", "extra_costs", "extra_limits")
NO_CODE = dict.fromkeys(CODE_FIELDS)
_data_of = attrgetter(*(name for name in FIELDS if name not in CODE_FIELDS))
_code_of = attrgetter(*CODE_FIELDS)


def series_of(scenario: Scenario) -> dict[str, Series]:
    return {name: series for name in SERIES_FIELDS if (series := getattr(scenario, name))}


def recordings_of(scenario: Scenario) -> dict[str, Trace | Series]:
    return {name: found for name in RECORDING_FIELDS if (found := getattr(scenario, name))}


def functions_of(scenario: Scenario) -> dict[str, UserFunction]:
    """Return a scenario's user-defined functions by name, including any that a file only names."""
    limits = {name: limit[0] for name, limit in (scenario.extra_limits or {}).items()}
    process = (
        {"process": UserFunction(scenario.process, process_probe())} if scenario.process else {}
    )
    functions: dict[str, Callable[..., object]] = {
        **process,
        **(scenario.extra_costs or {}),
        **limits,
        **allowances_of(scenario),
    }
    return {name: UserFunction(function) for name, function in functions.items()}


def has_slot_functions(scenario: Scenario) -> bool:
    """Say whether the scenario has user-defined costs or limits, which Python must work out."""
    return bool(scenario.extra_costs or scenario.extra_limits)


def with_gains_by_area(stored: Mapping[str, Any]) -> Mapping[str, Any]:
    """Spell out a flat `gain_scale` that was stored up to release 0.4.0, and is now ambiguous.

    With as many areas as channels, those releases read it as one number per area.
    """
    scales, areas = stored["gain_scale"], stored["areas"]
    if not is_list(scales) or not all(map(np.isscalar, scales)) or len(set(scales)) < 2:
        return stored
    if areas == stored["sensing_channels"] + stored["leasing_channels"]:
        return {**stored, "gain_scale": tuple((scale,) * areas for scale in scales)}
    return stored


def plays_alike(scenario: Scenario, other: Scenario) -> bool:
    """Say whether two scenarios are equal, counting functions with the same outputs as equal."""
    if scenario is other:
        return True
    return all(getattr(scenario, name) == getattr(other, name) for name in FIELDS)


def with_blank_functions(scenario: Scenario) -> Scenario:
    """Return the scenario with placeholders for its user-defined functions.

    The result is a key for caches that the functions do not affect. Hashing it calls none of them.
    """
    return scenario._blanked or scenario


def allowances_of(scenario: Scenario) -> dict[str, SlotFunction]:
    """Return each extra limit's bound that is a function, under the name that messages use."""
    limits = (scenario.extra_limits or {}).items()
    return {f"{name} (allowed)": allowed for name, (_, allowed) in limits if callable(allowed)}


def _constant_limits(scenario: Scenario) -> dict[str, float]:
    limits = (scenario.extra_limits or {}).items()
    return {name: allowed for name, (_, allowed) in limits if not callable(allowed)}


def require_functions(scenario: Scenario) -> None:
    """Raise if the scenario comes from a file that names a function, since files hold no code."""
    for name, function in functions_of(scenario).items():
        if function.is_stored:
            raise ValueError(
                f"the stored scenario names the function {name!r}, and a file holds no code: give "
                "the scenario itself, with --scenario MODULE:OBJECT or in Python as env"
            )


def _as_series(name: str, values: Any) -> Series:
    try:
        return Series(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a Series, such as read_series returns: {error}") from None
