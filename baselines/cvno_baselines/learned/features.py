"""The features that the networks see: a summary of the slot, and a few numbers per channel.

Long runs reach values of the collision debt Z that training never shows. So the summary leaves Z
out. A channel's features include Z only within its collision risk, to which the direct network can
only respond by holding back.

Stored agents depend on these numbers: a change here needs a new `FORMAT_VERSION` in `storage.py`.
"""

import numpy as np

from cvno_baselines.learned.base_policy import BasePolicy
from cvno_baselines.solver.perception import Seen, empty_seen, perceive
from cvno_baselines.solver.revenue import believed_curve
from cvno_gym import Scenario
from cvno_gym.compiled.elementary import log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bool, Floats, Int, Ints, Singles, Struct
from cvno_gym.slot.demand import kind_curve
from cvno_gym.slot.layout import GAIN_UNIT, layout_of
from cvno_gym.slot.model import Model, model_of

PER_AREA = 7
"""The number of entries per area at the start of the summary. An area's first is its backlog."""
_PER_DEADLINE = 4
LOG_GAIN, RANK, AVAILABILITY, RISK = range(4)
PER_CHANNEL = 4
_WIDEST = 8.0  # of a standardised entry

DEBT_PRICE = 0.01
"""The share of q_max that each unit of Z adds to a collision's shadow price, to keep Z bounded."""


_PASSED_ON = ("time_of_day", "frame_slot", "demand", "posted_prices")
"""The parts of the observation that the summary holds as they are."""


def passed_on(scenario: Scenario) -> np.ndarray:
    """Return the indices of the observation's entries that the summary copies unchanged."""
    layout = layout_of(scenario)
    indices = np.arange(layout.observation_size)
    return np.concatenate([indices[layout.observation[part]] for part in _PASSED_ON])


def direct_amounts(scenario: Scenario) -> int:
    """Count the direct network's choices that are amounts: the prices, and any budget of power."""
    return scenario.areas + (1 if scenario.prices_energy else 0)


def summary_size(scenario: Scenario) -> int:
    size = PER_AREA * scenario.areas + 2 + len(passed_on(scenario))
    size += _PER_DEADLINE * int(np.count_nonzero(scenario.area_deadlines))
    if scenario.operators > 1:
        size += 2 * scenario.areas
    if scenario.demand_kinds:
        size += 3 * scenario.areas
    if scenario.channel_kinds:
        size += 2
    return size


class Describer(Struct):
    """The settings and the working space of `fill_features`."""

    seen: Seen
    copied: Ints
    summary_size: Int
    centre: Singles  # empty if the summary is not standardised
    spread: Singles
    with_channels: Bool


def new_describer(
    scenario: Scenario, base_policy: BasePolicy | None, with_channels: bool
) -> Describer:
    return Describer(
        seen=empty_seen(model_of(scenario)),
        copied=passed_on(scenario),
        summary_size=summary_size(scenario),
        centre=np.full(summary_size(scenario), base_policy.centre) if base_policy else (),
        spread=np.full(summary_size(scenario), base_policy.spread) if base_policy else (),
        with_channels=with_channels,
    )


@kernel
def summarize(model: Model, seen: Seen, observation: Singles, copied: Ints, out: Singles) -> None:
    """Describe the slot in a few numbers of about unit spread, however many channels there are.

    For each area: the backlog, its logarithm, the market, and the mean and mean square of the gain
    to be had in each band. Then the leasing price, its logarithm, the entries that are
    `copied`, and any deadlines, rivals and beliefs. The constants only centre and scale these for
    the paper's scenario.
    """
    sensing, per_scale = model.sensing_channels, GAIN_UNIT / model.gain_unit
    for area in range(model.areas):
        entries, backlog, gain = out[area * PER_AREA :], seen.backlog[area], seen.gain[area]
        entries[0] = min(backlog / 50, 8.0) - 1
        entries[1] = 2 * log(1 + backlog / 10) - 3
        entries[2] = 2 * observation[model.observation_at.market + area] - 1
        first = second = 0.0
        for channel in range(sensing):
            first += seen.idle_chance[channel] * gain[channel]
            second += seen.idle_chance[channel] * gain[channel] ** 2
        entries[3] = 6 * (first * per_scale / max(sensing, 1) - 0.75)
        entries[4] = 2 * (second * per_scale**2 / max(sensing, 1) - 1.2)
        first = second = 0.0
        for channel in range(model.leasing_channels):
            first += seen.offered[channel] * gain[sensing + channel]
            second += seen.offered[channel] * gain[sensing + channel] ** 2
        entries[5] = 3 * (first * per_scale / max(model.leasing_channels, 1) - 1.25)
        entries[6] = second * per_scale**2 / max(model.leasing_channels, 1) - 2
    entries, at = out[model.areas * PER_AREA :], model.observation_at
    entries[0] = 3 * observation[at.leasing_price] - 1.8
    entries[1] = log(0.05 + observation[int(at.leasing_price)]) + 0.5
    entries = entries[2:]
    for entry in range(len(copied)):
        entries[entry] = observation[copied[entry]]
    entries = entries[len(copied) :]
    for area in range(model.areas):
        if model.area_deadlines[area] > 0:
            entries[0] = min(seen.due[area] / 10, 8.0) - 0.5
            entries[1] = log(1 + seen.due[area] / 2) - 0.7
            entries[2] = min(seen.due_next[area] / 12, 8.0) - 1
            entries[3] = 3 * seen.refund[area] / model.max_price - 1
            entries = entries[_PER_DEADLINE:]
    if model.operators > 1:
        for area in range(model.areas):
            entries[0], entries[1] = 4 * seen.matched[area] - 1, seen.rival_lead[area]
            entries = entries[2:]
    if len(model.choke_prices):
        _summarize_demand_beliefs(model, seen, entries)
        entries = entries[3 * model.areas :]
    if len(model.kind_idle_shares):
        _summarize_channel_beliefs(model, seen, entries)


@separate(Describer, lambda describer: len(describer.seen.model.choke_prices))
def _summarize_demand_beliefs(model: Model, seen: Seen, out: Singles) -> None:
    """Write three features of the believed demand for each area into `out`.

    They are the mean price w at which demand ends, and the logarithm of the demand at two prices,
    relative to the mean demand of all kinds at the price 0.
    """
    chokes, top, usual = model.choke_prices, 0.0, 1e-300
    for kind in range(len(chokes)):
        top, usual = max(top, chokes[kind]), usual + kind_curve(model, kind, 0.0) / len(chokes)
    for area in range(model.areas):
        belief, choke = seen.demand_belief[area], 0.0
        for kind in range(len(chokes)):
            choke += belief[kind] * chokes[kind]
        out[3 * area] = 8 * (choke / top - 0.85)
        out[3 * area + 1] = 1.5 * log(0.01 + believed_curve(model, belief, 0.3 * top) / usual) + 1.5
        out[3 * area + 2] = log(0.002 + believed_curve(model, belief, 0.55 * top) / usual) + 2.3


@separate(Describer, lambda describer: len(describer.seen.model.kind_idle_shares))
def _summarize_channel_beliefs(model: Model, seen: Seen, out: Singles) -> None:
    """Write the sensing channels' mean idle chance p, and their mean p(1 − p), into `out`."""
    idle = unsure = 0.0
    for chance in seen.idle_chance:
        idle, unsure = idle + chance, unsure + chance * (1 - chance)
    out[0] = 10 * (idle / max(model.sensing_channels, 1) - 0.5)
    out[1] = 25 * (unsure / max(model.sensing_channels, 1) - 0.15)


@separate(Describer, lambda describer: describer.with_channels)
def describe_channels(model: Model, seen: Seen, collision_prices: Floats, out: Singles) -> None:
    """Write each channel's log gain, rank, availability and collision risk into `out`.

    Each of the four has an entry per channel. With several areas, a channel's gain is the largest
    over the areas, after each is weighted by the area's backlog.
    """
    count, sensing, longest = model.channels, model.sensing_channels, 0.0
    log_gain, rank = out[LOG_GAIN * count :][:count], out[RANK * count :]
    availability, risk = out[AVAILABILITY * count :], out[RISK * count :]
    for area in range(model.areas):
        longest = max(longest, seen.backlog[area])
    for area in range(model.areas):
        scale = GAIN_UNIT / model.gain_unit * (1 + seen.backlog[area]) / (1 + longest)
        for channel in range(len(log_gain)):
            so_far = log_gain[channel] if area else -5.0
            log_gain[channel] = max(so_far, log(scale * seen.gain[area, channel]))
    _rank(log_gain[:sensing], rank)
    _rank(log_gain[sensing:], rank[sensing:])
    for channel in range(sensing):
        idle = seen.idle_chance[channel]
        price = (
            collision_prices[channel] / model.max_price + DEBT_PRICE * seen.collision_debt[channel]
        )
        availability[channel], risk[channel] = 2 * (idle - 0.6), 5 * price * (1 - idle)
    for channel in range(model.leasing_channels):
        availability[sensing + channel] = seen.offered[channel] - 1.0
        risk[sensing + channel] = 0.0


@kernel
def _rank(gains: Singles, out: Singles) -> None:
    for channel in range(len(gains)):
        better = 0
        for other in range(len(gains)):
            better += gains[other] > gains[channel]
        out[channel] = 0.8 - better / 10


@kernel
def fill_features(
    describer: Describer, collision_prices: np.ndarray, observations: np.ndarray, out: np.ndarray
) -> None:
    """Write into each row of `out` an observation's summary, and then any channels' features.

    `collision_prices` holds the multipliers: one row for the batch, or a row per observation.
    """
    seen, model, centre = describer.seen, describer.seen.model, describer.centre
    for row in range(len(observations)):
        features = out[row]
        perceive(model, observations[row], seen)
        summarize(model, seen, observations[row], describer.copied, features)
        for entry in range(len(centre)):
            standard = (features[entry] - centre[entry]) / describer.spread[entry]
            features[entry] = min(max(standard, -_WIDEST), _WIDEST)
        if describer.with_channels:
            prices = collision_prices[row % len(collision_prices)]
            describe_channels(model, seen, prices, features[describer.summary_size :])
