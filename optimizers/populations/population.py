"""Evaluated designs as arrays, ranked like outcomes: feasible, then infeasible, then failed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emdesign.optimizers.interface import Outcome, Solution
from emdesign.optimizers.space import Array, Indices, Mask


@dataclass(slots=True)
class Population:
    """Evaluated designs, with one row of each array for each member.

    Indexing selects members and `+` concatenates them. Both return a new population.

    Attributes:
        points: The coordinates in the unit cube.
        designs: The designs exactly as they were evaluated.
        values: The objectives, one in each column. They are infinite if the design failed.
        signed_violation: The `Outcome.violation`, which is infinite if the design failed.
        traits: Data that the algorithm attaches to each member, such as step sizes or genes.
    """

    points: Array
    designs: Array
    values: Array
    signed_violation: Array
    traits: NDArray[Any]

    @classmethod
    def of(
        cls, points: Array, designs: Array, outcomes: Sequence[Outcome], objectives: int
    ) -> Population:
        """Build a population without traits from designs and their outcomes."""
        failure = (np.inf,) * (objectives + 1)
        table = np.array([failure if o.failed else (*o.objectives, o.violation) for o in outcomes])
        return cls(points, designs, table[:, :-1], table[:, -1], np.empty((len(points), 0)))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Indices | Mask | slice | list[int]) -> Population:
        return Population(*(column[rows] for column in self._columns()))

    def __add__(self, other: Population) -> Population:
        return Population(*map(np.concatenate, zip(self._columns(), other._columns(), strict=True)))

    def with_traits(self, traits: NDArray[Any]) -> Population:
        """Return the same members with other traits."""
        return replace(self, traits=traits)

    @property
    def violation(self) -> Array:
        """The constraint violation of each member, which is zero if the member is feasible."""
        return np.maximum(self.signed_violation, 0.0)

    @property
    def failed(self) -> Mask:
        """Whether each member's evaluation failed."""
        return np.isinf(self.signed_violation)

    def order(self) -> Indices:
        """Return the rows from best to worst. Members that tie keep their order."""
        return np.lexsort((*self.values.T[::-1], self.violation))

    def ranks(self) -> Indices:
        """Return each member's position in `order`, counted from 0."""
        return self.order().argsort()

    def best(self, count: int | None = None) -> Population:
        """Return the best `count` members, or all members, from best to worst."""
        return self[self.order()[:count]]

    def solutions(self) -> list[Solution]:
        """Return each member's design, with an outcome that holds its objectives and violation."""
        rows = zip(self.designs, self.values.tolist(), self.signed_violation.tolist(), strict=True)
        return [
            (design, Outcome(tuple(values), signed_violation))
            for design, values, signed_violation in rows
        ]

    def _columns(self) -> tuple[NDArray[Any], ...]:
        return self.points, self.designs, self.values, self.signed_violation, self.traits
