"""Base classes that start, restart and report the algorithms with a population."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from emdesign.optimizers.interface import Optimizer, Outcome, Problem, Solution
from emdesign.optimizers.options import Distance
from emdesign.optimizers.populations.operators import latin_hypercube
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import Array


class Generational(Optimizer):
    """An optimizer that breeds and selects in turn, after an initial sample.

    The sample is a Latin hypercube that begins with the starting designs. Further samples are
    drawn until one has a design that does not fail.
    """

    def __init__(self, problem: Problem, seed: int, sample_size: int) -> None:
        super().__init__(problem, seed)
        self._sample_size = sample_size
        self._is_sampling = True

    @abstractmethod
    def _begin(self, sample: Population) -> None:
        """Initialize the search from a sample. Many starting designs can enlarge the sample."""

    @abstractmethod
    def _breed(self) -> Array:
        """Return the points of the next generation."""

    @abstractmethod
    def _select(self, children: Population) -> None:
        """Update the search from the evaluated points of `_breed`."""

    def _reported(self, newest: Population) -> Population:
        """Return the members to report as solutions.

        Args:
            newest: The best design so far, followed by those of an incomplete batch.
        """
        return newest[:1]

    def solutions(self) -> list[Solution]:
        """Return the feasible designs that the algorithm reports.

        Returns:
            Pairs of a design, of shape (variables,), and its outcome, as `Optimizer.solutions`
            describes them.
        """
        if self._best is None or self._best[1].violation > 0:
            return super().solutions()
        designs, outcomes = zip(self._best, *self._partial_batch, strict=True)
        rows = np.array(designs)
        newest = Population.of(self._space.to_unit(rows), rows, outcomes, self._objectives)
        reported = self._reported(newest)
        return reported[reported.signed_violation <= 0].solutions()

    def _propose(self) -> Array:
        if not self._is_sampling:
            return self._breed()
        starts, self._starts = self._starts, self._starts[:0]
        missing = max(self._sample_size - len(starts), 0)
        return np.vstack([starts, latin_hypercube(self._random, missing, self._space.dimension)])

    def _learn(self, points: Array, outcomes: Sequence[Outcome]) -> None:
        if self._is_sampling and all(outcome.failed for outcome in outcomes):
            return
        assert self._asked is not None
        batch = Population.of(points, self._asked, outcomes, self._objectives)
        if self._is_sampling:
            self._is_sampling = False
            self._begin(batch)
        else:
            self._select(batch)

    @property
    def _objectives(self) -> int:
        """The number of objectives in the outcomes, which `minimize` cannot know in advance."""
        assert self._best is not None
        return len(self._best[1].objectives)


class Converging(Generational):
    """A generational optimizer that converges to one optimum, and then restarts or stops.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        sample_size: The number of designs in the initial sample.
        tolerance: The spread of the designs at which the search has converged, as a fraction of
            each variable's range.
        restart: Whether to restart after convergence instead of stopping. The best design is
            kept for the result.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        sample_size: int,
        *,
        tolerance: Distance = 1e-7,
        restart: bool = True,
    ) -> None:
        super().__init__(problem, seed, sample_size)
        self._tolerance, self._restart = tolerance, restart

    def _check_convergence(self, spread: float) -> None:
        if spread <= self._tolerance:
            self._is_sampling, self.finished = True, not self._restart
