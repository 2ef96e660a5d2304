"""`Frame`: what the view shows of one slot, and the `Recorder` that takes it from a simulator."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.stats import binom

from cvno_gym.engine.simulator import Simulator
from cvno_gym.scenario import Scenario
from cvno_gym.view.digits import rounded, tick

HISTORY_SLOTS = 50
SIGNIFICANCE = 0.01
"""The chance of showing any limit as breached when every channel is exactly at its limit."""


class Use(IntEnum):
    """What became of a channel in a slot, from the least to the most remarkable."""

    UNUSED = 0
    SENSED_BUSY = 1
    SENSED_IDLE = 2
    LEASED = 3
    COLLISION = 4

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Frame:
    """The slot just played, and the episode so far. The sensing channels come first."""

    scenario: Scenario
    slots: int
    """How many slots are complete."""
    pending: bool
    """Whether a two-stage slot has been sensed, and still waits for its power."""

    use: np.ndarray
    """A `Use` per channel."""
    power: np.ndarray
    """The power P of each channel."""
    area: np.ndarray
    """The area that each channel serves, where it has power."""

    backlog: np.ndarray
    """The backlog Q, of shape (recent slots, areas), the newest last."""
    price: np.ndarray
    """The price q, of shape (recent slots, areas), including the posted price of a pending slot."""
    profit: np.ndarray
    """The profit R, of shape (recent slots,)."""
    peak_power: np.ndarray
    """The highest power of any channel, of shape (recent slots,)."""

    total_profit: float
    collisions: np.ndarray
    """The collisions so far in the episode, per sensing channel."""
    admitted: np.ndarray
    """The packets admitted so far in the episode, including the starting backlog, per area."""
    expired: np.ndarray
    """The packets that have expired at their deadline so far in the episode, per area."""

    busy: np.ndarray | None = None
    """Which sensing channels were truly busy, if their kinds are hidden. No agent sees this."""
    demand: np.ndarray | None = None
    """Each area's true kind of demand, as (size s, highest price w), if demand is hidden."""

    @property
    def title(self) -> str:
        if self.pending:
            return f"Slot {self.slots + 1:,}: sensed, awaiting power"
        return f"Slot {self.slots:,}" if self.slots else "Before the first slot"

    @property
    def demand_labels(self) -> list[str]:
        return [] if self.demand is None else [f"s={s:.3g} w={w:.3g}" for s, w in self.demand]

    @property
    def drop_labels(self) -> list[str]:
        """A line on the drops of each area with a deadline, sorted by drop ratio, highest first."""
        limits = np.full(self.scenario.areas, self.scenario.drop_limits)
        shares = self.expired / np.maximum(self.admitted, 1)
        return [
            f"area {area}: {self.expired[area]:,.0f} of {self.admitted[area]:,.0f} packets "
            f"({shares[area]:.1%}, limit {100 * limits[area]:g}%)"
            for area in np.argsort(-shares / limits, kind="stable")
            if self.scenario.area_deadlines[area]
        ]

    @property
    def power_summary(self) -> str:
        spent, price = self.power.sum(), self.scenario.energy_price
        summary = f"{rounded(spent)} of {tick(self.scenario.max_power)} in use"
        return summary if price is None else f"{summary}, which costs {rounded(price * spent)}"

    @property
    def mean_profit(self) -> float:
        return self.total_profit / max(self.slots, 1)

    @property
    def budget_used(self) -> np.ndarray:
        """Collisions ÷ (η·slots), per sensing channel. The limit (12) caps its long run at 1."""
        return self.collisions / max(self.slots, 1) / self.scenario.limits

    @cached_property
    def budget_by_chance(self) -> np.ndarray:
        """The highest `budget_used` that chance explains, for a channel exactly at its limit.

        The bound is that of a one-sided binomial test, with Bonferroni's correction for the number
        of channels.
        """
        limits, slots = self.scenario.limits, max(self.slots, 1)
        return binom.isf(SIGNIFICANCE / max(len(limits), 1), slots, limits) / slots / limits

    @property
    def breached(self) -> np.ndarray:
        return self.budget_used > np.maximum(self.budget_by_chance, 1)

    @property
    def budget_summary(self) -> str:
        used = self.budget_used
        if not len(used):
            return "no sensing channels"
        count = f"{self.breached.sum()} of {len(used)} over the limit beyond chance"
        return f"{count}; mean {used.mean():,.2f}x, worst {used.max():,.2f}x"


class Recorder:
    """Keeps the `Frame` of one operator up to date, from the reset of an episode onwards.

    The simulator has a single environment, and `row` selects the operator.
    """

    def __init__(self, simulator: Simulator, row: int = 0) -> None:
        self._simulator, self._row = simulator, row
        scenario = simulator.scenario
        self._coming = self._truth()
        self.frame = Frame(
            scenario,
            slots=0,
            pending=False,
            use=np.full(scenario.channels, Use.UNUSED),
            power=np.zeros(scenario.channels),
            area=np.zeros(scenario.channels, int),
            backlog=simulator.state.queues.backlog[[row]],
            price=np.zeros((0, scenario.areas)),
            profit=np.zeros(0),
            peak_power=np.zeros(0),
            total_profit=0.0,
            collisions=np.zeros(scenario.sensing_channels),
            admitted=simulator.state.queues.backlog[row].copy(),
            expired=np.zeros(scenario.areas),
        )

    def record(self) -> None:
        """Make `frame` show the step that has just been played."""
        last, state = self.frame, self._simulator.state
        outcome, pending = state.outcome, bool(state.decision.pending[self._row])
        power, area = self._allocation(pending)
        peak = power.max(initial=0, keepdims=True)
        self.frame = Frame(
            last.scenario,
            slots=last.slots if pending else last.slots + 1,
            pending=pending,
            use=self._use(),
            power=power,
            area=area,
            backlog=last.backlog
            if pending
            else _extended(last.backlog, outcome.backlog[[self._row]]),
            price=last.price
            if last.pending
            else _extended(last.price, state.decision.price[[self._row]]),
            profit=last.profit if pending else _extended(last.profit, outcome.profit[[self._row]]),
            peak_power=last.peak_power if pending else _extended(last.peak_power, peak),
            total_profit=last.total_profit + outcome.profit.item(self._row),
            collisions=last.collisions + outcome.collisions[self._row],
            admitted=last.admitted + outcome.arrivals[self._row],
            expired=last.expired + outcome.expired[self._row],
            **self._coming,
        )
        self._coming = self._truth()

    def _truth(self) -> dict[str, np.ndarray]:
        """Return the hidden state of the slot that the next step plays, as fields of a `Frame`."""
        scenario, world, truth = self._simulator.scenario, self._simulator.state.world, {}
        if scenario.channel_kinds:
            truth["busy"] = ~world.idle[self._row]
        if scenario.demand_kinds:
            truth["demand"] = np.array(scenario.demand_kinds)[world.demand_kind[self._row]]
        return truth

    def _use(self) -> np.ndarray:
        decision, outcome = self._simulator.state.decision, self._simulator.state.outcome
        sensing = np.select(
            [
                outcome.collisions[self._row] > 0,
                decision.found_idle[self._row],
                decision.sense[self._row],
            ],
            [Use.COLLISION, Use.SENSED_IDLE, Use.SENSED_BUSY],
            Use.UNUSED,
        )
        return np.concatenate(
            [sensing, np.where(decision.lease[self._row], Use.LEASED, Use.UNUSED)]
        )

    def _allocation(self, pending: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return each channel's power and area."""
        links, channels = self._simulator.links, self._simulator.scenario.channels
        # While a slot is pending, the links are the previous slot's.
        count = 0 if pending else links.count[self._row]
        power, area = np.zeros(channels), np.zeros(channels, int)
        power[links.channel[self._row, :count]] = links.power[self._row, :count]
        area[links.channel[self._row, :count]] = links.area[self._row, :count]
        return power, area


def _extended(history: np.ndarray, newest: np.ndarray) -> np.ndarray:
    return np.concatenate([history, newest])[-HISTORY_SLOTS:]
