"""Evaluated designs as arrays, ranked as outcomes are: feasible, then infeasible, then failed."""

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
    """One row for each member. Indexing and adding give new populations.

    Attributes:
        points: In the unit cube.
        designs: Exactly as they were evaluated.
        values: A column for each objective; infinite if the design failed.
        excess: The outcome's violation, with its sign; infinite if the design failed.
        traits: What else a member hands down, such as steps or bits.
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
        return replace(self, traits=traits)

    @property
    def violation(self) -> Array:
        return np.maximum(self.signed_violation, 0.0)

    @property
    def failed(self) -> Mask:
        return np.isinf(self.signed_violation)

    def order(self) -> Indices:
        """The rows, best first. Of equals, the earlier comes first."""
        return np.lexsort((*self.values.T[::-1], self.violation))

    def ranks(self) -> Indices:
        """Each member's place in the order, from 0."""
        return self.order().argsort()

    def best(self, count: int | None = None) -> Population:
        return self[self.order()[:count]]

    def solutions(self) -> list[Solution]:
        rows = zip(self.designs, self.values.tolist(), self.signed_violation.tolist(), strict=True)
        return [
            (design, Outcome(tuple(values), signed_violation))
            for design, values, signed_violation in rows
        ]

    def _columns(self) -> tuple[NDArray[Any], ...]:
        return self.points, self.designs, self.values, self.signed_violation, self.traits
