"""`Averages`: the long-run averages of an agent, or the differences between two agents."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvno_baselines.simulation.estimate import Estimate
from cvno_baselines.simulation.measurement import Samples
from cvno_gym import Scenario


@dataclass(frozen=True)
class Averages:
    """Long-run averages per slot, summed over areas, each with its 95% interval over seeds."""

    score: Estimate
    """Profit − `backlog_penalty` × backlog."""
    profit: Estimate
    """Revenue less all costs."""
    revenue: Estimate
    """What the admitted packets paid."""
    sensing_cost: Estimate
    """What sensing cost."""
    leasing_cost: Estimate
    """What leasing cost."""
    backlog: Estimate
    """The packets that are queued at the end of a slot."""
    delay: Estimate
    """Slots from a packet's admission to its service; NaN if none was served."""
    delay_p95: Estimate
    """The delay within which 95% of the packets were served."""
    blocked_share: Estimate
    """The share of the packets that a full buffer turned away."""
    collision_ratio: Estimate
    """Each channel's collisions ÷ η."""
    expected_collision_ratio: Estimate
    """Each channel's `expected_collisions` ÷ η: the mean of `collision_ratio`, with less noise."""
    refunds: Estimate = field(default=Estimate(0.0, 0.0), kw_only=True)
    """The refunds for expired packets. `revenue` is before refunds, and `profit` after."""
    power_spent: Estimate = field(default=Estimate(math.nan, math.nan), kw_only=True)
    """The mean power. It is measured only with an `energy_price`, and is else NaN."""
    energy_cost: Estimate = field(default=Estimate(0.0, 0.0), kw_only=True)
    """What the power cost, at the `energy_price`."""
    drop_ratio: Estimate = field(default=Estimate(np.zeros(0), np.zeros(0)), kw_only=True)
    """Each area's expired share of its packets ÷ its limit. It is empty without deadlines."""
    extra_costs: dict[str, Estimate] = field(default_factory=dict, kw_only=True)
    """Each of the scenario's own costs, by name. `profit` is after them."""
    extra_ratio: dict[str, Estimate] = field(default_factory=dict, kw_only=True)
    """The use of each of the scenario's extra limits ÷ what is allowed, by name."""
    backlog_penalty: float = field(kw_only=True)
    """The backlog penalty c of the score."""


def estimates_of(scenario: Scenario, samples: Samples) -> dict[str, Any]:
    """Return the fields of `Averages`."""
    named = {"extra_costs": scenario.extra_costs, "extra_ratio": scenario.extra_limit_names}
    return {
        figure: dict(zip(names, map(Estimate.of, rows.T), strict=True))
        if (names := named.get(figure))
        else Estimate.of(rows)
        for figure, rows in samples.items()
    }
