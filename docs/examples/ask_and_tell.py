"""Minimize a function in a loop of your own, through an optimizer's ask and tell."""

from emdesign.optimizers import Outcome, Problem, create


def bowl(x):
    """Return a quadratic whose minimum is 0, at (1, -2)."""
    return (x[0] - 1) ** 2 + (x[1] + 2) ** 2


optimizer = create("de", Problem([(-5, 5), (-5, 5)]), seed=1)
evaluations = 0
while not optimizer.finished and evaluations < 1000:
    designs = optimizer.ask()
    optimizer.tell(designs, [Outcome((bowl(x),)) for x in designs])
    evaluations += len(designs)

best, outcome = optimizer.solutions()[0]
print(best, outcome.objectives)
