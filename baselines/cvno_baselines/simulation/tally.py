"""Running totals of a rollout, in memory that does not grow with its length."""

import math

import numpy as np

from cvno_gym import Scenario
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Float, Floats, Floats2D, Int, Ints, Ints2D, Struct
from cvno_gym.slot.outcome import Outcome, extra_lengths

_EXACT_DELAYS = 1024  # Longer delays share bins that are 1% wide.
_DELAY_BINS = _EXACT_DELAYS + 1500
_LONGEST_RING = 2**15  # Entries in a queue's ring. Further arrivals join the newest entry.
_MOST_ENTRIES = 10**9  # of all rings, at 16 bytes each


class Totals(Struct):
    """Sums over slots, for each seed."""

    profit: Float  # summed as each slot reports it, and not derived from the revenue and costs
    revenue: Float
    sensing_cost: Float
    leasing_cost: Float
    refunds: Float
    power_spent: Float
    extra_costs: Floats
    extra_uses: Floats  # per extra limit
    extra_allowed: Floats
    collisions: Floats  # per sensing channel
    expected_collisions: Floats
    backlog: Floats  # per area
    arrivals: Floats
    blocked: Floats
    served: Floats
    expired: Floats
    waited: Float  # Σ over served packets of their delay
    delays: Floats  # packets served, by the bin of their delay


class Waiting(Struct):
    """Each area's packets in order of arrival: a ring with one entry per slot that brought any."""

    now: Int
    first: Ints
    count: Ints
    arrived_at: Ints2D
    packets: Floats2D


def empty_totals(scenario: Scenario, rows: int) -> Totals:
    return Totals.zeros(
        rows,
        **dict.fromkeys(("collisions", "expected_collisions"), scenario.sensing_channels),
        **dict.fromkeys(("backlog", "arrivals", "blocked", "served", "expired"), scenario.areas),
        **extra_lengths(scenario),
        delays=_DELAY_BINS,
    )


def ring_length(scenario: Scenario, rows: int) -> int:
    """Return the entries of each queue's ring, or refuse more rings than memory would hold."""
    length = min(scenario.buffer_size + 2, _LONGEST_RING)
    if rows * scenario.areas * length > _MOST_ENTRIES:
        raise ValueError(
            f"following the packets of {rows:,} seeds or environments in {scenario.areas} areas "
            f"would take {16 * rows * scenario.areas * length / 1e9:.0f} GB: use at most "
            f"{_MOST_ENTRIES // (scenario.areas * length):,} of them, or a smaller buffer_size"
        )
    return length


def empty_waiting(scenario: Scenario, rows: int) -> Waiting:
    areas = scenario.areas
    ring = (areas, ring_length(scenario, rows))
    return Waiting.zeros(rows, first=areas, count=areas, arrived_at=ring, packets=ring)


def delay_quantile(delays: np.ndarray, share: float) -> np.ndarray:
    """Return for each seed the delay within which `share` of its packets were served."""
    served = delays.cumsum(-1)
    bins = (served < share * served[:, -1:]).sum(-1)
    slots = np.where(
        bins < _EXACT_DELAYS, bins, _EXACT_DELAYS * np.exp((bins - _EXACT_DELAYS) / 100)
    )
    return np.where(served[:, -1] > 0, slots, np.nan)


@kernel
def add_slot(outcome: Outcome, waiting: Waiting, totals: Totals) -> None:
    """Add one slot to the totals, with the delays of the packets that it has served."""
    add_flows(outcome, totals)
    for area in range(len(outcome.backlog)):
        _leave(waiting, area, outcome.served[area], True, totals)
        if outcome.expired[area] > 0:
            _leave(waiting, area, outcome.expired[area], False, totals)
        if outcome.arrivals[area] > 0:
            _join(waiting, area, outcome.arrivals[area])
    waiting.now += 1


@kernel
def add_flows(outcome: Outcome, totals: Totals) -> None:
    """Add one slot to all totals but those of delays."""
    totals.profit += outcome.profit
    totals.revenue += outcome.revenue
    totals.sensing_cost += outcome.sensing_cost
    totals.leasing_cost += outcome.leasing_cost
    totals.refunds += outcome.refunds
    totals.power_spent += outcome.power_spent
    for cost in range(len(outcome.extra_costs)):
        totals.extra_costs[cost] += outcome.extra_costs[cost]
    for limit in range(len(outcome.extra_uses)):
        totals.extra_uses[limit] += outcome.extra_uses[limit]
    for limit in range(len(outcome.extra_allowed)):
        totals.extra_allowed[limit] += outcome.extra_allowed[limit]
    for channel in range(len(outcome.collisions)):
        totals.collisions[channel] += outcome.collisions[channel]
        totals.expected_collisions[channel] += outcome.expected_collisions[channel]
    for area in range(len(outcome.backlog)):
        totals.backlog[area] += outcome.backlog[area]
        totals.arrivals[area] += outcome.arrivals[area]
        totals.blocked[area] += outcome.blocked[area]
        totals.served[area] += outcome.served[area]
        totals.expired[area] += outcome.expired[area]


@kernel
def _leave(waiting: Waiting, area: int, leaving: float, served: bool, totals: Totals) -> None:
    """Remove an area's oldest `leaving` packets, and count their delays if they were served.

    A packet that is served in the slot after it came has a delay of 1.
    """
    packets = waiting.packets[area]
    while leaving > 1e-9 and waiting.count[area] > 0:
        first = waiting.first[area]
        taken, delay = min(leaving, packets[first]), waiting.now - waiting.arrived_at[area, first]
        if served:
            totals.waited += taken * delay
            totals.delays[_bin_of(delay)] += taken
        leaving -= taken
        packets[first] -= taken
        if packets[first] <= 1e-9:
            waiting.first[area] = first + 1 if first + 1 < len(packets) else 0
            waiting.count[area] -= 1


@kernel
def _bin_of(delay: int) -> int:
    if delay < _EXACT_DELAYS:
        return delay
    return min(_EXACT_DELAYS + int(100 * math.log(delay / _EXACT_DELAYS)), _DELAY_BINS - 1)


@kernel
def _join(waiting: Waiting, area: int, arrivals: float) -> None:
    packets, end = waiting.packets[area], waiting.first[area] + waiting.count[area]
    if waiting.count[area] == len(packets):
        packets[(end - 1) % len(packets)] += arrivals
        return
    end = end if end < len(packets) else end - len(packets)
    packets[end], waiting.arrived_at[area, end] = arrivals, waiting.now
    waiting.count[area] += 1
