"""Controllers that need neither tuning nor calibration, for tests on generated scenarios."""

from cvno_baselines import MPMC, PMC, LeaseOnly, PMCPlus


def cold(make, scenario, V=100, **keywords):
    """Make any agent, and one that has a V at that V and from a cold start."""
    if make in (PMC, MPMC, PMCPlus):
        return make(scenario, V, warm_start=False, **keywords)
    return make(scenario, V) if make is LeaseOnly else make(scenario)
