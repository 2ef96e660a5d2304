"""Separate blocks of seeds, so that nothing is tuned or trained on the seeds it is judged on.

Seed s gives the draws of `env.reset(seed=s)`. The blocks lie far from the seeds that people pick.
A trace or a series is kept apart in the same way, by its training and evaluation parts.
"""

from cvno_gym import Scenario
from cvno_gym.scenario import recordings_of

EVALUATION = 1_000_000_000
TUNING = 2_000_000_000
CALIBRATION = 3_000_000_000
TRAINING = 4_000_000_000


def part_of(scenario: Scenario, part: str) -> Scenario:
    """Return the scenario with each recording set to `part`, except those that are set to all."""
    recordings = recordings_of(scenario).items()
    return scenario.replace(
        **{n: r.using(part) for n, r in recordings if r.part not in (part, "all")}
    )


def training_scenario(scenario: Scenario) -> Scenario:
    """Return the scenario to tune and calibrate on: one stage, and recordings' training parts."""
    return part_of(scenario, "train").replace(two_stage=False)
