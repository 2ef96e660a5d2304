"""Long-run limits, each of which allows a certain number of *events* per *occasion*.

A sensing channel may collide in the share η of all slots, and an area may let a share of its
admitted packets expire. Ratios, verdicts and multipliers all use one axis of limits: first the
channels, then every area if the scenario has deadlines, then the `extra_limits`, and last any
`delay_limit`, which counts as an extra limit.

An extra limit that is a number has slots as its occasions. If the limit is a function, the
occasions are what that function returns, and one event is allowed for each.
An area without a deadline has no events, and so a ratio of 0.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cvno_gym import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

JUDGED = ("expected_collision_ratio", "drop_ratio", "extra_ratio")
"""The ratios that the verdict rests on, one for each part of the axis of limits."""
BEYOND_A_SHIELD = ("drop_ratio", "extra_ratio")
"""The ratios that are still judged where a shield guarantees the collision limits."""
MULTIPLIER_NAMES = ("collision_prices", "drop_prices", "extra_prices")
"""The public names of the multipliers in the three parts of the axis of limits."""
_WITH_NOTHING_ALLOWED = 1e9


class LimitMultipliers(NamedTuple):
    """The multipliers of the collision and drop limits, as a policy's interface receives them."""

    collision: np.ndarray
    """Each sensing channel's multiplier: one row for a whole batch, or a row per observation."""
    drop: np.ndarray


class Limits:
    """All the limits of a scenario, along one axis: channels, then areas, then extra limits.

    The methods' `flows` are a step's `info` or sums of it over steps, with any leading axes.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.channels = scenario.sensing_channels
        self.areas = scenario.areas if scenario.has_deadlines else 0
        self.obeyed = self.channels + self.areas
        """The number of limits whose multipliers the solver acts on: all but the extra limits.

        An extra limit counts a user's function, which the solver cannot see into.
        """
        self.drops, self.extras = slice(self.channels, self.obeyed), slice(self.obeyed, None)
        drops = np.full(scenario.areas, scenario.drop_limits)[: self.areas]
        allowed = [most for _, most in (scenario.extra_limits or {}).values()]
        moves = [*map(callable, allowed)]
        extras = [1.0 if callable(most) else most for most in allowed]
        if scenario.delay_limit:
            moves.append(True)
            extras.append(1.0)
        self.shares = np.concatenate([scenario.limits, drops, extras])
        self._by_function = self.obeyed + np.flatnonzero(moves)
        self._timed = scenario.area_deadlines > 0

    def __len__(self) -> int:
        return len(self.shares)

    def events(self, flows: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return each limit's events: expected collisions, expired packets or extra uses.

        Expected collisions have the same mean as real ones, and less noise.
        """
        if self.areas:
            return joined(flows, ("expected_collisions", "expired", "extra_uses"))
        return joined(flows, ("expected_collisions", "extra_uses"))

    def occasions(self, flows: Mapping[str, np.ndarray], slots: int | np.ndarray) -> np.ndarray:
        admitted = flows["arrivals"]
        occasions = np.empty((*admitted.shape[:-1], len(self)))
        occasions[...] = slots
        if self.areas:
            occasions[..., self.drops] = admitted * self._timed
        if len(self._by_function):
            occasions[..., self._by_function] = flows["extra_allowed"]
        return occasions

    def ratios(self, events: np.ndarray, occasions: np.ndarray) -> np.ndarray:
        return ratios_of(events, occasions) / self.shares

    def ratios_by_seed(self, events: np.ndarray, occasions: np.ndarray) -> np.ndarray:
        """Return a row per seed, from which to take the pooled ratios and their intervals.

        Each seed's own ratio would let a seed that admits few packets count as much as the others.
        """
        usual = occasions.mean(0)
        allowed_more = self.shares * (occasions - usual)
        return self.ratios(events - self.ratios(events.mean(0), usual) * allowed_more, usual)

    def parts(self, values: np.ndarray, names: tuple[str, str, str]) -> dict[str, np.ndarray]:
        """Split `values` into the parts for collisions, drops and extra limits, under `names`.

        The parts for drops and for extra limits are left out where they are empty.
        """
        parts = (values[..., part] for part in (slice(self.channels), self.drops, self.extras))
        named = zip(names, parts, strict=True)
        return {name: part for name, part in named if part.shape[-1] or name == names[0]}

    def split_multipliers(self, multipliers: np.ndarray) -> LimitMultipliers:
        """Return the collision and drop multipliers, checked because users may write into them."""
        if not np.isfinite(multipliers).all():
            raise ValueError("collision_prices and drop_prices must hold finite numbers")
        return LimitMultipliers(multipliers[None, : self.channels], multipliers[self.drops])


def ratios_of(used: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return use ÷ allowance, in any unit. Where nothing is allowed, any use is far too much."""
    ratios = used / np.where(allowed > 0, allowed, 1.0)
    return np.where(allowed > 0, ratios, _WITH_NOTHING_ALLOWED * (used > 0))


def joined(parts: Mapping[str, np.ndarray], names: tuple[str, ...]) -> np.ndarray:
    """Join the named parts along the axis of limits, which undoes `Limits.parts`."""
    return np.concatenate([parts[name] for name in names if name in parts], -1)


def label_limits(panel: "Axes", scenario: Scenario) -> None:
    """Label a plot of ratios over the axis of limits."""
    panel.locator_params(axis="x", integer=True)
    panel.set(xlabel="sensing channel", ylabel="expected collisions ÷ η")
    limits, timed = Limits(scenario), np.flatnonzero(scenario.area_deadlines)
    names = {limits.channels + area: f"area {area}" for area in timed[:: len(timed) // 4 + 1]}
    names |= dict(enumerate(scenario.extra_limit_names, limits.obeyed))
    if names:
        shown = (tick for tick in panel.get_xticks() if 0 <= tick < limits.channels - 1)
        ticks = {int(tick): f"{tick:g}" for tick in shown} | names
        panel.set_xticks(list(ticks), list(ticks.values()), rotation=45 if len(names) > 1 else 0)
        panel.axvline(limits.channels - 0.5, color="grey", linewidth=0.8)
        panel.set(xlabel="sensing channel, then the other limits", ylabel="use ÷ limit")
