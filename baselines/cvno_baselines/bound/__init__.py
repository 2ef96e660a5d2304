"""A bound on what any policy that keeps the collision limits can score."""
