"""Decode observations into physical values, and encode named decisions as actions."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cvno_gym.engine.decoder import decoder_of
from cvno_gym.engine.encoder import encoder_of
from cvno_gym.presets import ScenarioSource, scenario_of
from cvno_gym.scenario import Scenario
from cvno_gym.slot.layout import layout_of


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


_NO_FIELDS = dict.fromkeys(field.name for field in dataclasses.fields(Observation))


def decode_observation(env: ScenarioSource, observation: ArrayLike) -> Observation:
    """Undo the scaling of one observation, or of a batch, for an environment or a `Scenario`."""
    scenario = scenario_of(env)
    fields = decoder_of(scenario).fields(checked_observation(scenario, observation))
    seen = object.__new__(Observation)  # A frozen dataclass takes longer to make than all the rest.
    object.__setattr__(seen, "__dict__", _NO_FIELDS | fields)
    return seen


def encode_action(
    env: ScenarioSource,
    *,
    price: ArrayLike | None = None,
    technology: ArrayLike | None = None,
    sense: ArrayLike | None = None,
    lease: ArrayLike | None = None,
    power: ArrayLike | None = None,
    area: ArrayLike | None = None,
    power_budget: ArrayLike | None = None,
) -> np.ndarray:
    """Build an action for an environment or a `Scenario`. A first axis on any part makes a batch.

    Args:
        price: The price q, for all areas or for each. By default q_max, at which nobody comes.
        technology: An index into the scenario's sensing costs. By default the first.
        sense: One flag per sensing channel. By default none is sensed.
        lease: One flag per leasing channel. By default none is leased.
        power: Two-stage only: per channel, the proportions in which the usable channels divide
            P_max. By default equal.
        area: Two-stage only: per channel, the area that it serves. By default the first.
        power_budget: With an `energy_price`: the power that the slot may spend. By default P_max.
            In two stages, the lower of the two steps' budgets holds.
    """
    scenario = scenario_of(env)
    if not scenario.two_stage and (power is not None or area is not None):
        raise ValueError("power and area belong to the two-stage environment")
    if power_budget is not None and not scenario.prices_energy:
        raise ValueError("power_budget needs a scenario with an energy_price, which may be 0")
    encoder, parts = encoder_of(scenario), {}
    if price is not None:
        parts["price"] = encoder.scaled("price", price, encoder.prices)
    if technology is not None:
        parts["technology"] = encoder.one_hot("technology", technology, scenario.technologies)
    if sense is not None:
        parts["sense"] = encoder.flags("sense", sense)
    if lease is not None:
        parts["lease"] = encoder.flags("lease", lease)
    if power is not None:
        parts["power"] = encoder.proportions("power", power)
    if area is not None:
        parts["area"] = encoder.areas(area)
    if power_budget is not None:
        budget = encoder.scaled("power_budget", power_budget, encoder.budgets)
        parts["power_budget"] = np.asarray(budget)[..., None]
    return encoder.action(parts)


def checked_observation(scenario: Scenario, observation: ArrayLike) -> np.ndarray:
    """Return an observation or a batch as an array, or raise if its shape is not the scenario's."""
    array, size = np.asarray(observation), layout_of(scenario).observation_size
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise ValueError(
            f"an observation of this scenario has the shape ({size},), or (n, {size}) in a batch, "
            f"not {array.shape}"
        )
    return array
