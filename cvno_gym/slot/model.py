"""`Model`: a scenario in the form that kernels read."""

from collections.abc import Sequence

import numpy as np

from cvno_gym.compiled.struct import Bool, Bools2D, Float, Floats, Floats2D, Int, Ints, Struct
from cvno_gym.scenario import (
    GAIN_CAP,
    RECORDING_FIELDS,
    Scenario,
    has_slot_functions,
    series_of,
)
from cvno_gym.series import Series
from cvno_gym.slot.derived import once_per_scenario
from cvno_gym.slot.layout import ActionStarts, ObservationStarts, layout_of

SMALLEST_GAIN = 1e-12  # Water-filling divides by the gain.


class Replay(Struct):
    """The rows of a series that episodes replay. There are no rows if there is no series."""

    rows: Floats2D
    slots_per_row: Int


class Model(Struct):
    """The constants of a scenario. Fields that `Scenario` has too mean the same here."""

    sensing_channels: Int
    leasing_channels: Int
    channels: Int
    areas: Int
    operators: Int
    price_spread: Float

    markov: Bool
    idle_chances: Floats2D  # (previous state, sensing channel)
    idle_shares: Floats
    limits: Floats
    trace: Bools2D  # (slot, channel); no rows without a trace

    hidden: Bool
    reveal: Bool
    channels_have_kinds: Bool  # false with a trace, where the kinds are only assumed
    kind_chances: Floats2D  # (previous state, kind of channel)
    kind_idle_shares: Floats
    channel_change_probability: Float
    demand_factors: Floats  # the size s, per kind of demand
    choke_prices: Floats  # the price w at which nobody comes, per kind of demand
    demand_change_probability: Float

    sensing_costs: Floats
    false_alarm: Floats
    missed_detection: Floats

    leasing_prices: Floats
    leasing_price_cumulative: Floats
    leasing_price_persistence: Float
    leasing_price_series: Replay
    offer_chances: Floats
    offers_vary: Bool

    gain_scales: Floats2D  # (area, channel)
    gain_cap: Floats2D
    fading: Floats  # the `values` of a `gain_distribution` as gain ÷ σ, or empty for Rayleigh's law
    fading_is_interpolated: Bool
    gain_correlation: Float
    gain_series: Replay
    frame_slots: Int
    max_power: Float
    prices_energy: Bool
    price_of_energy: Float  # 0 without an `energy_price`

    market_states: Floats
    market_cumulative: Floats
    max_price: Float
    demand_scale: Float
    table_prices: Floats  # empty for the paper's demand curve
    table_rates: Floats2D  # (market state, price)
    demand_series: Replay
    usual_demand: Floats  # per area, the mean of the demand series' training part, or else 1
    day_slots: Int
    day_amplitude: Float
    user_cap: Int

    smallest_file: Ints
    largest_file: Ints
    application_cumulative: Floats
    mean_file_size: Float
    buffer_size: Float

    has_series: Bool
    has_deadlines: Bool
    area_deadlines: Ints
    area_drop_limits: Floats

    longest_queue: Bool
    two_stage: Bool
    observe_last_decision: Bool
    slots_per_collision: Floats  # 1/η
    most_delay: Float  # the `delay_limit`, or 0 without one
    keeps_slots: Bool  # whether `Played` is written, for `observe_last_decision` or for extras

    observation_size: Int
    observation_at: ObservationStarts
    action_at: ActionStarts
    gain_unit: Float
    leasing_price_unit: Float
    market_unit: Float
    demand_unit: Float


def probabilities(given: Sequence[float] | None, outcomes: Sequence[object]) -> np.ndarray:
    """Return the `given` probabilities, adding up to exactly 1, or equal ones for `None`."""
    weights = np.ones(len(outcomes)) if given is None else np.array(given)
    return weights / weights.sum()


@once_per_scenario
def model_of(scenario: Scenario) -> Model:
    s, layout, law = scenario, layout_of(scenario), scenario.gain_distribution
    copied = (name for name in Model._kinds if name not in RECORDING_FIELDS and hasattr(s, name))
    usual_demand = s.demand_series._rows("train").mean(0) if s.demand_series else 1.0
    return Model(
        **{name: getattr(s, name) for name in copied},
        demand_series=_replay(s.demand_series),
        usual_demand=np.full(s.areas, usual_demand).clip(1e-300),
        leasing_price_series=_replay(s.leasing_price_series),
        gain_series=_replay(s.gain_series, SMALLEST_GAIN),
        has_series=bool(series_of(s)),
        demand_unit=layout.demand_unit,
        trace=np.zeros((0, 0)) if s.trace is None else s.trace.replayed,
        channels_have_kinds=s.channel_kinds is not None and s.trace is None,
        kind_chances=s._kind_chances,
        kind_idle_shares=s._kind_idle_shares,
        demand_factors=[factor for factor, _ in s.demand_kinds or ()],
        choke_prices=[price for _, price in s.demand_kinds or ()],
        false_alarm=np.full(s.technologies, s.false_alarm_probabilities),
        missed_detection=np.full(s.technologies, s.missed_detection_probabilities),
        leasing_price_cumulative=_cumulative(s.leasing_price_probabilities, s.leasing_prices),
        offer_chances=np.full(s.leasing_channels, s.leasing_availability),
        offers_vary=layout.observes("offered"),
        gain_cap=np.maximum(GAIN_CAP * s.gain_scales, layout.peak_gain),
        fading=law.values / law.scale if law else [],
        fading_is_interpolated=law is not None and law.interpolated,
        market_cumulative=_cumulative(s.market_probabilities, s.market_states),
        table_prices=s._demand_curve[0],
        table_rates=s._demand_curve[1],
        smallest_file=[smallest for smallest, _ in s.file_sizes],
        largest_file=[largest for _, largest in s.file_sizes],
        application_cumulative=_cumulative(s.application_probabilities, s.file_sizes),
        area_drop_limits=np.full(s.areas, s.drop_limits),
        price_of_energy=s.energy_price or 0.0,
        longest_queue=s.allocator == "longest_queue",
        slots_per_collision=1 / s.limits,
        most_delay=s.delay_limit or 0.0,
        keeps_slots=has_slot_functions(s) or s.observe_last_decision,
        observation_size=layout.observation_size,
        observation_at=ObservationStarts(**_starts(layout.observation)),
        action_at=ActionStarts(**_starts(layout.action)),
        gain_unit=layout.gain_unit,
        leasing_price_unit=layout.leasing_price_unit,
        market_unit=layout.market_unit,
    )


def _replay(series: Series | None, least: float = 0.0) -> Replay:
    if series is None:
        return Replay(rows=np.zeros((0, 1)), slots_per_row=1)
    return Replay(rows=np.maximum(series.replayed, least), slots_per_row=series.slots_per_row)


def _cumulative(given: Sequence[float] | None, outcomes: Sequence[object]) -> np.ndarray:
    return probabilities(given, outcomes).cumsum()


def _starts(parts: dict[str, slice]) -> dict[str, int]:
    return {name: part.start for name, part in parts.items()}
