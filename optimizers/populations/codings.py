"""The two codings of the genetic algorithms, each with its crossover and mutation."""

from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from emdesign.optimizers.space import Array, SearchSpace

Genes: TypeAlias = NDArray[Any]

# The distribution indices η of simulated binary crossover and of polynomial mutation. A larger
# index keeps children nearer to their parents. Both are customary values for these operators.
_CROSSOVER_INDEX = 2.0
_MUTATION_INDEX = 20.0
# The default mutation probabilities of a bit and of a real variable. They are heuristic: higher
# rates explore more, and disturb more children that are already near an optimum.
_BIT_MUTATION_RATE = 0.01
_REAL_MUTATION_RATE = 0.1


class GrayCoding:
    """A coding of points as strings of Gray-coded bits, with one-point or uniform crossover."""

    def __init__(
        self, space: SearchSpace, bits: int, mutation: float | None, uniform: bool
    ) -> None:
        self._bits, self._uniform = bits, uniform
        default_rate = min(_BIT_MUTATION_RATE, 1 / (bits * space.dimension))
        self._mutation_rate = default_rate if mutation is None else mutation
        self._shifts = np.arange(bits)[::-1]

    def encode(self, points: Array) -> Genes:
        """Return the genes of the points, with shape (points, dimension × bits)."""
        levels = np.rint(points * (2**self._bits - 1)).astype(np.int64)
        gray = (levels ^ levels >> 1)[..., None] >> self._shifts & 1
        return np.asarray(gray.reshape(len(points), -1), dtype=bool)

    def decode(self, genes: Genes) -> Array:
        """Return the point that each row of genes encodes."""
        binary = np.logical_xor.accumulate(genes.reshape(len(genes), -1, self._bits), axis=2)
        return np.asarray(binary @ 2.0**self._shifts / (2**self._bits - 1))

    def cross(self, random: Generator, a: Genes, b: Genes) -> tuple[Genes, Genes]:
        """Return two children for each pair of rows of `a` and `b`."""
        if self._uniform:
            swapped = random.random(a.shape) < 0.5
        else:
            swapped = np.arange(a.shape[1]) >= random.integers(1, a.shape[1], size=(len(a), 1))
        return np.where(swapped, b, a), np.where(swapped, a, b)

    def mutate(self, random: Generator, genes: Genes) -> Genes:
        """Return the genes with each bit flipped at the mutation rate."""
        return np.asarray(genes ^ (random.random(genes.shape) < self._mutation_rate))


class RealCoding:
    """A coding whose genes are the coordinates in the unit cube."""

    def __init__(self, space: SearchSpace, mutation: float | None) -> None:
        default_rate = min(_REAL_MUTATION_RATE, 1 / space.dimension)
        self._mutation_rate = default_rate if mutation is None else mutation
        # Mutations are scaled up on an integer axis with wide cells, so that they can leave a cell.
        self._mutation_scale = np.maximum(1.0, _MUTATION_INDEX * space.min_steps * 2)

    def encode(self, points: Array) -> Genes:
        """Return the points unchanged, as genes."""
        return points

    def decode(self, genes: Genes) -> Array:
        """Return the genes unchanged, as points."""
        return genes

    def cross(self, random: Generator, a: Genes, b: Genes) -> tuple[Genes, Genes]:
        """Return two children for each pair of rows, by simulated binary crossover."""
        u, exchange = random.random((2, *a.shape))
        spread = np.where(u <= 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (_CROSSOVER_INDEX + 1))
        offset = np.where(exchange < 0.5, spread, -spread) * (a - b) / 2
        return (a + b) / 2 + offset, (a + b) / 2 - offset

    def mutate(self, random: Generator, genes: Genes) -> Genes:
        """Return the genes after polynomial mutation at the mutation rate."""
        u, chance = random.uniform(-1, 1, genes.shape), random.random(genes.shape)
        change = np.sign(u) * (1 - abs(u) ** (1 / (_MUTATION_INDEX + 1)))
        return np.asarray(genes + (chance < self._mutation_rate) * self._mutation_scale * change)
