"""Studies: their definitions, the loop that runs them, and the store of their evaluations."""
