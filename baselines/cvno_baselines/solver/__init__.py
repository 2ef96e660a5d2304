"""One slot's drift-plus-penalty problem, solved for given shadow prices.

PMC takes the prices from its queues, and a guided agent from a network.
"""
