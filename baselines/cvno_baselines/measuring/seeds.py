"""Separate blocks of seeds, so that nothing is tuned or trained on the worlds it is judged in.

Seed s is the world of `env.reset(seed=s)`. The blocks lie far from the seeds that people pick.
A trace is kept apart in the same way, by its training and evaluation parts.
"""

from cvno_gym import Scenario

EVALUATION = 1_000_000_000
TUNING = 2_000_000_000
CALIBRATION = 3_000_000_000
TRAINING = 4_000_000_000


def part_of(scenario: Scenario, part: str) -> Scenario:
    """Return the scenario replaying this part of its trace, unless it has none or replays all."""
    if scenario.trace is None or scenario.trace.part in (part, "all"):
        return scenario
    return scenario.replace(trace=scenario.trace.using(part))


def practice_scenario(scenario: Scenario) -> Scenario:
    """Return what settings and prices are fitted on: a trace's training part, in one stage."""
    return part_of(scenario, "train").replace(two_stage=False)
