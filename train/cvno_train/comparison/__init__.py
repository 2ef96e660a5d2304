"""The work behind `cvno compare`: choosing and playing agents, and storing and showing results."""
