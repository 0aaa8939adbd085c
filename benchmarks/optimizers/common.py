"""Helpers that run one search on a vectorized test function, and that print tables."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.tables import heading, row
from emdesign.optimizers import Optimizer, Outcome, Problem, create
from emdesign.optimizers.functions import KnownFunction
from emdesign.optimizers.space import Array

Seeds = Callable[[int], range]
"""A function that returns the given number of seeds."""


class SearchRecord(NamedTuple):
    optimizer: Optimizer
    values: Array
    """The objectives of all evaluated designs, of shape (evaluations, objectives)."""

    @property
    def designs(self) -> Array:
        return np.array([design for design, _ in self.optimizer.solutions()])

    @property
    def objectives(self) -> Array:
        return np.array([outcome.objectives for _, outcome in self.optimizer.solutions()])


def search(
    function: KnownFunction,
    method: str,
    budget: int,
    seed: int,
    target_value: float = -np.inf,
    **options: object,
) -> SearchRecord:
    """Run a search until the budget is spent, it stops, or a batch reaches `target_value`."""
    optimizer = create(method, Problem(function.bounds), seed=seed, options=options)
    batches: list[Array] = []
    while budget > 0 and not optimizer.finished:
        designs = optimizer.ask()[:budget]
        batches.append(function(designs).reshape(len(designs), -1))
        optimizer.tell(designs, [Outcome(tuple(each)) for each in batches[-1].tolist()])
        budget -= len(designs)
        if batches[-1].min() <= target_value:
            break
    return SearchRecord(optimizer, np.vstack(batches))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}")
    heading(*header)
    for cells in rows:
        row(*map(str, cells))
