"""The baselines that need no training, how they are tuned, and the registry that lists them."""
