"""Pareto dominance and fronts. A lower constraint violation always takes precedence."""

from collections.abc import Sequence

import numpy as np
import scipy

from emdesign.optimizers.interface import Outcome, Solution
from emdesign.optimizers.populations import operators
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import HUGE, Array, Indices, Mask

# An archive is thinned when it exceeds the first multiple of its reported size, down to the second.
# Both are heuristic: a larger archive forgets fewer designs, and takes longer to update.
_THINNING_START = 10
_THINNING_TARGET = 5


def weakly_dominates(a: Population, b: Population) -> Mask:
    """Return whether each member of `a` (rows) weakly dominates each member of `b` (columns).

    A member does so if its violation is lower, or if the violations are equal and none of its
    objectives is worse.
    """
    ours, theirs = a.violation[:, None], b.violation
    no_worse = ours == theirs
    for first, second in zip(a.values.T, b.values.T, strict=True):
        no_worse &= first[:, None] <= second
    return np.asarray(no_worse | (ours < theirs))


def nondominated(values: Array) -> Mask:
    """Return a mask of the rows that no other row dominates. Only one of equal rows is marked."""
    if values.shape[1] == 1:
        return np.asarray(np.arange(len(values)) == values.argmin())
    import moocore  # A late import lets a search with one objective start sooner.

    return np.asarray(moocore.is_nondominated(values), dtype=bool)


def front_rows(population: Population) -> Indices:
    """Return the rows of the nondominated members among those with the least violation."""
    violation = population.violation
    rows = np.flatnonzero(violation == violation.min())
    return rows[nondominated(population.values[rows])]


def front(population: Population) -> Population:
    """Return the nondominated members among those with the least violation."""
    return population[front_rows(population)]


def clip_to_cube(points: Array) -> Array:
    """Clip points to the unit cube.

    Pareto sets often end on a bound or run along it, and a reflected point never lands there.
    """
    return np.minimum(np.maximum(points, 0.0), 1.0)


def scaled(values: Array, front: Array) -> Array:
    """Scale objective values so that `front` spans 0 to 1, which removes the objectives' units."""
    low = np.maximum(front.min(axis=0), -HUGE)
    span = np.minimum(front.max(axis=0), HUGE) - low
    bounded = np.minimum(np.maximum(values, -HUGE), HUGE)
    return np.asarray((bounded - low) / np.where(span > 1 / HUGE, span, 1.0))


def thinned(members: Population, count: int, favoured: Sequence[int] = ()) -> Population:
    """Reduce a front to at most `count` members by average-linkage clustering.

    Each cluster keeps its most central member, with two exceptions. A member with the best value
    of an objective takes precedence, so that the front does not shrink. A row in `favoured` takes
    precedence over both.
    """
    if len(members) <= count:
        return members
    values = scaled(members.values, members.values)
    labels = operators.clusters(values, count, "average")
    # Each cluster keeps its member with the least summed distance to the others. The negative
    # values give precedence to the ends of the front, and above them to the favoured rows.
    same_cluster = labels == labels[:, None]
    distance_sums = (scipy.spatial.distance.cdist(values, values) * same_cluster).sum(1)
    distance_sums[values.argmin(axis=0)] = -1
    distance_sums[list(favoured)] = -2
    order = np.lexsort((distance_sums, labels))
    return members[order[np.searchsorted(labels[order], np.arange(count))]]


class Archive:
    """The Pareto front of all designs added so far, or the best design for one objective.

    Args:
        reported: The maximum number of solutions to report.
    """

    def __init__(self, reported: int = 100) -> None:
        self._reported = reported
        self._members: Population | None = None

    def add(self, designs: Array, outcomes: Sequence[Outcome]) -> None:
        """Add evaluated designs, and drop those that are dominated."""
        self._members = members = self._merged_front(designs, outcomes)
        if members is not None and len(members) > _THINNING_START * self._reported:
            self._members = thinned(members, _THINNING_TARGET * self._reported)

    def solutions(self, others: Sequence[Solution] = ()) -> list[Solution]:
        """Return the front, sorted by the first objective.

        Args:
            others: Further designs that compete for a place in the result, but are not stored.
        """
        members = self._merged_front(np.array([x for x, _ in others]), [o for _, o in others])
        if members is None:
            return []
        if members.signed_violation[0] > 0:
            return members.best(1).solutions()
        return thinned(members, self._reported).best().solutions()

    def _merged_front(self, designs: Array, outcomes: Sequence[Outcome]) -> Population | None:
        if not (objectives := next((len(o.objectives) for o in outcomes if not o.failed), 0)):
            return self._members
        batch = Population.of(designs, designs, outcomes, objectives)
        return front(batch if self._members is None else self._members + batch)
