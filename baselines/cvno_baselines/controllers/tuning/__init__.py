"""The search for the constants of `PlaceholderPMC` and its kin, on the tuning seeds."""
