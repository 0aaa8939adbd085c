"""Find all four minima of Himmelblau's function."""

from emdesign.optimizers import minimize


def himmelblau(x):
    """Return the value of the function, which is zero at each minimum."""
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


result = minimize(himmelblau, [(-6, 6), (-6, 6)], "niching-es", budget=4000, seed=1)
for x, value in result.solutions:
    print(x, value)
