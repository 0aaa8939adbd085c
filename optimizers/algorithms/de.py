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
    """Differential evolution: mutations are scaled differences between population members.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        population: The population size λ. The default is 10 for one or two variables, and
            otherwise four for each variable, between 20 and 40.
        strategy: Whether the difference is added to the best member or to a random member.
        weight: The factor α on the difference.
        crossover: The probability that the crossover continues to the next variable.
        **shared: The options `tolerance` and `restart` of `Converging`.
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
        # The paper uses 10 members for two variables, and advises more than 15 and up to 40 beyond.
        self._sample_size = population or (10 if n <= 2 else min(max(20, 4 * n), 40))
        self._strategy, self._weight, self._crossover = strategy, weight, crossover

    def _begin(self, sample: Population) -> None:
        self._population = sample.best(self._sample_size)

    def _breed(self) -> Array:
        return self._trial_vectors(self._population)

    def _select(self, children: Population) -> None:
        self._population = winners(self._population, children)
        self._check_convergence(operators.crowding_radius(self._population.points))

    def _trial_vectors(self, population: Population) -> Array:
        random, x = self._random, population.points
        size, n = x.shape
        sort_keys = random.random((size, size))
        np.fill_diagonal(sort_keys, np.inf)
        # The three random members differ from each other and from the target member.
        r1, r2, r3 = sort_keys.argsort(axis=1)[:, :3].T
        base = x[population.order()[0]] if self._strategy == "best/1" else x[r3]
        mutants = base + self._weight * (x[r1] - x[r2])  # Equations 8 and 10.
        if (cell_widths := self._space.cell_widths).any():
            # This mutation is not in the paper. Once all members have the same value of an
            # integer, no difference could change that value again.
            mutants = operators.mutated(random, mutants, self._space.min_steps * (cell_widths > 0))
        # Exponential crossover (equation 9) takes a cyclic run of variables from a random start.
        lengths = 1 + (random.random((size, n - 1)) < self._crossover).cumprod(axis=1).sum(axis=1)
        offsets = (np.arange(n) - random.integers(n, size=(size, 1))) % n
        return np.where(offsets < lengths[:, None], mutants, x)


def winners(population: Population, trials: Population) -> Population:
    """Return the population with each member replaced by its trial vector if that is no worse."""
    candidates, size = trials + population, len(population)
    ranks = candidates.ranks()
    return candidates[np.arange(size) + size * (ranks[:size] > ranks[size:])]
