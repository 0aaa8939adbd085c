"""A simple genetic algorithm, and four that keep several optima in one population.

Sareni, Krähenbühl and Nicolas, "Genetic algorithms for optimization in electromagnetics.
I. Fundamentals", section II.
"""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from emdesign.optimizers.interface import Problem
from emdesign.optimizers.options import (
    Count,
    Distance,
    Fraction,
    Positive,
    Probability,
    Size,
    integer,
)
from emdesign.optimizers.populations import operators
from emdesign.optimizers.populations.codings import GrayCoding, RealCoding
from emdesign.optimizers.populations.generational import Generational
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import Array, Indices, Mask

# The weight of a member's rank in its fitness, beside up to 1 for its objective. It is heuristic:
# it must be small enough to leave the selection among feasible members to their objectives.
_RANK_FITNESS = 1e-3


class Genetic(Generational):
    """Pairs are crossed and mutated. Each algorithm says who mates and who survives.

    Args:
        population: N.
        coding: "binary" for Gray-coded bits, or "real".
        bits: For each variable, in binary coding.
        crossover: The probability that a pair is crossed.
        mutation: The probability for each bit or variable; by default 0.01 for a bit and 0.1 for
            a variable, or one in each child if that is less.
    """

    _default_coding: ClassVar[str] = "real"
    _crosses_uniformly: ClassVar[bool] = False

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        population: Size = 30,
        coding: Literal["binary", "real"] | None = None,
        bits: Annotated[int, integer(2, 52)] = 30,
        crossover: Probability = 1.0,
        mutation: Probability | None = None,
    ) -> None:
        super().__init__(problem, seed, population)
        self._size, self._crossover = population, crossover
        self._is_binary = (coding or self._default_coding) == "binary"
        self._coding = (
            GrayCoding(self._space, bits, mutation, self._crosses_uniformly)
            if self._is_binary
            else RealCoding(self._space, mutation)
        )
        self._population: Population | None = None

    @abstractmethod
    def _mates(self, population: Population, count: int) -> Indices:
        """Those who breed: the first half with the second."""

    @abstractmethod
    def _survivors(self, population: Population, children: Population) -> Population:
        """The next population. Child i has the parent `_parents[i]`, and that one's mate."""

    def _begin(self, sample: Population) -> None:
        self._population = sample.with_traits(self._coding.encode(sample.points)).best(self._size)

    def _breed(self) -> Array:
        assert self._population is not None
        random = self._random
        self._parents = self._mates(self._population, self._size + self._size % 2)
        genes = self._population.traits[self._parents]
        half = len(genes) // 2
        crossed = np.concatenate(self._coding.cross(random, genes[:half], genes[half:]))
        is_crossed = np.tile(random.random(half) < self._crossover, 2)[:, None]
        self._genes = self._coding.mutate(random, np.where(is_crossed, crossed, genes))
        return self._coding.decode(self._genes)

    def _select(self, children: Population) -> None:
        assert self._population is not None
        children = children.with_traits(self._genes if self._is_binary else children.points)
        self._population = self._survivors(self._population, children)


class SimpleGenetic(Genetic):
    """A simple genetic algorithm, which closes in on one optimum. The best design survives."""

    def _mates(self, population: Population, count: int) -> Indices:
        return operators.tournament(self._random, population.ranks(), count)

    def _survivors(self, population: Population, children: Population) -> Population:
        return (children + population.best(1)).best(self._size)


class Niching(Genetic):
    """The answer is the distinct designs of the last population.

    Args:
        spacing: Designs that differ by less than this share of every range are reported as one.
    """

    def __init__(
        self, problem: Problem, seed: int, *, spacing: Distance = 0.05, **shared: Any
    ) -> None:
        super().__init__(problem, seed, **shared)
        self._spacing = spacing

    def _reported(self, newest: Population) -> Population:
        if self._population is not None:
            newest = newest[:1] + self._population.with_traits(np.empty((self._size, 0)))
        members = newest.best()
        return members[operators.distinct(members.points, self._spacing)]


class Sharing(Niching):
    """Fitness sharing: a design's fitness is divided among those near it.

    Args:
        radius: σ, the niche radius, as a share of each variable's range.
        shape: α, the exponent of the sharing function.
    """

    _default_coding = "binary"

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        radius: Fraction = 0.1,
        shape: Positive = 1.0,
        **shared: Any,
    ) -> None:
        super().__init__(problem, seed, **shared)
        self._radius, self._shape = radius, shape

    def _begin(self, sample: Population) -> None:
        super()._begin(sample)
        # Fitness is measured from the first sample's median or a worse value. If it were always
        # measured from the worst member, the lowest peak would get no children.
        values = np.sort(sample.values[~sample.failed, 0])
        self._baseline = float(values[len(values) // 2])

    def _mates(self, population: Population, count: int) -> Indices:
        # The niche counts are equation 2, and the shared fitness is equation 1.
        distances = operators.distances(population.points, population.points) / self._radius
        niche_counts = (1 - np.minimum(distances, 1) ** self._shape).sum(axis=1)
        shared_fitness = _fitness(population, self._baseline) / niche_counts
        return operators.universal_sampling(self._random, shared_fitness, count)

    def _survivors(self, population: Population, children: Population) -> Population:
        return children.best(self._size)


class Clearing(Niching):
    """Clearing: only the best designs of each niche breed, and they survive.

    Args:
        radius: σ, the niche radius, as a share of each variable's range.
        capacity: k, the winners in a niche.
        elitist: Whether winners compete with their children.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        radius: Fraction = 0.1,
        capacity: Count = 1,
        elitist: bool = True,
        **shared: Any,
    ) -> None:
        super().__init__(problem, seed, **shared)
        self._radius, self._capacity, self._elitist = radius, capacity, elitist

    def _mates(self, population: Population, count: int) -> Indices:
        fitness = _fitness(population) * self._winners(population)
        return operators.universal_sampling(self._random, fitness, count)

    def _survivors(self, population: Population, children: Population) -> Population:
        if self._elitist:
            children = children + population[self._winners(population)]
        candidates = children.best()
        is_cleared = ~self._winners(candidates) | candidates.failed
        return candidates[np.sort(is_cleared.argsort(stable=True)[: self._size])]

    def _winners(self, ranked: Population) -> Mask:
        """Which members keep their fitness. They must stand best first."""
        leaders = operators.distinct(ranked.points, self._radius)
        near = operators.distances(ranked.points[leaders], ranked.points) <= self._radius
        # Each member belongs to the niche of the best leader within the radius.
        niches = near & (near.cumsum(axis=0) == 1)
        return np.asarray((niches & (niches.cumsum(axis=1) <= self._capacity)).any(axis=0))


class Crowding(Niching):
    """Deterministic crowding: a child replaces the nearer of its parents, if it is better."""

    _crosses_uniformly = True

    def _mates(self, population: Population, count: int) -> Indices:
        return np.resize(self._random.permutation(len(population)), count)

    def _survivors(self, population: Population, children: Population) -> Population:
        own_parents = self._parents
        other_parents = np.roll(own_parents, len(own_parents) // 2)
        # Two siblings are matched to their two parents in the way that gives the least distance.
        straight, crosswise = (
            abs(children.points - population.points[parents]).max(axis=1).reshape(2, -1).sum(axis=0)
            for parents in (own_parents, other_parents)
        )
        replaced = np.where(np.tile(straight <= crosswise, 2), own_parents, other_parents)
        candidates = population + children
        ranks, occupants = candidates.ranks().tolist(), list(range(len(population)))
        for child, slot in enumerate(replaced.tolist(), start=len(population)):
            if ranks[child] < ranks[occupants[slot]]:
                occupants[slot] = child
        return candidates[occupants]


class RestrictedTournament(Niching):
    """Restricted tournaments: a child replaces the nearest of a sample, if it is better.

    Args:
        window: w, the size of that sample, as a share of the population.
    """

    _crosses_uniformly = True

    def __init__(
        self, problem: Problem, seed: int, *, window: Fraction = 0.3, **shared: Any
    ) -> None:
        super().__init__(problem, seed, **shared)
        self._window = max(1, round(window * self._size))

    def _mates(self, population: Population, count: int) -> Indices:
        return np.resize(self._random.permutation(len(population)), count)

    def _survivors(self, population: Population, children: Population) -> Population:
        candidates, size = population + children, len(population)
        ranks, occupants = candidates.ranks().tolist(), list(range(size))
        distances = operators.distances(children.points, candidates.points).tolist()
        windows = self._random.random((len(children), size)).argsort()[:, : self._window].tolist()
        for child, (window, child_distances) in enumerate(
            zip(windows, distances, strict=True), start=size
        ):
            _, slot = min((child_distances[occupants[slot]], slot) for slot in window)
            if ranks[child] < ranks[occupants[slot]]:
                occupants[slot] = child
        return candidates[occupants]


def _fitness(population: Population, baseline: float = -np.inf) -> Array:
    """Up to 1, by how far a design is below the worst feasible one, or below `zero` if higher.

    A trace by rank keeps the others in order, and steers the search while none is feasible.
    """
    fitness = _RANK_FITNESS * (1 - population.ranks() / len(population))
    if (feasible := population.signed_violation <= 0).any():
        values = population.values[feasible, 0] / 2  # Halving keeps differences from overflowing.
        depths = max(values.max(), baseline / 2) - values
        fitness[feasible] += depths / depths.max() if depths.any() else 1.0
    return np.asarray(fitness)
