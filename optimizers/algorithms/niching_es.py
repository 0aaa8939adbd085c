"""The niching [κ(μ/ρ,λ)] evolution strategy.

Jaindl, Köstinger, Magele and Renhart, "Multi-objective optimization using evolution strategies",
section 6. The paper leaves open how κ follows the isolated clusters, and which stored designs
count as optima; those rules are ours.
"""

import numpy as np
import scipy

from emdesign.errors import InputError
from emdesign.optimizers.algorithms.es import checked_mates, offspring
from emdesign.optimizers.interface import Problem
from emdesign.optimizers.options import MAX_COUNT, Count, Factor, Fraction, Probability
from emdesign.optimizers.populations import operators
from emdesign.optimizers.populations.generational import Generational
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import Array, Mask

_SPARE_CLUSTERS = 3  # for the children of mixed marriages, which would else merge two niches
_STORED_OPTIMA = 100
_CONFIRMATION = 20  # the designs near a stored one that it must have beaten, to be reported
_REVIVAL_STEP = 0.25  # in spacings


class NichingStrategy(Generational):
    """An evolution strategy whose clusters settle on different optima, and report them all.

    Args:
        clusters: κ at first and at most.
        parents, mates, children: μ, ρ and λ of each cluster.
        loyalty: The probability that a mate comes from the same cluster.
        step: The first standard deviation of a mutation, as a share of each variable's range.
        factor: What an inherited step is multiplied or divided by.
        spacing: Optima that differ by less than this share of every range count as one.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        clusters: Count = 10,
        parents: Count = 4,
        mates: Count | None = None,
        children: Count = 10,
        loyalty: Probability = 0.95,
        step: Fraction = 0.05,
        factor: Factor = 0.7,
        spacing: Fraction = 0.05,
    ) -> None:
        super().__init__(problem, seed, clusters * children)
        if clusters * children > MAX_COUNT:
            raise InputError(f"clusters × children must be at most {MAX_COUNT}")
        self._mates = checked_mates(parents, mates, children)
        self._most_clusters = self._cluster_count = clusters
        self._parent_count, self._child_count = parents, children
        self._loyalty, self._first_step, self._spacing = loyalty, step, spacing
        self._factors = np.array([factor, 1 / factor])
        self._optima: Population | None = None
        """The best of isolated clusters. A trait counts the designs near it that it has beaten."""

    def _begin(self, sample: Population) -> None:
        self._steps = np.full(sample.points.shape, self._first_step)
        self._select(sample)

    def _breed(self) -> Array:
        random, sizes = self._random, self._sizes
        broods = self._child_count * sizes // self._parent_count  # a few strays get few children
        broods[0] *= 2  # ours: the best cluster gives the answer, and should be the most precise
        homes = np.arange(len(sizes)).repeat(broods * self._mates).reshape(-1, self._mates)
        strays = random.random(homes.shape) >= self._loyalty
        strays[:, 0] = False
        homes[strays] = random.integers(len(sizes), size=strays.sum())
        # A tournament of two: each cluster's parents stand together, best first.
        places = (random.random((2, *homes.shape)).min(axis=0) * sizes[homes]).astype(np.intp)
        mates = (sizes.cumsum() - sizes)[homes] + places
        parents = self._parents
        if (orphan := self._abandoned_optimum()) is not None:
            mates = np.vstack([mates, np.full((self._child_count, self._mates), len(parents))])
            parents += orphan
        points, self._steps = offspring(random, parents, mates, self._factors, self._space)
        return points

    def _abandoned_optimum(self) -> Population | None:
        """One of the stored designs whose cluster has died, as it may yet lie on a slope."""
        assert self._optima is not None
        gaps = operators.distances(self._optima.points, self._parents.points)
        if not len(alone := np.flatnonzero((gaps > self._spacing).all(axis=1))):
            return None
        steps = np.full((1, self._space.dimension), _REVIVAL_STEP * self._spacing)
        return self._optima[[int(self._random.choice(alone))]].with_traits(steps)

    def _select(self, children: Population) -> None:
        living = children.with_traits(self._steps)[~children.failed].best()
        if not len(living):
            return
        members = self._clusters(living.points)
        chosen = members & (members.cumsum(axis=1) <= self._parent_count)
        self._parents, self._sizes = living[chosen.nonzero()[1]], chosen.sum(axis=1)
        # A few strays are no niche.
        isolated = members[_isolated(living.points, members) & (self._sizes == self._parent_count)]
        self._optima = self._stored(living[isolated.argmax(axis=1)], living)
        if 2 * isolated.sum() > len(living):
            change = int(np.sign(len(isolated) + _SPARE_CLUSTERS - self._cluster_count))
            self._cluster_count = min(self._cluster_count + change, self._most_clusters)

    def _clusters(self, ranked: Array) -> Mask:
        """A row for each cluster's members. Those whose best lie within the spacing are one."""
        labels = operators.clusters(ranked, self._cluster_count, "complete")
        firsts = np.unique(labels, return_index=True)[1]
        leaders = ranked[np.sort(firsts)]
        leaders = leaders[operators.distinct(leaders, self._spacing)]
        niches = operators.distances(ranked[firsts], leaders).argmin(axis=1)
        return np.asarray(niches[labels] == np.arange(len(leaders))[:, None])

    def _stored(self, leaders: Population, newest: Population) -> Population:
        """The stored optima with these added. Each moves to the best design that is near it."""
        optima = leaders.with_traits(np.zeros(len(leaders)))
        optima = optima if self._optima is None else self._optima + optima
        everyone = optima + newest.with_traits(np.zeros(len(newest)))
        gaps = operators.distances(optima.points, everyone.points) / self._spacing
        heirs = np.where(gaps <= 1, everyone.ranks(), len(everyone)).argmin(axis=1)
        moves = gaps[np.arange(len(optima)), heirs]
        rivals = optima.traits + (gaps[:, len(optima) :] <= 1).sum(axis=1)
        # A move of a third of the spacing shows a slope, and voids what was counted.
        optima = everyone[heirs].with_traits(rivals * np.maximum(1 - 3 * moves, 0))
        optima = optima[np.lexsort((-optima.traits, optima.values[:, 0], optima.violation))]
        return optima[operators.distinct(optima.points, self._spacing)[:_STORED_OPTIMA]]

    def _reported(self, newest: Population) -> Population:
        optima = self._stored(newest[:1], newest)
        is_shown = optima.traits >= _CONFIRMATION
        is_shown[0] = True
        return optima[is_shown]


def _isolated(points: Array, members: Mask) -> Mask:
    """Whether the sphere about each cluster's centre, through its furthest member, is its own."""
    centres = members @ points / members.sum(axis=1, keepdims=True)
    distances = scipy.spatial.distance.cdist(centres, points)
    radii = (distances * members).max(axis=1, keepdims=True)
    return np.asarray(~((distances <= radii) & ~members).any(axis=1))
