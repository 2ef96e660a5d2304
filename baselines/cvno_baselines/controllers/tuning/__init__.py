"""The searches for the baselines' parameters, which all play the tuning seeds."""
