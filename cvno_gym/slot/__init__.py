"""The physics of a slot, which `step` plays in this order:

    world → observation → (the agent) → decision → sensing → allocation → outcome → queues → reward

`deadlines` adds packets that expire to the allocation and the queues.
`energy` adds a budget of power to the decision, and its cost to the outcome.
`played` records a finished slot for user-defined costs and limits.
`competition` divides the users among several operators, who then each play such a slot.
`model` holds the constants that all these modules read.
`layout` says where each part lies in an observation and in an action.
"""
