"""The niching [κ(μ/ρ,λ)] evolution strategy.

Jaindl, Köstinger, Magele and Renhart, "Multi-objective optimization using evolution strategies",
section 6. The paper does not say how κ follows the number of isolated clusters, nor which stored
designs count as optima. The rules for both are this module's own.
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

# The constants of this module are heuristic choices, and not the paper's.

# The clusters that are kept beyond the isolated ones. They take the children whose parents come
# from different clusters, which would otherwise merge two niches. Each costs evaluations.
_SPARE_CLUSTERS = 3
# The limit on the stored optima, which bounds the time that a generation takes.
_MAX_STORED_OPTIMA = 100
# A stored optimum is reported once it has beaten so many designs within the spacing. A higher count
# reports fewer false optima, and reports true ones later.
_CONFIRMATION_COUNT = 20
# The step size with which an optimum without a cluster is searched again, in spacings. Most of its
# children then lie within the spacing, where they confirm or improve it.
_REVIVAL_STEP = 0.25


class NichingStrategy(Generational):
    """A niching evolution strategy, whose clusters converge to different optima.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        clusters: The initial and maximum number of clusters κ.
        parents: The number of parents μ in each cluster.
        mates: The number of parents ρ of one child. The default is 2, or 1 if μ is 1.
        children: The number of children λ of each cluster.
        loyalty: The probability that a mate is drawn from the same cluster, and not from a random
            cluster.
        step: The initial standard deviation of a mutation, as a fraction of each variable's range.
        factor: The factor by which an inherited step size is multiplied or divided.
        spacing: Optima that differ by at most this fraction of every variable's range count as
            one.

    Raises:
        InputError: There are more mates than parents, fewer children than parents, or more than
            5000 children in all.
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
        self._max_clusters = self._cluster_count = clusters
        self._parent_count, self._child_count = parents, children
        self._loyalty, self._first_step, self._spacing = loyalty, step, spacing
        self._factors = np.array([factor, 1 / factor])
        self._optima: Population | None = None
        """The best designs of isolated clusters. A trait counts the nearby designs beaten."""

    def _begin(self, sample: Population) -> None:
        self._steps = np.full(sample.points.shape, self._first_step)
        self._select(sample)

    def _breed(self) -> Array:
        random, sizes = self._random, self._sizes
        # A cluster with fewer than μ parents gets fewer children in proportion.
        child_counts = self._child_count * sizes // self._parent_count
        # Unlike in the paper, the best cluster gets twice the children, as it gives the result.
        child_counts[0] *= 2
        mate_clusters = (
            np.arange(len(sizes)).repeat(child_counts * self._mates).reshape(-1, self._mates)
        )
        is_foreign = random.random(mate_clusters.shape) >= self._loyalty
        is_foreign[:, 0] = False
        mate_clusters[is_foreign] = random.integers(len(sizes), size=is_foreign.sum())
        # Each cluster's parents are sorted best first, so the lesser of two draws is a tournament.
        draws = random.random((2, *mate_clusters.shape)).min(axis=0)
        ranks_in_cluster = (draws * sizes[mate_clusters]).astype(np.intp)
        mates = (sizes.cumsum() - sizes)[mate_clusters] + ranks_in_cluster
        parents = self._parents
        if (abandoned := self._abandoned_optimum()) is not None:
            mates = np.vstack([mates, np.full((self._child_count, self._mates), len(parents))])
            parents += abandoned
        points, self._steps = offspring(random, parents, mates, self._factors, self._space)
        return points

    def _abandoned_optimum(self) -> Population | None:
        """Return a random stored optimum that has no parent nearby, or None if there is none.

        Such a design lost its cluster, perhaps before it converged, so it gets children of its own.
        """
        assert self._optima is not None
        separations = operators.distances(self._optima.points, self._parents.points)
        if not len(abandoned := np.flatnonzero((separations > self._spacing).all(axis=1))):
            return None
        steps = np.full((1, self._space.dimension), _REVIVAL_STEP * self._spacing)
        return self._optima[[int(self._random.choice(abandoned))]].with_traits(steps)

    def _select(self, children: Population) -> None:
        valid = children.with_traits(self._steps)[~children.failed].best()
        if not len(valid):
            return
        members = self._clusters(valid.points)
        chosen = members & (members.cumsum(axis=1) <= self._parent_count)
        self._parents, self._sizes = valid[chosen.nonzero()[1]], chosen.sum(axis=1)
        # A cluster with fewer than μ members does not count as a niche.
        isolated = members[_isolated(valid.points, members) & (self._sizes == self._parent_count)]
        self._optima = self._updated_optima(valid[isolated.argmax(axis=1)], valid)
        if 2 * isolated.sum() > len(valid):
            change = int(np.sign(len(isolated) + _SPARE_CLUSTERS - self._cluster_count))
            self._cluster_count = min(self._cluster_count + change, self._max_clusters)

    def _clusters(self, ranked: Array) -> Mask:
        """Return the membership mask, of shape (clusters, points), of points sorted best first.

        Clusters whose best points lie within the spacing are merged.
        """
        labels = operators.clusters(ranked, self._cluster_count, "complete")
        firsts = np.unique(labels, return_index=True)[1]
        leaders = ranked[np.sort(firsts)]
        leaders = leaders[operators.distinct(leaders, self._spacing)]
        niches = operators.distances(ranked[firsts], leaders).argmin(axis=1)
        return np.asarray(niches[labels] == np.arange(len(leaders))[:, None])

    def _updated_optima(self, leaders: Population, newest: Population) -> Population:
        """Return the stored optima and the leaders, each moved to the best design near it."""
        optima = leaders.with_traits(np.zeros(len(leaders)))
        optima = optima if self._optima is None else self._optima + optima
        candidates = optima + newest.with_traits(np.zeros(len(newest)))
        separations = operators.distances(optima.points, candidates.points) / self._spacing
        successors = np.where(separations <= 1, candidates.ranks(), len(candidates)).argmin(axis=1)
        moves = separations[np.arange(len(optima)), successors]
        beaten_counts = optima.traits + (separations[:, len(optima) :] <= 1).sum(axis=1)
        # A move shows that the design was on a slope. A third of the spacing resets its count.
        optima = candidates[successors].with_traits(beaten_counts * np.maximum(1 - 3 * moves, 0))
        optima = optima[np.lexsort((-optima.traits, optima.values[:, 0], optima.violation))]
        return optima[operators.distinct(optima.points, self._spacing)[:_MAX_STORED_OPTIMA]]

    def _reported(self, newest: Population) -> Population:
        optima = self._updated_optima(newest[:1], newest)
        is_reported = optima.traits >= _CONFIRMATION_COUNT
        is_reported[0] = True
        return optima[is_reported]


def _isolated(points: Array, members: Mask) -> Mask:
    """Return whether each cluster's bounding sphere about its mean is free of other points."""
    centres = members @ points / members.sum(axis=1, keepdims=True)
    distances = scipy.spatial.distance.cdist(centres, points)
    radii = (distances * members).max(axis=1, keepdims=True)
    return np.asarray(~((distances <= radii) & ~members).any(axis=1))
