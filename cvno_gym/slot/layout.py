"""Where each part lies in the flat observation and action, and the spaces that follow.

To add an entry to the action, follow `power_budget`. Name the part here, with a length of 0 unless
the scenario asks for it. Give `encode_action` a keyword whose default plays as if the entry were
not there. Every agent of this project starts from that action, so all stay correct before they
learn of the entry. Then read it in the slot and in `tests/transcription.py`, write it in
`solver/solve.py`, and give the networks a last choice in `learned/guidance.py` and
`learned/interfaces.py`.

A new part of the observation goes here, in `observation.py`, `engine/decoder.py` and `codec.py`. It
reaches the networks only if `learned/features.py` describes it, or lists it in `_PASSED_ON`.
"""

import functools
import math
import warnings
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from gymnasium.spaces import Box

from cvno_gym.compiled.struct import Int, Struct
from cvno_gym.scenario import GAIN_CAP, Scenario
from cvno_gym.series import Series
from cvno_gym.slot.derived import once_per_scenario

# A backlog Q is observed as ln(1 + Q/10)/2, a collision debt Z as ln(1 + Z)/5, a gain as h/(2σ),
# and a number of users N as ln(1 + N)/3. Packets of one age are scaled like Q, and a drop debt Y
# like Z.
BACKLOG_UNIT = 10.0
BACKLOG_LOG_UNIT = 2.0
DEBT_LOG_UNIT = 5.0
DEBT_CAP = 1e9
GAIN_UNIT = 2.0
USERS_LOG_UNIT = 3.0


class ObservationStarts(Struct):
    """The first index of each part of the observation. An absent part has the length 0."""

    market: Int
    leasing_price: Int
    gain: Int
    backlog: Int
    collision_debt: Int
    drop_debt: Int
    queued: Int
    paid: Int
    was_idle: Int
    offered: Int
    sensed_before: Int
    leased_before: Int
    last_technology: Int
    last_sensed: Int
    last_found_idle: Int
    last_collided: Int
    last_price: Int
    last_users: Int
    channel_kind: Int
    demand_kind: Int
    time_of_day: Int
    frame_slot: Int
    demand: Int
    posted_prices: Int
    phase: Int
    price: Int
    technology: Int
    sense: Int
    lease: Int
    found_idle: Int
    power_budget: Int


class ActionStarts(Struct):
    """The first index of each part of the action."""

    price: Int
    technology: Int
    sense: Int
    lease: Int
    power: Int
    area: Int
    power_budget: Int


class Layout:
    """The slices of a scenario's observation and action, by the name of the part."""

    def __init__(self, scenario: Scenario) -> None:
        areas, channels, staged = scenario.areas, scenario.channels, scenario.two_stage
        sensing, leasing = scenario.sensing_channels, scenario.leasing_channels
        offers_vary = (
            scenario.process is not None or np.less(scenario.leasing_availability, 1).any()
        )
        feedback = {
            "last_technology": scenario.technologies,
            **dict.fromkeys(("last_sensed", "last_found_idle", "last_collided"), sensing),
            **dict.fromkeys(("last_price", "last_users"), areas),
        }
        shown_channels = scenario.reveal and scenario.trace is None and scenario.channel_kinds
        shown_demand = scenario.reveal and scenario.demand_kinds
        deadlines = scenario.area_deadlines.tolist()
        decision = {
            "price": areas,
            "technology": scenario.technologies,
            "sense": sensing,
            "lease": leasing,
        }
        budget = 1 if scenario.prices_energy else 0
        first_stage = {"phase": 1, **decision, "found_idle": sensing, "power_budget": budget}
        self.action, self.action_size = _slices(
            **decision,
            power=channels if staged else 0,
            area=channels * areas if staged and areas > 1 else 0,
            power_budget=budget,
        )
        self.observation, self.observation_size = _slices(
            market=areas,
            leasing_price=1,
            gain=areas * channels,
            backlog=areas,
            collision_debt=sensing,
            drop_debt=len([slots for slots in deadlines if slots > 0]),
            queued=sum(deadlines),
            paid=sum(deadlines),
            was_idle=sensing if scenario.markov or shown_channels else 0,
            offered=leasing if offers_vary else 0,
            sensed_before=sensing if scenario.observe_last_decision else 0,
            leased_before=leasing if scenario.observe_last_decision else 0,
            **(feedback if scenario.hidden else dict.fromkeys(feedback, 0)),
            channel_kind=sensing if shown_channels else 0,
            demand_kind=areas if shown_demand else 0,
            time_of_day=2 if scenario.day_amplitude > 0 else 0,
            frame_slot=1 if scenario.frame_slots > 1 else 0,
            demand=areas if scenario.demand_series else 0,
            posted_prices=scenario.operators * areas if scenario.operators > 1 else 0,
            **(first_stage if staged else dict.fromkeys(first_stage, 0)),
        )
        self.debts = slice(
            self.observation["collision_debt"].start, self.observation["drop_debt"].stop
        )
        self.gain_unit = GAIN_UNIT * float(scenario.gain_scales.max(initial=1e-9))
        self.leasing_price_unit = (
            _peak(scenario.leasing_price_series, scenario.leasing_prices) or 1.0
        )
        self.demand_unit = _peak(scenario.demand_series) or 1.0
        self.peak_gain = _peak(scenario.gain_series)
        if law := scenario.gain_distribution:
            self.peak_gain = float(law.values[-1] / law.scale * self.gain_unit / GAIN_UNIT)
        self.market_unit = max(len(scenario.market_states) - 1, 1)
        self._buffer_size, self._user_cap = scenario.buffer_size, scenario.user_cap
        self.meaning = {
            "deadlines": deadlines if any(deadlines) else None,
            **{f"length of the {name}": _length(part) for name, part in self.observation.items()},
            **{f"length of the action's {name}": _length(at) for name, at in self.action.items()},
            "highest leasing price": self.leasing_price_unit,
            "largest gain_scale": self.gain_unit / GAIN_UNIT,
            "peak of demand_series": self.demand_unit,
            "max_power, under an energy_price": scenario.prices_energy and scenario.max_power,
            "market_states": scenario.market_states,
            "max_price": scenario.max_price,
            "day_slots": self.observes("time_of_day") and scenario.day_slots,
            "frame_slots": scenario.frame_slots,
            "revealed channel_kinds": shown_channels or None,
            "revealed demand_kinds": shown_demand or None,
        }
        """The settings that determine what each entry of an observation or an action means."""

    def observes(self, part: str) -> bool:
        return _length(self.observation[part]) > 0

    def observation_space(self) -> Box:
        low, high = self.observation_bounds
        return Box(low.copy(), high.copy())

    @functools.cached_property
    def observation_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.zeros(self.observation_size), np.ones(self.observation_size)
        low[self.observation["time_of_day"]] = -1
        largest = {
            "gain": max(GAIN_CAP / GAIN_UNIT, self.peak_gain / self.gain_unit),
            "backlog": math.log1p(self._buffer_size / BACKLOG_UNIT) / BACKLOG_LOG_UNIT,
            "collision_debt": math.log1p(DEBT_CAP) / DEBT_LOG_UNIT,
            "last_users": math.log1p(self._user_cap) / USERS_LOG_UNIT,
        }
        largest |= {"queued": largest["backlog"], "drop_debt": largest["collision_debt"]}
        for part, value in largest.items():
            high[self.observation[part]] = math.ceil(value * 1000) / 1000
        return low.astype(np.float32), high.astype(np.float32)

    def action_space(self) -> Box:
        return Box(-1, 1, (self.action_size,), np.float32)


layout_of = once_per_scenario(Layout)


def warn_of_other_meanings(scenarios: Sequence[Scenario]) -> None:
    """Warn if the same observation or action means different things in these scenarios."""
    meanings = [layout_of(scenario).meaning for scenario in scenarios]
    for name in meanings[0] if meanings else ():
        if any(meaning[name] != meanings[0][name] for meaning in meanings):
            warnings.warn(
                f"these environments differ in their {name}, so that the same observation or "
                "action means different things in them: a policy cannot tell them apart by that",
                stacklevel=3,
            )


def _peak(series: Series | None, otherwise: tuple[float, ...] = (0.0,)) -> float:
    """Return the largest value of a series, or of `otherwise` if there is no series.

    The maximum covers both parts, so an observation is scaled alike in training and evaluation.
    """
    return float(series.values.max()) if series else max(otherwise)


def _length(part: slice) -> int:
    return part.stop - part.start


def _slices(**lengths: int) -> tuple[dict[str, slice], int]:
    ends = list(accumulate(lengths.values()))
    return dict(zip(lengths, map(slice, [0, *ends], ends), strict=False)), ends[-1]
