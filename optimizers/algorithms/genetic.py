"""A simple genetic algorithm, and four niching methods that keep several optima in a population.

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
    """The crossover and mutation of pairs. A subclass chooses the mates and the survivors.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        population: The population size N.
        coding: `"binary"` for Gray-coded bits, or `"real"`. The default is binary for fitness
            sharing, and real for the other methods.
        bits: The number of bits for each variable in binary coding.
        crossover: The probability that a pair is crossed.
        mutation: The probability that a bit or a variable mutates. The default is 0.01 for a bit
            and 0.1 for a variable, or one mutation for each child if that is less.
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
        """Return the rows of `count` parents. The first half is paired with the second half."""

    @abstractmethod
    def _survivors(self, population: Population, children: Population) -> Population:
        """Return the next population. Child i descends from `_parents[i]` and from its mate."""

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
    """A simple elitist genetic algorithm, which converges to one optimum.

    The arguments are those of `Genetic`.
    """

    def _mates(self, population: Population, count: int) -> Indices:
        return operators.tournament(self._random, population.ranks(), count)

    def _survivors(self, population: Population, children: Population) -> Population:
        return (children + population.best(1)).best(self._size)


class Niching(Genetic):
    """A genetic algorithm that reports the distinct designs of its last population.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        spacing: Designs that differ by at most this fraction of every variable's range are
            reported as one.
        **shared: The options of `Genetic`.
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
    """A niching GA with fitness sharing: a design's fitness is divided among its neighbours.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        radius: The niche radius σ, as a fraction of each variable's range.
        shape: The exponent α of the sharing function.
        **shared: The options of `Niching` and `Genetic`.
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
    """A niching GA with clearing: only the best designs of each niche reproduce.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        radius: The niche radius σ, as a fraction of each variable's range.
        capacity: The number of winners k in a niche.
        elitist: Whether the winners compete with their children for survival.
        **shared: The options of `Niching` and `Genetic`.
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
        """Return a mask of the members that keep their fitness. `ranked` must be best first."""
        leaders = operators.distinct(ranked.points, self._radius)
        near = operators.distances(ranked.points[leaders], ranked.points) <= self._radius
        # Each member belongs to the niche of the best leader within the radius.
        niches = near & (near.cumsum(axis=0) == 1)
        return np.asarray((niches & (niches.cumsum(axis=1) <= self._capacity)).any(axis=0))


class Crowding(Niching):
    """A niching GA with deterministic crowding: a child replaces its nearer parent if better.

    The arguments are those of `Niching` and `Genetic`.
    """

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
    """A niching GA with restricted tournaments: a child competes with the nearest of a sample.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        window: The size w of the random sample, as a fraction of the population.
        **shared: The options of `Niching` and `Genetic`.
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
    """Return a positive fitness for each member, which is about 1 for the best feasible one.

    The fitness grows with the objective's distance below that of the worst feasible member, or
    below `baseline` if that is higher. A small term by rank orders the infeasible members, and
    guides the search as long as none is feasible.
    """
    fitness = _RANK_FITNESS * (1 - population.ranks() / len(population))
    if (feasible := population.signed_violation <= 0).any():
        values = population.values[feasible, 0] / 2  # Halving keeps differences from overflowing.
        depths = max(values.max(), baseline / 2) - values
        fitness[feasible] += depths / depths.max() if depths.any() else 1.0
    return np.asarray(fitness)
