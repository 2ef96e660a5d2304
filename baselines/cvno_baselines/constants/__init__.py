"""The constants of `PlaceholderPMC` and `AdaptivePMC`: what they mean, and the search for them."""
