"""`Frame`: what the view shows of one operator, kept up to date from a simulator."""

from enum import IntEnum

import numpy as np
from scipy.stats import binom

from cvno_gym.engine.simulator import Simulator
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


class Frame:
    """The slot just played, and the episode so far. The sensing channels come first.

    A frame is made at the reset of a simulator with a single environment, in which `row` selects
    the operator.
    """

    def __init__(self, simulator: Simulator, row: int) -> None:
        self._simulator, self._row = simulator, row
        self.scenario = scenario = simulator.scenario
        self.slots = 0
        """How many slots are complete."""
        self.pending = False
        """Whether a two-stage slot has been sensed, and still waits for its power."""

        self.use = np.full(scenario.channels, Use.UNUSED)
        """A `Use` per channel."""
        self.power = np.zeros(scenario.channels)
        """The power P of each channel."""
        self.area = np.zeros(scenario.channels, int)
        """The area that each channel serves, where it has power."""

        self.backlog = simulator.state.queues.backlog[[row]]
        """The backlog Q, of shape (recent slots, areas), the newest last."""
        self.price = np.zeros((0, scenario.areas))
        """The price q, of shape (recent slots, areas), including that of a pending slot."""
        self.profit = np.zeros(0)
        """The profit R, of shape (recent slots,)."""
        self.peak_power = np.zeros(0)
        """The highest power of any channel, of shape (recent slots,)."""

        self.total_profit = 0.0
        self.collisions = np.zeros(scenario.sensing_channels)
        """The collisions so far in the episode, per sensing channel."""
        self.admitted = self.backlog[0].copy()
        """The packets admitted so far in the episode, including the starting backlog, per area."""
        self.expired = np.zeros(scenario.areas)
        """The packets that have expired at their deadline so far in the episode, per area."""

        self.busy: np.ndarray | None = None
        """Which sensing channels were truly busy, if their kinds are hidden. No agent sees this."""
        self.demand: np.ndarray | None = None
        """Each area's true kind of demand, as (size s, highest price w), if demand is hidden."""
        self._coming_truth = self._truth()

    def update(self) -> None:
        """Show the step that the simulator has just played."""
        state, row = self._simulator.state, self._row
        if not self.pending:
            self.price = _extended(self.price, state.decision.price[row])
        self.pending = bool(state.decision.pending[row])
        self.use = self._use()
        self.busy, self.demand = self._coming_truth
        self._coming_truth = self._truth()
        self.power[:] = 0
        if self.pending:
            return

        links, outcome = self._simulator.links, state.outcome
        count = links.count[row]
        self.power[links.channel[row, :count]] = links.power[row, :count]
        self.area[links.channel[row, :count]] = links.area[row, :count]
        self.slots += 1
        self.backlog = _extended(self.backlog, outcome.backlog[row])
        self.profit = _extended(self.profit, outcome.profit[row])
        self.peak_power = _extended(self.peak_power, self.power.max(initial=0))
        self.total_profit += outcome.profit.item(row)
        self.collisions += outcome.collisions[row]
        self.admitted += outcome.arrivals[row]
        self.expired += outcome.expired[row]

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

    @property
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

    def _truth(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Return the `busy` and `demand` of the slot that the next step plays."""
        world, busy, demand = self._simulator.state.world, None, None
        if self.scenario.channel_kinds:
            busy = ~world.idle[self._row]
        if self.scenario.demand_kinds:
            demand = np.array(self.scenario.demand_kinds)[world.demand_kind[self._row]]
        return busy, demand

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


def _extended(history: np.ndarray, newest: np.ndarray | float) -> np.ndarray:
    return np.concatenate([history, [newest]])[-HISTORY_SLOTS:]
