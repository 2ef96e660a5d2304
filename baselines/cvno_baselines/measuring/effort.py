"""How costly a scenario is to simulate, which sets the default lengths of runs."""

from cvno_gym import Scenario


def relative_cost(scenario: Scenario) -> float:
    """Estimate how many times longer than the paper's a slot of this scenario takes under PMC.

    Run lengths follow this rather than the clock, so that results do not depend on the machine.
    """
    size = max(scenario.channels / 32, 0.5)
    search = size + 0.15 * size**2
    if (scenario.idle_chances != scenario.idle_chances[:, :1]).any():
        search *= 3 + 3 * size
    elif scenario.markov:
        search *= 1 + size
    assignment = size * scenario.areas / 2 if scenario.areas > 1 else 0
    per_technology = (search / 1.15 + assignment) / 3
    users = scenario.areas * scenario.peak_user_rate / 2500
    return per_technology * scenario.technologies + users + 20 * (scenario.process is not None)
