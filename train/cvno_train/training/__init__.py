"""Lagrangian training on Stable-Baselines3. Only `settings` and `run_folder` work without it."""
