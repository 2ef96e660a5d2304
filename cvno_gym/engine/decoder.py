"""`Decoder`: the work behind `decode_observation`, with all that a scenario fixes worked out once.

A call of NumPy costs the same for one entry as for a hundred, so this makes few of them.
"""

from typing import Any

import numpy as np

from cvno_gym.scenario import Scenario
from cvno_gym.slot.derived import once_per_scenario
from cvno_gym.slot.layout import (
    BACKLOG_LOG_UNIT,
    BACKLOG_UNIT,
    DEBT_LOG_UNIT,
    USERS_LOG_UNIT,
    layout_of,
)

_BACKLOG_UNIT = np.array(BACKLOG_UNIT)  # NumPy would convert a float anew in each call.


class Decoder:
    """Undoes the scaling of a scenario's observations, and returns the fields of `Observation`."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, layout = scenario, layout_of(scenario)
        parts = layout.observation
        self._at = {name: (..., where) for name, where in parts.items()}
        self._first = {name: where.start for name, where in parts.items()}
        self._logarithms = ..., slice(parts["backlog"].start, parts["queued"].stop)
        self._observed = set(filter(layout.observes, parts))
        units = {
            "market": layout.market_unit,
            "leasing_price": layout.leasing_price_unit,
            "gain": layout.gain_unit,
            **dict.fromkeys(("backlog", "queued"), BACKLOG_LOG_UNIT),
            **dict.fromkeys(("collision_debt", "drop_debt"), DEBT_LOG_UNIT),
            **dict.fromkeys(("paid", "last_price", "posted_prices", "price"), scenario.max_price),
            "last_users": USERS_LOG_UNIT,
            "channel_kind": len(scenario.channel_kinds or ()) - 1,
            "demand_kind": len(scenario.demand_kinds or ()) - 1,
            "frame_slot": scenario.frame_slots,
            "demand": layout.demand_unit,
            "power_budget": scenario.max_power,
        }
        self._units = np.ones(layout.observation_size)
        for name, unit in units.items():
            self._units[parts[name]] = unit

        self._flags = [name for name in ("offered", "was_idle") if layout.observes(name)]
        if scenario.markov and not layout.observes("was_idle"):  # There is no sensing channel.
            self._flags.append("was_idle")
        if scenario.two_stage:
            self._flags += ["sense", "lease", "found_idle"]
        if scenario.observe_last_decision:
            self._flags += ["sensed_before", "leased_before"]
        if scenario.hidden:
            self._flags += ["last_sensed", "last_found_idle", "last_collided"]
        self._markets = np.array(scenario.market_states)
        self._gain_shape = scenario.areas, scenario.channels
        self._all_offered = np.ones(scenario.leasing_channels, bool)
        self._after_busy, self._after_idle = scenario.idle_chances
        self._is_plain = not self._flags and layout.observation_size == parts["queued"].start

        deadlines = scenario.area_deadlines
        self._ages = np.arange(deadlines.max()) < deadlines[:, None]
        self._has_deadline = deadlines > 0
        self._oldest = ..., np.arange(scenario.areas), deadlines - 1

    def fields(self, observation: np.ndarray) -> dict[str, Any]:
        """Return the fields that this scenario has, for an array of a checked shape."""
        at, batch, values = self._at, observation.shape[:-1], observation.astype(np.float64)
        values *= self._units
        logarithms = values[self._logarithms]
        np.expm1(logarithms, logarithms)
        market_index = _whole(values[at["market"]])
        fields = {
            "market": self._markets[market_index],
            "market_index": market_index,
            "leasing_price": self._entry(values, "leasing_price"),
            "gain": values[at["gain"]].reshape(batch + self._gain_shape),
            "backlog": values[at["backlog"]] * _BACKLOG_UNIT,
            "collision_debt": values[at["collision_debt"]],
            "idle_chance": _for_each(batch, self._after_busy),
            "offered": _for_each(batch, self._all_offered),
        }
        if not self._is_plain:
            self._add_features(values, fields)
        return fields

    def _add_features(self, values: np.ndarray, fields: dict[str, Any]) -> None:
        scenario, at, observed = self._scenario, self._at, self._observed
        if self._flags:
            flags = values > 0.5
            for name in self._flags:
                fields[name] = flags[at[name]]
        for name in ("channel_kind", "demand_kind"):
            if name in observed:
                fields[name] = _whole(values[at[name]])
        for name in ("demand", "price", "last_price"):
            if name in observed:
                fields[name] = values[at[name]]
        for name in ("frame_slot", "phase"):
            if name in observed:
                fields[name] = _whole(self._entry(values, name))
        if "was_idle" in observed:
            after_busy, after_idle = self._after_busy, self._after_idle
            if "channel_kind" in observed:
                after_busy, after_idle = scenario._kind_chances[:, fields["channel_kind"]]
            fields["idle_chance"] = np.where(fields["was_idle"], after_idle, after_busy)
        if "time_of_day" in observed:
            turns = np.arctan2(*values[at["time_of_day"]].T) / (2 * np.pi)
            fields["time_of_day"] = _whole(turns * scenario.day_slots) % scenario.day_slots
        if "posted_prices" in observed:
            shape = *values.shape[:-1], scenario.operators, scenario.areas
            fields["posted_prices"] = values[at["posted_prices"]].reshape(shape)
        if "technology" in observed:
            fields["technology"] = values[at["technology"]].argmax(-1)
        if "power_budget" in observed:
            fields["power_budget"] = self._entry(values, "power_budget")
        if "last_technology" in observed:
            used = values[at["last_technology"]]
            fields["last_technology"] = used.argmax(-1) - ~used.any(-1)
            fields["last_users"] = _whole(np.expm1(values[at["last_users"]]))
        if "queued" in observed:
            self._add_deadlines(values, fields)

    def _add_deadlines(self, values: np.ndarray, fields: dict[str, Any]) -> None:
        at, batch = self._at, values.shape[:-1]
        queued, paid = np.zeros(batch + self._ages.shape), np.zeros(batch + self._ages.shape)
        debt = np.zeros(batch + self._has_deadline.shape)
        queued[..., self._ages] = values[at["queued"]] * _BACKLOG_UNIT
        paid[..., self._ages] = values[at["paid"]]
        debt[..., self._has_deadline] = values[at["drop_debt"]]
        fields.update(queued=queued, paid=paid, due=queued[self._oldest], drop_debt=debt)

    def _entry(self, values: np.ndarray, name: str) -> Any:
        """Return a part of the length 1 without its last axis, so one observation's is a number."""
        return values.T[self._first[name]]


decoder_of = once_per_scenario(Decoder)


def _whole(values: np.ndarray) -> np.ndarray:
    return np.rint(values).astype(np.int64)


def _for_each(batch: tuple[int, ...], row: np.ndarray) -> np.ndarray:
    return row[None].repeat(batch[0], 0) if batch else row.copy()
