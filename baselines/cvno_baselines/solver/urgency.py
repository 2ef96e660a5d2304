"""What drift-plus-penalty makes of deadlines, once Y² is part of the Lyapunov function.

Let μ be the price of an expired packet: the weighted Y, on top of a place-holder. Serving a due
packet saves μ and its refund. A packet that is admitted earns its area's limit × μ, and one that
waits may yet cost μ.
"""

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
