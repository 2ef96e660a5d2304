"""Playing agents for numbers: rollouts and their tallies, blocks of seeds, and calibration."""
