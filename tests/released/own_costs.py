"""The scenario of the stored run with extra costs. That run knows these very functions."""

from cvno_gym import scenario_of


def switching(slots):
    return 0.3 * (slots.leased & ~slots.leased_before).sum(1)


def sensing(slots):
    return slots.sensed.sum(1)


EXTRAS = {"extra_costs": {"switching": switching}, "extra_limits": {"sensing": (sensing, 1.5)}}
scenario = scenario_of("small").replace(**EXTRAS)
