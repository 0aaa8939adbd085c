"""Searches written as generators, which read from top to bottom and can call one another."""

from abc import abstractmethod
from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from emdesign.optimizers.interface import Optimizer, Outcome, Problem
from emdesign.optimizers.populations.operators import latin_hypercube
from emdesign.optimizers.space import Array

T = TypeVar("T")


class EvaluatedPoint(NamedTuple):
    """A point of the unit cube as it was evaluated, its design, and what came of it."""

    point: Array
    design: Array
    outcome: Outcome
    rank: tuple[float, ...]


class PointBatch(NamedTuple):
    """Points to evaluate, one in each row; with a `base`, they are tiny steps from it."""

    points: Array
    base: EvaluatedPoint | None = None


SearchGenerator: TypeAlias = Generator[PointBatch, list[EvaluatedPoint], T]
"""A search that yields batches, is sent their evaluated points, and returns a result of type T."""


def best_of(evaluated: Sequence[EvaluatedPoint]) -> EvaluatedPoint:
    return min(evaluated, key=lambda candidate: candidate.rank)


def evaluate_point(point: Array) -> SearchGenerator[EvaluatedPoint]:
    return (yield PointBatch(point[None]))[0]


class GeneratorOptimizer(Optimizer):
    """An optimizer that follows one script to its end."""

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        self._evaluations = 0
        self._generator = self._search()
        self._batch: PointBatch | None = None

    @abstractmethod
    def _search(self) -> SearchGenerator[None]: ...

    def _evaluate_starts(self) -> SearchGenerator[list[EvaluatedPoint]]:
        """The starts or else the centre, and then spread designs until one does not fail."""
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
