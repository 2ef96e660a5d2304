"""Playing agents for numbers: rollouts, tallies, limits, blocks of seeds, and calibration."""
