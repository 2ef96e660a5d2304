"""Limits on the mean delay by Little's law, where some packets expire.

A limit on backlog ÷ arrivals bounds the mean stay of all packets. One that expires leaves early, so
where the areas' deadlines differ, the packets that are served may wait longer than that. Such a
limit is then judged by the delay of those, which is the delay that every table reports.
"""

from collections.abc import Callable

import numpy as np

from cvno_baselines.simulation.control_variates import Flows
from cvno_gym import Scenario, Slots
from cvno_gym.inner import UserFunction


def with_delay_of_the_served(scenario: Scenario, flows: Flows) -> Flows:
    """Return the totals, with each such limit counting only served packets if that is stricter."""
    if not scenario.extra_limits or len(set(scenario.area_deadlines)) == 1:
        return flows
    pairs = enumerate(scenario.extra_limits.values())
    by_function = [(limit, use, allowed) for limit, (use, allowed) in pairs if callable(allowed)]
    waited, served = flows["waited"], flows["served"].sum(1)
    is_longer = waited.sum() * flows["arrivals"].sum() > flows["backlog"].sum() * served.sum()
    if not is_longer:
        return flows
    uses, allowances = flows["extra_uses"].copy(), flows["extra_allowed"].copy()
    for column, (limit, use, allowed) in enumerate(by_function):
        per_queued = _multiple(use, lambda slots: slots.backlog.sum(1))
        per_admitted = _multiple(allowed, lambda slots: slots.arrivals.sum(1))
        if per_queued and per_admitted:
            uses[:, limit], allowances[:, column] = per_queued * waited, per_admitted * served
    return flows | {"extra_uses": uses, "extra_allowed": allowances}


def _multiple(function: Callable[..., object], of: Callable[[Slots], np.ndarray]) -> float | None:
    """Return the factor by which a user's function is a multiple of another, if it is one."""
    probe = UserFunction(function).probe
    assert probe is not None
    own, other = probe.ask(function), probe.ask(of)
    factor = own.sum() / other.sum()
    return factor if np.allclose(own, factor * other, 1e-6, 0) else None
