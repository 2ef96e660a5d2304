"""Decode observations into physical values, and encode named decisions as actions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cvno_gym.guards.checks import NON_NEGATIVE, PROBABILITY, Range, number_array
from cvno_gym.presets import ScenarioSource, scenario_of
from cvno_gym.scenario import Scenario
from cvno_gym.slot.layout import (
    BACKLOG_LOG_UNIT,
    BACKLOG_UNIT,
    DEBT_LOG_UNIT,
    USERS_LOG_UNIT,
    layout_of,
)


@dataclass(frozen=True)
class Observation:
    """An observation in physical units. A batch adds a first axis to every field.

    Fields that the scenario does not have are `None`.
    """

    market: np.ndarray
    """The market's state M, per area."""
    market_index: np.ndarray
    """The index of each area's market state in `Scenario.market_states`."""
    leasing_price: np.ndarray
    """This slot's price per leased channel."""
    gain: np.ndarray
    """The gains h, of shape (areas, channels), with the sensing channels first."""
    backlog: np.ndarray
    """The backlog Q in packets, per area."""
    collision_debt: np.ndarray
    """The virtual queue Z of each sensing channel's collision limit, up to 10⁹."""
    idle_chance: np.ndarray
    """The probability that each sensing channel is idle, given any observed last state and kind."""
    offered: np.ndarray
    """Which leasing channels are on offer."""
    was_idle: np.ndarray | None = None
    """Whether each sensing channel was idle in the last slot, where that is observed."""
    time_of_day: np.ndarray | None = None
    """The time within the daily cycle of demand, in slots."""
    frame_slot: np.ndarray | None = None
    """How many slots of the current frame have passed."""
    phase: np.ndarray | None = None
    """In two stages, 0 before sensing and 1 after. At 0, the first step's fields are zeros."""
    price: np.ndarray | None = None
    """In two stages, the price that the first step posted."""
    technology: np.ndarray | None = None
    """In two stages, the sensing technology that the first step chose."""
    sense: np.ndarray | None = None
    """In two stages, the channels that the first step sensed."""
    lease: np.ndarray | None = None
    """In two stages, the channels that the first step leased."""
    found_idle: np.ndarray | None = None
    """In two stages, the channels that the first step's sensing reported idle."""
    last_technology: np.ndarray | None = None
    """With hidden kinds, the last slot's sensing technology, or −1 in an episode's first slot."""
    last_sensed: np.ndarray | None = None
    """With hidden kinds, the channels that the last slot sensed."""
    last_found_idle: np.ndarray | None = None
    """With hidden kinds, the channels that the last slot's sensing reported idle."""
    last_collided: np.ndarray | None = None
    """With hidden kinds, the busy channels that the last slot's sensing reported idle."""
    last_price: np.ndarray | None = None
    """With hidden kinds, the last slot's price in each area."""
    last_users: np.ndarray | None = None
    """With hidden kinds, how many users came to each area in the last slot, admitted or not."""
    channel_kind: np.ndarray | None = None
    """With `reveal`, each sensing channel's index in `Scenario.channel_kinds`."""
    demand_kind: np.ndarray | None = None
    """With `reveal`, each area's index in `Scenario.demand_kinds`."""
    queued: np.ndarray | None = None
    """With deadlines, the queued packets of each age, newest first: (areas, longest deadline).

    An area without a deadline has 0 in `queued`, `paid`, `due` and `drop_debt`.
    """
    paid: np.ndarray | None = None
    """With deadlines, the price paid by the queued packets of each age, or 0 if there are none."""
    due: np.ndarray | None = None
    """With deadlines, each area's packets that expire unless this slot serves them."""
    drop_debt: np.ndarray | None = None
    """With deadlines, the virtual queue Y of each area's drop limit, up to 10⁹."""
    sensed_before: np.ndarray | None = None
    """With `observe_last_decision`, the channels that the last slot sensed."""
    leased_before: np.ndarray | None = None
    """With `observe_last_decision`, the channels that the last slot leased."""
    demand: np.ndarray | None = None
    """The value of the `demand_series`, per area."""
    posted_prices: np.ndarray | None = None
    """With rivals, the last slot's prices, of shape (operators, areas), this operator's first."""
    power_budget: np.ndarray | None = None
    """In two stages with a price on energy, the power that the first step has allowed."""


def decode_observation(env: ScenarioSource, observation: ArrayLike) -> Observation:
    """Undo the scaling of one observation, or of a batch, for an environment or a `Scenario`."""
    scenario = scenario_of(env)
    layout = layout_of(scenario)
    flat = checked_observation(scenario, observation).astype(np.float64)
    batch = flat.shape[:-1]
    part = {name: flat[..., where] for name, where in layout.observation.items()}
    fields = {"offered": np.ones((*batch, scenario.leasing_channels), bool)}
    if layout.observes("offered"):
        fields["offered"] = part["offered"] > 0.5
    if scenario.markov or layout.observes("was_idle"):
        fields["was_idle"] = part["was_idle"] > 0.5
    if layout.observes("time_of_day"):
        turns = np.arctan2(part["time_of_day"][..., 0], part["time_of_day"][..., 1]) / (2 * np.pi)
        fields["time_of_day"] = _whole(turns * scenario.day_slots) % scenario.day_slots
    if layout.observes("frame_slot"):
        fields["frame_slot"] = _whole(part["frame_slot"][..., 0] * scenario.frame_slots)
    if scenario.demand_series:
        fields["demand"] = part["demand"] * layout.demand_unit
    if scenario.operators > 1:
        posted = part["posted_prices"].reshape(*batch, scenario.operators, scenario.areas)
        fields["posted_prices"] = posted * scenario.max_price
    if scenario.two_stage:
        fields |= {name: part[name] > 0.5 for name in ("sense", "lease", "found_idle")}
        fields["phase"] = _whole(part["phase"][..., 0])
        fields["price"] = part["price"] * scenario.max_price
        fields["technology"] = part["technology"].argmax(-1)
    if layout.observes("power_budget"):
        fields["power_budget"] = part["power_budget"][..., 0] * scenario.max_power
    if scenario.observe_last_decision:
        fields |= {name: part[name] > 0.5 for name in ("sensed_before", "leased_before")}
    if scenario.hidden:
        fields |= _feedback(scenario, part)
    if scenario.has_deadlines:
        fields |= _deadlines(scenario, part)
    for name in ("channel_kind", "demand_kind"):
        if layout.observes(name):
            fields[name] = _whole(part[name] * (len(getattr(scenario, f"{name}s")) - 1))
    chances = scenario.idle_chances
    if "channel_kind" in fields:
        chances = scenario._kind_chances[:, fields["channel_kind"]]
    market_index = _whole(part["market"] * layout.market_unit)
    was_idle = fields.get("was_idle", np.zeros((*batch, scenario.sensing_channels), bool))
    return Observation(
        market=np.take(scenario.market_states, market_index),
        market_index=market_index,
        leasing_price=part["leasing_price"][..., 0] * layout.leasing_price_unit,
        gain=part["gain"].reshape(*batch, scenario.areas, scenario.channels) * layout.gain_unit,
        backlog=_packets(part["backlog"]),
        collision_debt=np.expm1(part["collision_debt"] * DEBT_LOG_UNIT),
        idle_chance=np.where(was_idle, *chances[::-1]),
        **fields,
    )


def encode_action(
    env: ScenarioSource,
    *,
    price: ArrayLike | None = None,
    technology: ArrayLike = 0,
    sense: ArrayLike = False,
    lease: ArrayLike = False,
    power: ArrayLike | None = None,
    area: ArrayLike | None = None,
    power_budget: ArrayLike | None = None,
) -> np.ndarray:
    """Build an action for an environment or a `Scenario`. A first axis on any part makes a batch.

    Args:
        price: The price q, for all areas or for each. By default q_max, at which nobody comes.
        technology: An index into the scenario's sensing costs.
        sense: One flag per sensing channel.
        lease: One flag per leasing channel.
        power: Two-stage only: per channel, the proportions in which the usable channels divide
            P_max. By default equal.
        area: Two-stage only: per channel, the area that it serves. By default the first.
        power_budget: With an `energy_price`: the power that the slot may spend. By default P_max.
            In two stages, the lower of the two steps' budgets holds.
    """
    scenario = scenario_of(env)
    layout, channels = layout_of(scenario), scenario.channels
    if not scenario.two_stage and (power is not None or area is not None):
        raise ValueError("power and area belong to the two-stage environment")
    if not scenario.prices_energy and power_budget is not None:
        raise ValueError("power_budget needs a scenario with an energy_price, which may be 0")
    batch = np.broadcast_shapes(
        np.shape(technology),
        np.shape(0 if power_budget is None else power_budget),
        *(np.shape(part)[:-1] for part in (price, sense, lease, power, area) if part is not None),
    )

    def read(name: str, value: object, default: float, length: int, allowed: Range) -> np.ndarray:
        return number_array(name, default if value is None else value, (*batch, length), allowed)

    top = scenario.max_price
    shares = {
        "price": read("price", price, top, scenario.areas, Range(0, top)) / top,
        "technology": _one_hot("technology", technology, batch, scenario.technologies),
        "sense": read("sense", sense, 0, scenario.sensing_channels, PROBABILITY),
        "lease": read("lease", lease, 0, scenario.leasing_channels, PROBABILITY),
    }
    if scenario.prices_energy:
        most = scenario.max_power
        budget = most if power_budget is None else power_budget
        shares["power_budget"] = (
            number_array("power_budget", budget, batch, Range(0, most))[..., None] / most
        )
    if scenario.two_stage:
        powers = read("power", power, 1, channels, NON_NEGATIVE)
        shares["power"] = powers / powers.max(-1, keepdims=True, initial=1e-300)
        served = _one_hot("area", 0 if area is None else area, (*batch, channels), scenario.areas)
        if scenario.areas > 1:
            shares["area"] = served.reshape(*batch, -1)
    # A part of the layout that `shares` lacks raises a KeyError, so no part is ever left unset.
    parts = [shares[name] for name, where in layout.action.items() if where.stop > where.start]
    return (2 * np.concatenate(parts, -1) - 1).astype(np.float32, order="C")


def checked_observation(scenario: Scenario, observation: ArrayLike) -> np.ndarray:
    """Return an observation or a batch as an array, or raise if its shape is not the scenario's."""
    array, size = np.asarray(observation), layout_of(scenario).observation_size
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise ValueError(
            f"an observation of this scenario has the shape ({size},), or (n, {size}) in a batch, "
            f"not {array.shape}"
        )
    return array


def _feedback(scenario: Scenario, part: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    used = part["last_technology"]
    return {
        "last_technology": np.where(used.any(-1), used.argmax(-1), -1),
        **{name: part[name] > 0.5 for name in ("last_sensed", "last_found_idle", "last_collided")},
        "last_price": part["last_price"] * scenario.max_price,
        "last_users": _whole(np.expm1(part["last_users"] * USERS_LOG_UNIT)),
    }


def _deadlines(scenario: Scenario, part: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    deadlines, batch = scenario.area_deadlines, part["queued"].shape[:-1]
    shown = np.arange(deadlines.max()) < deadlines[:, None]
    (queued, paid), debt = np.zeros((2, *batch, *shown.shape)), np.zeros((*batch, scenario.areas))
    queued[..., shown] = _packets(part["queued"])
    paid[..., shown] = part["paid"] * scenario.max_price
    debt[..., deadlines > 0] = np.expm1(part["drop_debt"] * DEBT_LOG_UNIT)
    due = queued[..., np.arange(scenario.areas), deadlines - 1]
    return {"queued": queued, "paid": paid, "due": due, "drop_debt": debt}


def _packets(scaled: np.ndarray) -> np.ndarray:
    return np.expm1(scaled * BACKLOG_LOG_UNIT) * BACKLOG_UNIT


def _whole(values: np.ndarray) -> np.ndarray:
    return np.rint(values).astype(np.int64)


def _one_hot(name: str, index: ArrayLike, shape: tuple[int, ...], count: int) -> np.ndarray:
    indices = number_array(name, index, shape, Range(0, count - 1))
    if (indices % 1).any():
        raise ValueError(f"{name} must be a whole number in [0, {count - 1}], not {index!r}")
    return indices[..., None] == np.arange(count)
