"""One slot's drift-plus-penalty problem, solved for given shadow prices.

`control` takes the prices from the queues, as PMC does. A guided agent's network adjusts them.
"""
