"""The shadow prices that deadlines add, once the drop debt Y enters the Lyapunov function as Y².

Let μ be the multiplier of an area's drop limit: a constant, plus a weight times Y. Serving a due
packet saves μ and its refund. Admitting a packet earns its area's drop limit × μ, and a packet that
waits may yet expire and cost μ.
"""

from typing import NamedTuple

from cvno_baselines.solver.candidates import ShadowPrices
from cvno_baselines.solver.perception import Seen
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Floats
from cvno_gym.slot.model import Model

EXPIRY_RISK = 0.04
"""A waiting packet is taken to expire with this chance, beyond its area's limit.

One more packet is likelier to expire than the average one. Drift-plus-penalty sees one slot only,
and without this extra chance it would answer a drop debt by admitting more.
"""
_DEAR = 4.0
"""Where a drop costs more than this multiple of q_max, the urgent rate grows in proportion.

The solver counts expected rate. So however much a drop costs, it would otherwise rely on a single
channel that may be found busy.
"""


class Bursts(NamedTuple):
    """How an area with a deadline adjusts its shadow prices, because its drops come from bursts."""

    knee: float
    """The backlog, in packets, at which the price of admission changes its slope."""
    above: float
    """Money that is added to the price of admission for each packet over the knee."""
    below: float
    """Money added to the price of admission per packet under the knee, against the slope of Q/V."""
    by_market: float
    """Money added to the price of admission, times the share by which demand is under its mean."""
    pace: float
    """The rate of service, in packets per slot, beyond which `haste` applies."""
    haste: float
    """Money added to the price of service for each packet per slot needed beyond `pace`."""


_KNEE, _ABOVE, _BELOW, _BY_MARKET, _PACE, _HASTE = range(len(Bursts._fields))


@kernel
def price_bursts(
    model: Model, seen: Seen, bursts: Floats, weakness: Floats, prices: ShadowPrices
) -> None:
    for area in range(model.areas):
        deadline, backlog, due = model.area_deadlines[area], seen.backlog[area], seen.due[area]
        if deadline == 0:
            continue
        over = backlog - bursts[_KNEE]
        dearer = bursts[_ABOVE] * over if over > 0 else -bursts[_BELOW] * over
        dearer += bursts[_BY_MARKET] * weakness[seen.market[area]]
        prices.admission[area] = max(prices.admission[area] + dearer, 0.0)

        needed = max(due, (due + seen.due_next[area]) / 2, backlog / deadline)
        hurry = max(bursts[_HASTE] * (needed - bursts[_PACE]), 0.0)
        prices.service[area] += hurry
        prices.service_cap += hurry * backlog
        prices.urgent_service = max(prices.urgent_service, prices.service[area])


@kernel
def price_deadlines(
    model: Model, seen: Seen, drop_prices: Floats, margin: float, prices: ShadowPrices
) -> None:
    """Add the drop multipliers μ, which are `drop_prices`, to the shadow prices.

    Rates are random, so `margin` × the due packets count as urgent.
    """
    due = saved = dearest = 0.0
    for area in range(model.areas):
        if model.area_deadlines[area] > 0:
            prices.admission[area] += EXPIRY_RISK * drop_prices[area]
            prices.service[area] += (EXPIRY_RISK + model.area_drop_limits[area]) * drop_prices[area]
            due += seen.due[area]
            saved += seen.due[area] * (seen.refund[area] + drop_prices[area])
        dearest = max(dearest, prices.service[area])
    prices.urgent_rate = margin * max(due, saved / (_DEAR * model.max_price))
    prices.urgent_service = max(saved / due, dearest) if due > 0 else 0.0
