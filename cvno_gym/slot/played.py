"""The record of the last slot, for user-defined costs and limits and `observe_last_decision`."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bools, Float, Floats, Int, Struct
from cvno_gym.extras import ONE_CALL_AT_A_TIME, SlotFunction, Slots
from cvno_gym.guards.checks import extremes
from cvno_gym.scenario import Scenario, allowances_of
from cvno_gym.slot.allocation import Links
from cvno_gym.slot.decision import Decision
from cvno_gym.slot.model import Model
from cvno_gym.slot.outcome import Outcome

_PARTS = [field.name for field in dataclasses.fields(Slots)]


class Played(Struct):
    """The record of a played slot, with the fields of `Slots`, in the form that kernels write."""

    price: Floats
    technology: Int
    sensed: Bools
    leased: Bools
    sensed_before: Bools
    leased_before: Bools
    power: Floats
    arrivals: Floats
    served: Floats
    backlog: Floats
    leasing_price: Float
    rate: Floats

    def slots(self, rows: slice | np.ndarray) -> Slots:
        """Return these rows in the form that users' functions get."""
        parts = {name: getattr(self, name)[rows] for name in _PARTS}
        for part in parts.values():
            part.flags.writeable = False
        return Slots(**parts)

    @functools.cached_property
    def all_slots(self) -> Slots:
        """A view of all rows, which always shows the latest slots."""
        return self.slots(slice(None))


def empty_played(model: Model, rows: int) -> Played:
    return Played.zeros(
        rows if model.keeps_slots else 0,
        model.areas,
        **dict.fromkeys(("sensed", "sensed_before"), model.sensing_channels),
        **dict.fromkeys(("leased", "leased_before"), model.leasing_channels),
        power=model.channels,
    )


def extra_amounts(
    scenario: Scenario, played: Played, rows: slice | np.ndarray | None
) -> dict[str, np.ndarray]:
    """Call the extra costs and limits on these rows, or on all for `None`.

    Return the results by `Outcome` field, for those fields that have a function.
    """
    slots, found = played.all_slots if rows is None else played.slots(rows), {}
    if costs := scenario.extra_costs:
        found["extra_costs"] = _amounts("extra_costs", costs, slots)
    if limits := scenario.extra_limits:
        uses = {name: use for name, (use, _) in limits.items()}
        found["extra_uses"] = _amounts("extra_limits", uses, slots)
        if allowances := allowances_of(scenario):
            found["extra_allowed"] = _amounts("extra_limits", allowances, slots)
    return found


def _amounts(field: str, functions: Mapping[str, SlotFunction], slots: Slots) -> np.ndarray:
    """Call each function on the slots, and return the results as one column per function.

    If a function raises or returns invalid numbers, the error names it and its scenario `field`.
    """
    columns = np.empty((len(slots.technology), len(functions)))
    for index, (name, function) in enumerate(functions.items()):
        try:
            with ONE_CALL_AT_A_TIME:
                result = np.asarray(function(slots))
        except Exception as error:
            raise _fault(field, name, f"raised {type(error).__name__}: {error}") from error
        if result.shape != slots.technology.shape or result.dtype.kind not in "fiub":
            raise _fault(
                field,
                name,
                f"must return one number per slot, in the shape {slots.technology.shape}, "
                f"not {result.dtype} in the shape {result.shape}",
            )
        for value in extremes(result):
            if not 0 <= value < np.inf:
                raise _fault(field, name, f"must return finite numbers from 0, not {value:g}")
        columns[:, index] = result
    return columns


def _fault(field: str, name: str, what: str) -> ValueError:
    return ValueError(f"the function {name!r} of {field} {what}")


@separate(Model, lambda model: model.keeps_slots)
def keep_slot(
    decision: Decision, links: Links, outcome: Outcome, sensed: Bools, leased: Bools, to: Played
) -> None:
    """Record the slot just played in `to`. `sensed` and `leased` are the previous slot's flags."""
    to.technology, to.leasing_price = decision.technology, outcome.leasing_price
    for channel in range(len(sensed)):
        to.sensed_before[channel], to.sensed[channel] = sensed[channel], decision.sense[channel]
    for channel in range(len(leased)):
        to.leased_before[channel], to.leased[channel] = leased[channel], decision.lease[channel]
    for channel in range(len(to.power)):
        to.power[channel] = 0.0
    for link in range(links.count):
        to.power[links.channel[link]] = links.power[link]
    for area in range(len(to.price)):
        to.price[area], to.arrivals[area] = outcome.price[area], outcome.arrivals[area]
        to.served[area], to.backlog[area] = outcome.served[area], outcome.backlog[area]
        to.rate[area] = outcome.rate[area]


@separate(Model, lambda model: model.keeps_slots)
def forget_slot(played: Played) -> None:
    """Clear the sensed and leased flags, since no slot comes before an episode's first."""
    for channel in range(len(played.sensed)):
        played.sensed[channel] = False
    for channel in range(len(played.leased)):
        played.leased[channel] = False
