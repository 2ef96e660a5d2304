"""Lagrangian training on Stable-Baselines3, which `settings` and `run_folder` do not need."""
