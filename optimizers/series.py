"""A series of weights: one search for each scalarization, and one Pareto front from all of them.

Jaindl, Köstinger, Magele and Renhart, "Multi-objective optimization using evolution strategies",
sections 6.4 to 6.6.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from emdesign.optimizers.interface import Optimizer, Outcome, Problem, Solution
from emdesign.optimizers.populations import pareto
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.registry import check_seed, create
from emdesign.optimizers.space import Array

Scalarization = Callable[[Sequence[float]], float]
"""A scalarization: a function that merges a design's objectives into one number."""

# The front is thinned to `_ARCHIVE_SIZE` designs whenever it has grown to twice that, and at most
# `_REPORTED_SIZE` are reported. Both are heuristic: more give a finer front, and take longer.
_ARCHIVE_SIZE = 300
_REPORTED_SIZE = 40


class Series:
    """Several single-objective searches behind the ask/tell interface of one optimizer.

    The search with the fewest evaluations proposes the next batch. The searches therefore split
    any budget evenly, also when a run is extended.
    """

    def __init__(self, searches: Sequence[Optimizer], mergers: Sequence[Scalarization]) -> None:
        self._searches, self._mergers = searches, mergers
        self._evaluations = [0.0] * len(searches)
        self._turn = 0
        self._front: Population | None = None

    @property
    def finished(self) -> bool:
        """Whether every search has finished."""
        return all(create_search.finished for create_search in self._searches)

    @property
    def base(self) -> Array | None:
        """The `Optimizer.base` of the current search."""
        return self._searches[self._turn].base

    @property
    def refine(self) -> int:
        """The `Optimizer.refine` of the current search."""
        return self._searches[self._turn].refine

    @property
    def notes(self) -> list[str]:
        """The notes of the first search."""
        return self._searches[0].notes

    def ask(self) -> Array:
        """Return the next batch of the current search."""
        return self._searches[self._turn].ask()

    def tell(self, designs: Array, outcomes: Sequence[Outcome]) -> None:
        """Pass the scalarized outcomes to the current search, and update the front."""
        create_search, merge = self._searches[self._turn], self._mergers[self._turn]
        is_complete = len(outcomes) == len(create_search.ask())
        merged = [
            o if o.failed else replace(o, objectives=(merge(o.objectives),)) for o in outcomes
        ]
        create_search.tell(designs, merged)
        if objectives := next((len(o.objectives) for o in outcomes if not o.failed), 0):
            batch = Population.of(designs, designs, outcomes, objectives)
            self._front = pareto.front(batch if self._front is None else self._front + batch)
            if len(self._front) > 2 * _ARCHIVE_SIZE:
                self._front = pareto.thinned(self._front, _ARCHIVE_SIZE, self._optima(self._front))
        if is_complete:
            self._evaluations[self._turn] += np.inf if create_search.finished else len(outcomes)
            self._turn = self._evaluations.index(min(self._evaluations))

    def solutions(self) -> list[Solution]:
        """Return the best design for each scalarization in turn, then the rest of the front."""
        if (front := self._front) is None:
            return []
        if front.signed_violation[0] > 0:
            return front.best(1).solutions()
        optima = self._optima(front)
        others = pareto.thinned(front, _REPORTED_SIZE, optima).best()
        is_optimum = (others.values[:, None] == front.values[optima]).all(axis=2).any(axis=1)
        return (front[optima] + others[~is_optimum]).solutions()

    def _optima(self, front: Population) -> list[int]:
        """Return the rows of the front that minimize the scalarizations, without repeats."""
        rows = (np.argmin(list(map(merge, front.values.tolist()))) for merge in self._mergers)
        return list(dict.fromkeys(map(int, rows)))


def create_search(
    method: str,
    problem: Problem,
    seed: int,
    options: Mapping[str, object] | None,
    mergers: Sequence[Scalarization],
) -> Optimizer | Series:
    """Create a series with one search for each merger, or a plain optimizer if there are none."""
    if not mergers:
        return create(method, problem, seed=seed, options=options)
    check_seed(seed)
    seeds = np.random.SeedSequence(seed).generate_state(len(mergers)).tolist()
    # The division rounds up.
    budget_per_search = problem.budget and -(-problem.budget // len(mergers))
    merged = replace(problem, objectives=1, budget=budget_per_search, refinable=False)
    searches = []
    for turn, search_seed in enumerate(seeds):
        goals = [g._replace(weight=g.weights[turn]) if g.weights else g for g in problem.goals]
        searches.append(
            create(method, replace(merged, goals=goals), seed=search_seed, options=options)
        )
    return Series(searches, mergers)
