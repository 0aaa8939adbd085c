"""Sweeps: designs that are laid out in advance, whatever their outcomes."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from emdesign.errors import InputError
from emdesign.optimizers.interface import Optimizer, Outcome, Problem, Solution
from emdesign.optimizers.options import Counts, integer
from emdesign.optimizers.populations import pareto
from emdesign.optimizers.populations.operators import latin_hypercube
from emdesign.optimizers.space import Array

# The number of designs in a batch. It is heuristic: large enough to occupy several workers, and
# small enough that the reference mesh can follow the sweep.
_BATCH_SIZE = 16
# The limit on the designs that are laid out at once, which bounds the memory.
_MAX_SAMPLES = 10**6
# Grid values are rounded to so many digits of the range, to give 0.3 and not 0.30000000000000004.
_GRID_DIGITS = 12


class Sweep(Optimizer):
    """An optimizer whose designs do not depend on their outcomes.

    A sweep accepts any number of objectives, or none. It ignores the starting designs.
    """

    several_objectives = True

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        self._x0 = None
        self._planned = problem.planned
        self._done = 0
        self._front = pareto.Archive()

    def solutions(self) -> list[Solution]:
        """Return the best design of the sweep, or its Pareto set if there are several objectives.

        Returns:
            Pairs of a design, of shape (variables,), and its outcome, as `Optimizer.solutions`
            describes them.
        """
        return self._front.solutions(self._partial_batch)

    def _learn(self, points: Array, outcomes: Sequence[Outcome]) -> None:
        assert self._asked is not None
        self._front.add(self._asked, outcomes)
        self._done += len(points)


class Grid(Sweep):
    """A sweep through every combination of evenly spaced values, bounds included.

    Args:
        problem: The problem to solve.
        seed: The random seed, which a grid does not use.
        points: The number of values of each variable: one count for all, or a list with a count
            for each. The default is as many as the budget allows.

    Raises:
        InputError: The list has the wrong length, or the budget is too small for two values of
            each variable.
    """

    def __init__(self, problem: Problem, seed: int, *, points: Counts | None = None) -> None:
        super().__init__(problem, seed)
        space = self._space
        max_counts = space.value_counts
        if points is None:
            counts = _counts_within(self._planned, max_counts)
        elif np.ndim(points) and np.size(points) != len(max_counts):
            raise InputError(
                f"option 'points' of grid needs {len(max_counts)} counts, one for each variable, "
                f"not {np.size(points)}"
            )
        else:
            counts = np.minimum(points, max_counts).astype(int).tolist()
        self._axes = list(map(_evenly_spaced, space.lower, space.upper, counts))
        self._size = math.prod(counts)
        self.notes.append(f"The grid has {' × '.join(map(str, counts))} designs.")
        if problem.budget is not None and problem.budget < self._size:
            self.notes.append(f"The whole grid needs a budget of {self._size}.")

    def _propose(self) -> Array:
        numbers = np.arange(self._done, min(self._done + _BATCH_SIZE, self._size)).astype(np.intp)
        columns = []
        for axis in reversed(self._axes):  # The last variable changes fastest.
            numbers, indices = np.divmod(numbers, len(axis))
            columns.append(axis[indices])
        return np.column_stack(columns[::-1])

    def _as_designs(self, proposed: Array) -> Array:
        return self._space.nearest(proposed)

    def _learn(self, points: Array, outcomes: Sequence[Outcome]) -> None:
        super()._learn(points, outcomes)
        self.finished = self._done == self._size


class LatinHypercube(Sweep):
    """A sweep of random designs that cover the range of each variable evenly.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        samples: The number of designs. The default is the budget, and an extended run then adds
            further hypercubes.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        samples: Annotated[int, integer(1, _MAX_SAMPLES)] | None = None,
    ) -> None:
        super().__init__(problem, seed)
        self._samples = samples
        self._waiting: Array = np.empty((0, self._space.dimension))

    def _propose(self) -> Array:
        if not len(self._waiting):
            count = self._samples or min(self._planned, _MAX_SAMPLES)
            self._waiting = latin_hypercube(self._random, count, self._space.dimension)
        batch, self._waiting = self._waiting[:_BATCH_SIZE], self._waiting[_BATCH_SIZE:]
        return batch

    def _learn(self, points: Array, outcomes: Sequence[Outcome]) -> None:
        super()._learn(points, outcomes)
        self.finished = self._done == self._samples


def _counts_within(budget: int, max_counts: Array) -> list[int]:
    """Return nearly equal counts of values for the variables, whose product fits the budget.

    If an integer variable has fewer values than its count, the other variables get more.
    """
    counts, remaining = [1] * len(max_counts), min(budget, _MAX_SAMPLES)
    for position, variable in enumerate(np.argsort(max_counts, stable=True)):
        even_count = int(remaining ** (1 / (len(max_counts) - position)) + 1e-9)
        counts[variable] = int(min(even_count, max_counts[variable]))
        remaining //= counts[variable]
    pairs = zip(counts, max_counts, strict=True)
    if budget > 1 and any(count == 1 < limit for count, limit in pairs):
        min_budget = 2 ** int((max_counts > 1).sum())
        raise InputError(
            f"a grid of these variables needs a budget of {min_budget} or more, "
            f"not {budget}; or use latin-hypercube"
        )
    return counts


def _evenly_spaced(lower: float, upper: float, count: int) -> Array:
    if count == 1:
        return np.array([(lower + upper) / 2])
    decimals = _GRID_DIGITS - math.floor(math.log10(upper - lower))
    inner = [round(value, decimals) for value in np.linspace(lower, upper, count)[1:-1].tolist()]
    return np.array([lower, *inner, upper])
