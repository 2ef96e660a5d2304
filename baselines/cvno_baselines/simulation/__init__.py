"""Simulating agents to measure them: rollouts, totals, limits, blocks of seeds, and calibration."""
