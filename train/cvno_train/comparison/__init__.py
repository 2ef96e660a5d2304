"""`cvno compare`: the entrants, their results as plain data, and the forms that show them."""
