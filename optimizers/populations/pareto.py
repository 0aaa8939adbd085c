"""Dominance and fronts, with feasible designs first as everywhere."""

from collections.abc import Sequence

import numpy as np
import scipy

from emdesign.optimizers.interface import Outcome, Solution
from emdesign.optimizers.populations import operators
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import HUGE, Array, Indices, Mask


def weakly_dominates(a: Population, b: Population) -> Mask:
    """For each member of `a` and each of `b`, whether the first is in no way worse."""
    ours, theirs = a.violation[:, None], b.violation
    no_worse = ours == theirs
    for first, second in zip(a.values.T, b.values.T, strict=True):
        no_worse &= first[:, None] <= second
    return np.asarray(no_worse | (ours < theirs))


def nondominated(values: Array) -> Mask:
    """The rows that no other covers. Of equal rows, one is kept."""
    if values.shape[1] == 1:
        return np.asarray(np.arange(len(values)) == values.argmin())
    import moocore  # only now, so that a search for one objective starts sooner

    return np.asarray(moocore.is_nondominated(values), dtype=bool)


def front_rows(population: Population) -> Indices:
    """The nondominated among the members that break the constraints least."""
    violation = population.violation
    rows = np.flatnonzero(violation == violation.min())
    return rows[nondominated(population.values[rows])]


def front(population: Population) -> Population:
    return population[front_rows(population)]


def clip_to_cube(points: Array) -> Array:
    """Fronts end on bounds and often run along them, where no reflected point would ever land."""
    return np.minimum(np.maximum(points, 0.0), 1.0)


def scaled(values: Array, front: Array) -> Array:
    """The values in units in which the front spans 0 to 1, so that no objective's unit matters."""
    low = np.maximum(front.min(axis=0), -HUGE)
    span = np.minimum(front.max(axis=0), HUGE) - low
    bounded = np.minimum(np.maximum(values, -HUGE), HUGE)
    return np.asarray((bounded - low) / np.where(span > 1 / HUGE, span, 1.0))


def thinned(members: Population, count: int, favoured: Sequence[int] = ()) -> Population:
    """At most `count` members of a front: the most central of each average-linkage cluster.

    A cluster with the best value of an objective keeps that member, or the front would shrink.
    One with a favoured row keeps that.
    """
    if len(members) <= count:
        return members
    values = scaled(members.values, members.values)
    labels = operators.clusters(values, count, "average")
    remoteness = (scipy.spatial.distance.cdist(values, values) * (labels == labels[:, None])).sum(1)
    remoteness[values.argmin(axis=0)] = -1
    remoteness[list(favoured)] = -2
    order = np.lexsort((remoteness, labels))
    return members[order[np.searchsorted(labels[order], np.arange(count))]]


class Archive:
    """The best design of all that it is given, or their front."""

    def __init__(self, reported: int = 100) -> None:
        self._reported = reported
        self._members: Population | None = None

    def add(self, designs: Array, outcomes: Sequence[Outcome]) -> None:
        self._members = members = self._with(designs, outcomes)
        if members is not None and len(members) > 10 * self._reported:
            self._members = thinned(members, 5 * self._reported)

    def solutions(self, others: Sequence[Solution] = ()) -> list[Solution]:
        """In the order of the first objective. The others count, but are not kept."""
        members = self._with(np.array([x for x, _ in others]), [o for _, o in others])
        if members is None:
            return []
        if members.signed_violation[0] > 0:
            return members.best(1).solutions()
        return thinned(members, self._reported).best().solutions()

    def _with(self, designs: Array, outcomes: Sequence[Outcome]) -> Population | None:
        if not (objectives := next((len(o.objectives) for o in outcomes if not o.failed), 0)):
            return self._members
        told = Population.of(designs, designs, outcomes, objectives)
        return front(told if self._members is None else self._members + told)
