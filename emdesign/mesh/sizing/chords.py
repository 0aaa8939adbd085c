"""A layout's edges as straight chords, for measuring distances to them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from emdesign._types import Indices, Points
from emdesign.geometry.curves import polyline
from emdesign.model.layout import Layout

# Tables of distances are computed in blocks of this many entries. The value is a heuristic choice:
# a block of complex numbers takes 0.8 MB, which fits in a processor's cache.
_BLOCK_ENTRIES = 50_000


class Chords:
    """The chords that approximate all the edges of a layout."""

    def __init__(self, layout: Layout) -> None:
        lines = [polyline(edge.curve, edge.t0, edge.t1) for edge in layout.edges]
        self.counts = [len(line) - 1 for line in lines]
        self._edges = np.repeat(np.arange(len(lines)), self.counts)
        self._starts = np.concatenate([line[:-1] for line in lines])
        self._vectors = np.concatenate([np.diff(line) for line in lines])
        self.ends = np.array([(edge.start, edge.end) for edge in layout.edges])
        self.lengths = np.bincount(self._edges, abs(self._vectors))
        """The length of each edge."""

    def to_nearest_edge(
        self, points: Points, vertices: Indices, sides: NDArray[np.bool_] | None = None
    ) -> Points:
        """Return the vector from each point to the nearest eligible edge, or infinity if none is.

        Args:
            points: The points from which to measure.
            vertices: Indices of the layout's vertices, as an array (points, any). An edge that ends
                at one of a point's vertices is not eligible for that point.
            sides: Whether each edge is eligible from its left and from its right, as an array
                (edges, 2).
        """
        start, end = self.ends[self._edges].T
        nearest = np.empty_like(points)
        for rows in row_blocks(len(points), len(start)):
            along = (points[rows, None] - self._starts) / self._vectors
            vectors = (along.real.clip(0, 1) - along) * self._vectors
            for vertex in vertices[rows].T:
                vectors[(start == vertex[:, None]) | (end == vertex[:, None])] = np.inf
            if sides is not None:
                left, right = sides[self._edges].T
                vectors[~np.where(along.imag > 0, left, right)] = np.inf
            nearest[rows] = vectors[np.arange(len(vectors)), abs(vectors).argmin(axis=1)]
        return nearest


def row_blocks(rows: int, columns: int) -> Iterator[slice]:
    """Return slices of the rows of a table, each small enough to stay in the cache."""
    step = max(1, _BLOCK_ENTRIES // columns)
    return (slice(start, start + step) for start in range(0, rows, step))
