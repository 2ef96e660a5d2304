"""From the backlog to the shadow prices of admitting and serving a packet: Q/V, plus offsets.

The best V, offsets and cap on service depend on how strong demand is. So each of these constants
may have *slopes*, by which it follows three signals that are 0 at the usual demand:

- The *size* of demand in doublings, from the time of day, a series, and the kind that is believed.
- The *reach*: how far the believed highest price w lies above its mean, in sixths of that mean.
- The product of the size and the reach.
"""

import math

from cvno_baselines.solver.candidates import ShadowPrices
from cvno_baselines.solver.perception import Seen
from cvno_gym.compiled.elementary import LN2, exp, log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Float, Floats, Floats2D, Struct
from cvno_gym.slot.model import Model

SLOPED = ("V", "a", "s", "k")
"""The constant that each row of slopes moves: V, the admission and service offsets, and the cap.

The slopes of V and of the cap are in doublings.
"""
SIGNALS = ("size", "reach", "product")
"""The signal that each column of slopes multiplies."""

_V, _ADMISSION, _SERVICE, _CAP = range(len(SLOPED))
_SMALLEST_SIZE = 0.1  # Added before the logarithm of the share of usual demand, which may be 0.


class QueueLaw(Struct):
    """The constants that turn each area's backlog into shadow prices of admission and service."""

    area_V: Floats  # what each area's Q is divided by
    admission_offset: Floats  # Both offsets are added to Q/V, and act as place-holder backlogs.
    service_offset: Floats
    cap_factor: Float  # service's cap ÷ the worth of serving the whole backlog; infinite for none
    slopes: Floats2D  # no rows if the constants do not follow demand


class Shifts(Struct):
    """What a guided agent's network adds to a controller's settings in each area, and else 0."""

    admission: Floats
    service: Floats
    softness: Floats


@kernel
def price_queues(
    model: Model, law: QueueLaw, seen: Seen, shifts: Shifts, prices: ShadowPrices
) -> None:
    all_served = 0.0
    for area in range(model.areas):
        pressure, cap = seen.backlog[area] * (1 / law.area_V[area]), 1.0
        admission, service = law.admission_offset[area], law.service_offset[area]
        if len(law.slopes):
            size, reach = demand_signals(model, seen, area)
            pressure *= exp(-LN2 * _change(law.slopes[_V], size, reach))
            admission += _change(law.slopes[_ADMISSION], size, reach)
            service += _change(law.slopes[_SERVICE], size, reach)
            cap = exp(LN2 * _change(law.slopes[_CAP], size, reach))
        prices.admission[area] = max(pressure + admission + shifts.admission[area], 0.0)
        prices.service[area] = max(pressure + service + shifts.service[area], 0.0)
        all_served += prices.service[area] * seen.backlog[area] * cap
    prices.service_cap = all_served * law.cap_factor if law.cap_factor < math.inf else math.inf


@kernel
def demand_signals(model: Model, seen: Seen, area: int) -> tuple[float, float]:
    """Return the size and the reach of an area's demand."""
    share, reach, kinds = seen.demand_share[area], 0.0, len(model.choke_prices)
    if kinds:
        size = usual_size = choke = usual_choke = 0.0
        for kind in range(kinds):
            chance = seen.demand_belief[area, kind]
            size += chance * model.demand_factors[kind]
            choke += chance * model.choke_prices[kind]
            usual_size += model.demand_factors[kind] / kinds
            usual_choke += model.choke_prices[kind] / kinds
        share, reach = share * size / max(usual_size, 1e-300), 6 * (choke / usual_choke - 1)
    return log((share + _SMALLEST_SIZE) / (1 + _SMALLEST_SIZE)) / LN2, reach


@kernel
def _change(slopes: Floats, size: float, reach: float) -> float:
    return slopes[0] * size + slopes[1] * reach + slopes[2] * size * reach
