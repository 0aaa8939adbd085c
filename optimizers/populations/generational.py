"""What the algorithms with a population share: its start, its restart and its report."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from emdesign.optimizers.interface import Optimizer, Outcome, Problem, Solution
from emdesign.optimizers.options import Distance
from emdesign.optimizers.populations.operators import latin_hypercube
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import Array


class Generational(Optimizer):
    """Samples the whole cube until a design works, then breeds and selects in turn."""

    def __init__(self, problem: Problem, seed: int, sample_size: int) -> None:
        super().__init__(problem, seed)
        self._sample_size = sample_size
        self._is_sampling = True

    @abstractmethod
    def _begin(self, sample: Population) -> None:
        """Start from a sample, which is larger than asked for if there are more starts."""

    @abstractmethod
    def _breed(self) -> Array:
        """The next points to try."""

    @abstractmethod
    def _select(self, children: Population) -> None:
        """Take in the points that `_breed` gave."""

    def _reported(self, newest: Population) -> Population:
        """The answer, given the best design so far and then any that are not selected yet."""
        return newest[:1]

    def solutions(self) -> list[Solution]:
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
        """As many as the outcomes have had: `minimize` cannot know beforehand."""
        assert self._best is not None
        return len(self._best[1].objectives)


class Converging(Generational):
    """An algorithm that closes in on one optimum.

    Args:
        tolerance: The search has converged when its designs lie this close together, as a share
            of each variable's range.
        restart: Whether to start afresh then, keeping the best design for the result, or to stop.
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
