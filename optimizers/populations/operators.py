"""Sampling, selection, variation and distance operators in the unit cube."""

from typing import Literal

import numpy as np
import scipy
from numpy.random import Generator

from emdesign.optimizers.space import MAX_STEP, Array, Indices, SearchSpace


def latin_hypercube(random: Generator, count: int, dimension: int) -> Array:
    """Return random points of which one lies in each of `count` equal intervals of every axis."""
    intervals = random.random((count, dimension)).argsort(axis=0)
    return np.asarray((intervals + random.random((count, dimension))) / max(count, 1))


def roulette(random: Generator, fitness: Array, count: int) -> Indices:
    """Draw `count` members independently, with probabilities proportional to their fitness."""
    return _wheel_members(fitness, random.random(count))


def universal_sampling(random: Generator, fitness: Array, count: int) -> Indices:
    """Draw members by stochastic universal sampling, a roulette with evenly spaced pointers.

    Each member is drawn its expected number of times, to within one.
    """
    return _wheel_members(fitness, (random.permutation(count) + random.random()) / count)


def _wheel_members(fitness: Array, pointers: Array) -> Indices:
    edges = np.cumsum(fitness)
    return np.asarray(edges[:-1].searchsorted(pointers * edges[-1], side="right"))


def tournament(random: Generator, costs: Array | Indices, count: int) -> Indices:
    """Return the winners of `count` tournaments between two random members. The lower cost wins."""
    first, second = random.integers(len(costs), size=(2, count))
    return np.asarray(np.where(costs[first] <= costs[second], first, second))


def arithmetic_crossover(
    random: Generator, points: Array, steps: Array, mates: Indices
) -> tuple[Array, Array]:
    """Return a random convex combination of the points, and of the steps, of each row of mates."""
    weights = random.exponential(size=(len(mates), 1, mates.shape[1]))
    weights /= weights.sum(axis=2, keepdims=True)  # The weights are uniform on the simplex.
    return (weights @ points[mates])[:, 0], (weights @ steps[mates])[:, 0]


def self_adapted(random: Generator, steps: Array, factors: Array, space: SearchSpace) -> Array:
    """Multiply each step size by a randomly chosen factor, within the limits on step sizes."""
    drawn = factors[random.integers(len(factors), size=steps.shape)]
    return np.asarray(np.minimum(np.maximum(steps * drawn, space.min_steps), MAX_STEP))


def mutated(random: Generator, points: Array, steps: Array) -> Array:
    """Return the points plus normal noise whose standard deviations are `steps`."""
    return points + steps * random.standard_normal(points.shape)


def crowding_radius(points: Array) -> float:
    """Return the rms deviation from the mean: the root of Jaindl's equation 6, in the unit cube."""
    deviations = points - points.sum(axis=0) / len(points)
    return float(np.sqrt(np.vdot(deviations, deviations) / points.size))


def distances(a: Array, b: Array) -> Array:
    """Return the Chebyshev distances from the rows of `a` to those of `b` (Sareni, equation 3)."""
    return np.asarray(scipy.spatial.distance.cdist(a, b, "chebyshev"))


def distinct(points: Array, spacing: float) -> list[int]:
    """Select, in order, the rows that lie further than `spacing` from every row selected before."""
    taken, is_far = [], distances(points, points) > spacing
    is_candidate = np.ones(len(points), dtype=bool)
    for row in range(len(points)):
        if is_candidate[row]:
            taken.append(row)
            is_candidate &= is_far[row]
    return taken


def clusters(points: Array, count: int, linkage: Literal["average", "complete"]) -> Indices:
    """Cluster points hierarchically into at most `count` clusters, and return labels from 0."""
    if len(points) <= count:
        return np.arange(len(points))
    merges = scipy.cluster.hierarchy.linkage(scipy.spatial.distance.pdist(points), linkage)
    # SciPy's functions that cut a tree take longer to validate it than `linkage` takes to build it.
    pairs = merges[: len(points) - count, :2].astype(np.intp)
    parents = np.arange(len(points) + len(pairs))
    parents[pairs] = parents[len(points) :, None].copy()
    while ((grandparents := parents[parents]) != parents).any():
        parents = grandparents
    return np.unique(parents[: len(points)], return_inverse=True)[1]
