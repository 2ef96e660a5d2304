"""`Frame`: what the view shows of one operator, kept up to date from a simulator."""

from collections import deque
from enum import IntEnum

import numpy as np
from scipy.stats import binom

from cvno_gym.engine.simulator import Simulator
from cvno_gym.guards.checks import extremes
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
        self._has_deadlines = scenario.has_deadlines
        self.slots = 0
        """How many slots are complete."""
        self.pending = False
        """Whether a two-stage slot has been sensed, and still waits for its power."""

        self._backlogs = deque([simulator.state.queues.backlog[row].tolist()], HISTORY_SLOTS)
        self._prices: deque[list[float]] = deque(maxlen=HISTORY_SLOTS)
        self._profits: deque[float] = deque(maxlen=HISTORY_SLOTS)
        self._peak_powers: deque[float] = deque(maxlen=HISTORY_SLOTS)

        self.total_profit = 0.0
        self.collisions = np.zeros(scenario.sensing_channels)
        """The collisions so far in the episode, per sensing channel."""
        self.admitted = self.backlog[0]
        """The packets admitted so far in the episode, including the starting backlog, per area."""
        self.expired = np.zeros(scenario.areas)
        """The packets that have expired at their deadline so far in the episode, per area."""

        self.busy: np.ndarray | None = None
        """Which sensing channels were truly busy, if their kinds are hidden. No agent sees this."""
        self._demand_kinds: list[int] = []
        self._coming_truth = self._truth()

    def update(self) -> None:
        """Note what the next step would overwrite. The rest is read only when a frame is drawn."""
        state, row = self._simulator.state, self._row
        if not self.pending:
            self._prices.append(state.decision.price[row].tolist())
        self.pending = state.decision.pending.item(row)
        self.busy, self._demand_kinds = self._coming_truth
        self._coming_truth = self._truth()
        if self.pending:
            return

        links, outcome = self._simulator.links, state.outcome
        self.slots += 1
        self._backlogs.append(outcome.backlog[row].tolist())
        self._profits.append(outcome.profit.item(row))
        self._peak_powers.append(max((0.0, *extremes(links.power[row, : links.count.item(row)]))))
        self.total_profit += self._profits[-1]
        self.admitted += outcome.arrivals[row]
        if outcome.collided[row]:
            self.collisions += outcome.collisions[row]
        if self._has_deadlines:
            self.expired += outcome.expired[row]

    @property
    def use(self) -> np.ndarray:
        """A `Use` per channel."""
        state, row = self._simulator.state, self._row
        if not self._prices:  # The decision is still that of an earlier episode.
            return np.full(self.scenario.channels, Use.UNUSED)
        decision = state.decision
        sensing = np.select(
            [state.outcome.collisions[row] > 0, decision.found_idle[row], decision.sense[row]],
            [Use.COLLISION, Use.SENSED_IDLE, Use.SENSED_BUSY],
            Use.UNUSED,
        )
        return np.concatenate([sensing, np.where(decision.lease[row], Use.LEASED, Use.UNUSED)])

    @property
    def power(self) -> np.ndarray:
        """The power P of each channel."""
        return self._by_channel(self._simulator.links.power)

    @property
    def area(self) -> np.ndarray:
        """The area that each channel serves, where it has power."""
        return self._by_channel(self._simulator.links.area)

    @property
    def backlog(self) -> np.ndarray:
        """The backlog Q, of shape (recent slots, areas), the newest last."""
        return np.array(self._backlogs)

    @property
    def price(self) -> np.ndarray:
        """The price q, of shape (recent slots, areas), including that of a pending slot."""
        return np.reshape(self._prices, (-1, self.scenario.areas))

    @property
    def profit(self) -> np.ndarray:
        """The profit R, of shape (recent slots,)."""
        return np.array(self._profits)

    @property
    def peak_power(self) -> np.ndarray:
        """The highest power of any channel, of shape (recent slots,)."""
        return np.array(self._peak_powers)

    @property
    def title(self) -> str:
        if self.pending:
            return f"Slot {self.slots + 1:,}: sensed, awaiting power"
        return f"Slot {self.slots:,}" if self.slots else "Before the first slot"

    @property
    def demand_labels(self) -> list[str]:
        """Each area's true kind of demand, as its size s and highest price w, if that is hidden."""
        kinds = self.scenario.demand_kinds or ()
        return ["s={:.3g} w={:.3g}".format(*kinds[kind]) for kind in self._demand_kinds]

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

    def _truth(self) -> tuple[np.ndarray | None, list[int]]:
        """Return the `busy` and the kinds of demand of the slot that the next step plays."""
        world, busy, kinds = self._simulator.state.world, None, []
        if self.scenario.channel_kinds:
            busy = ~world.idle[self._row]
        if self.scenario.demand_kinds:
            kinds = world.demand_kind[self._row].tolist()
        return busy, kinds

    def _by_channel(self, of_links: np.ndarray) -> np.ndarray:
        """Spread the links' values over all channels, which have 0 until a slot is complete."""
        links, values = self._simulator.links, np.zeros(self.scenario.channels, of_links.dtype)
        if self.slots and not self.pending:
            count = links.count[self._row]
            values[links.channel[self._row, :count]] = of_links[self._row, :count]
        return values
