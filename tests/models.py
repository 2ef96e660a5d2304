"""Scenarios with costs and limits of their own, which tests also import by name."""

from cvno_gym import Scenario

SMALL = {"sensing_channels": 4, "leasing_channels": 2, "max_power": 2.0, "demand_scale": 0.2}


def switching(slots):
    return 0.3 * (slots.leased & ~slots.leased_before).sum(1)


def sensing(slots):
    return slots.sensed.sum(1)


def dear_leases(slot, previous, rng):
    return {"leasing_price": 2 + rng.random() / 2}


EXTRAS = {"extra_costs": {"switching": switching}, "extra_limits": {"sensing": (sensing, 0.5)}}
limited = Scenario(**SMALL, **EXTRAS)
other = limited.replace(extra_costs={"switching": lambda slots: 2 * switching(slots)})
with_process = Scenario(**SMALL, process=dear_leases)
