"""Separate blocks of seeds, so that nothing is tuned or trained on the worlds it is judged in.

Seed s is the world of `env.reset(seed=s)`. The blocks lie far from the seeds that people pick.
"""

EVALUATION = 1_000_000_000
TUNING = 2_000_000_000
CALIBRATION = 3_000_000_000
TRAINING = 4_000_000_000
