"""Differential evolution.

Pahner and Hameyer, "Adaptive coupling of differential evolution and multiquadrics approximation
for the tuning of the optimization process", section IV.
"""

from typing import Annotated, Any, Literal

import numpy as np

from emdesign.optimizers.interface import Problem
from emdesign.optimizers.options import Probability, Size, number
from emdesign.optimizers.populations import operators
from emdesign.optimizers.populations.generational import Converging
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import Array


class DifferentialEvolution(Converging):
    """Differential evolution: steps are differences between members of the population.

    Args:
        population: λ; by default 10 for one or two variables, and then 20 to 40.
        strategy: Whether a difference is added to the best member or to a random one.
        weight: α, the factor on the difference.
        crossover: The probability with which the crossover goes on to the next variable.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        population: Size | None = None,
        strategy: Literal["best/1", "rand/1"] = "best/1",
        weight: Annotated[float, number("above 0 and at most 2", lambda w: 0 < w <= 2)] = 0.5,
        crossover: Probability = 0.9,
        **shared: Any,
    ) -> None:
        super().__init__(problem, seed, 0, **shared)
        n = self._space.dimension
        self._sample_size = population or (10 if n <= 2 else min(max(20, 4 * n), 40))
        self._strategy, self._weight, self._crossover = strategy, weight, crossover

    def _begin(self, sample: Population) -> None:
        self._population = sample.best(self._sample_size)

    def _breed(self) -> Array:
        return self._trials(self._population)

    def _select(self, children: Population) -> None:
        self._population = winners(self._population, children)
        self._check_convergence(operators.crowding_radius(self._population.points))

    def _trials(self, population: Population) -> Array:
        random, x = self._random, population.points
        size, n = x.shape
        lots = random.random((size, size))
        np.fill_diagonal(lots, np.inf)
        r1, r2, r3 = lots.argsort(axis=1)[:, :3].T  # distinct from each other and from the member
        base = x[population.order()[0]] if self._strategy == "best/1" else x[r3]
        mutants = base + self._weight * (x[r1] - x[r2])  # equations 8 and 10
        if (cell_widths := self._space.cell_widths).any():
            # Ours: members soon agree on an integer, and no difference would change it again.
            mutants = operators.mutated(random, mutants, self._space.min_steps * (cell_widths > 0))
        # Equation 9: a run of variables, from a random one on and round the end.
        lengths = 1 + (random.random((size, n - 1)) < self._crossover).cumprod(axis=1).sum(axis=1)
        places = (np.arange(n) - random.integers(n, size=(size, 1))) % n
        return np.where(places < lengths[:, None], mutants, x)


def winners(population: Population, trials: Population) -> Population:
    """Each member, or its trial if that is no worse."""
    rivals, size = trials + population, len(population)
    ranks = rivals.ranks()
    return rivals[np.arange(size) + size * (ranks[:size] > ranks[size:])]
