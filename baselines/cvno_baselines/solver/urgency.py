"""What drift-plus-penalty makes of deadlines, once Y² is part of the Lyapunov function.

Let μ be the price of an expired packet: the weighted Y, on top of a place-holder. Serving a due
packet saves μ and its refund. A packet that is admitted earns its area's limit × μ, and one that
waits may yet cost μ.
"""

from typing import NamedTuple

from cvno_baselines.solver.candidates import ShadowPrices
from cvno_baselines.solver.perception import Seen
from cvno_gym.inner import Floats, Model, kernel

EXPIRY_RISK = 0.04
"""A waiting packet is taken to expire with this chance, beyond its area's limit.

One more packet is likelier to expire than the average one. Drift-plus-penalty sees one slot only,
and without this it would answer a debt by admitting more.
"""
_DEAR = 4.0
"""Where a drop costs more than so many q_max, the margin grows in proportion.

The solver counts expected rate. At any price it would trust one channel that may be found busy.
"""


class Bursts(NamedTuple):
    """How an area with a deadline bends its prices, because its drops come from bursts."""

    knee: float
    """A backlog, in packets."""
    above: float
    """Money that is added to the price of admission for each packet over the knee."""
    below: float
    """Likewise for each packet under it, which takes back the slope of Q/V′."""
    by_market: float
    """Likewise, times the weakness of the market."""
    pace: float
    """A rate, in packets per slot."""
    haste: float
    """Money that is added to the price of service for each packet per slot needed beyond that."""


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
    """Add μ to the `prices`. Rates are random, so `margin` × the due packets count as urgent."""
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
