"""Searches written as Python generators.

A generator yields a batch where a plain algorithm would call the objective function. It therefore
reads from top to bottom, and can call another search with `yield from`.
"""

from abc import abstractmethod
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from emdesign.optimizers.interface import Optimizer, Outcome, Problem
from emdesign.optimizers.populations.operators import latin_hypercube
from emdesign.optimizers.space import Array

T = TypeVar("T")


class EvaluatedPoint(NamedTuple):
    """A point of the unit cube as it was evaluated, with its design, outcome and rank."""

    point: Array
    design: Array
    outcome: Outcome
    rank: tuple[float, ...]


class PointBatch(NamedTuple):
    """Points of the unit cube to evaluate.

    Attributes:
        points: The points, one in each row.
        base: The point from which these are finite-difference steps, if they are.
    """

    points: Array
    base: EvaluatedPoint | None = None


SearchGenerator: TypeAlias = Generator[PointBatch, list[EvaluatedPoint], T]
"""A search that yields batches, is sent their evaluated points, and returns a result of type T."""


def best_of(evaluated: Sequence[EvaluatedPoint]) -> EvaluatedPoint:
    """Return the first of the points with the best rank."""
    return min(evaluated, key=lambda candidate: candidate.rank)


def evaluate_point(point: Array) -> SearchGenerator[EvaluatedPoint]:
    """Evaluate one point as a batch of its own."""
    return (yield PointBatch(point[None]))[0]


def at_most(evaluations: int, search: SearchGenerator[object]) -> SearchGenerator[None]:
    """Run a search until it ends, or until a batch would exceed this many evaluations."""
    with suppress(StopIteration):
        batch = next(search)
        while (evaluations := evaluations - len(batch.points)) >= 0:
            batch = search.send((yield batch))


class GeneratorOptimizer(Optimizer):
    """An optimizer that drives one search generator through the ask/tell interface."""

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        self._evaluations = 0
        self._generator = self._search()
        self._batch: PointBatch | None = None

    @abstractmethod
    def _search(self) -> SearchGenerator[None]:
        """Run the search. The optimizer is finished when this generator returns."""

    def _evaluate_starts(self) -> SearchGenerator[list[EvaluatedPoint]]:
        """Evaluate the starting designs, or else the centre, and return the last batch.

        As long as every design has failed, further batches are drawn as Latin hypercubes.
        """
        dimension = self._space.dimension
        starts = self._starts if len(self._starts) else np.full((1, dimension), 0.5)
        evaluated = yield PointBatch(starts)
        while best_of(evaluated).outcome.failed:
            evaluated = yield PointBatch(latin_hypercube(self._random, dimension + 1, dimension))
        return evaluated

    def _propose(self) -> Array:
        points, base = self._batch = self._batch or next(self._generator)
        self.base = None if base is None else base.design
        return points

    def _as_designs(self, proposed: Array) -> Array:
        # Points are clipped and not reflected, because optima often lie on the bounds.
        return self._space.to_designs(proposed)

    def _learn(self, points: Array, outcomes: Sequence[Outcome]) -> None:
        assert self._asked is not None
        self._evaluations += len(points)
        ranks = (outcome.rank for outcome in outcomes)
        evaluated = list(map(EvaluatedPoint, points, self._asked, outcomes, ranks))
        try:
            self._batch = self._generator.send(evaluated)
        except StopIteration:
            self.finished = True
