"""`cvno curves`: the learning curves and the regret of logged runs."""
