"""A layout's edges as straight chords, for measuring distances to them."""

import numpy as np
from numpy.typing import NDArray

from emdesign._types import Indices, Points
from emdesign.geometry.boxes import boxes_between, boxes_round, overlap_blocks
from emdesign.geometry.curves import polyline
from emdesign.model.layout import Layout

# Tables of distances are computed in blocks of this many entries. The value is a heuristic choice:
# a block of complex numbers takes 0.8 MB, which fits in a processor's cache.
_BLOCK_ENTRIES = 50_000
# A search for the nearest edge widens by this factor at each step. The value is a heuristic choice.
_WIDENING = 4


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
        chords = np.arange(len(self._edges))
        if sides is not None:
            chords = chords[sides[self._edges, 0] | sides[self._edges, 1]]
        nearest = np.full_like(points, np.inf)
        if not (len(chords) and len(points)):
            return nearest
        starts = self._starts[chords]
        boxes = boxes_between(starts, starts + self._vectors[chords])
        farthest = 2 * abs(np.append(points, starts) - starts[0]).max() + self.lengths.max()
        # The search around each point widens until it finds an edge within its radius.
        is_small = len(points) * len(chords) <= _BLOCK_ENTRIES
        radius = farthest if is_small else float(np.median(self.lengths)) / _WIDENING
        pending, radii = np.arange(len(points)), np.full(len(points), radius)
        while len(pending):
            for block, near in overlap_blocks(boxes_round(points[pending], radii), boxes):
                rows = pending[block]
                nearest[rows] = self._to_chords(points[rows], vertices[rows], chords[near], sides)
            distances = abs(nearest[pending])
            is_open = (distances > radii) & (radii < farthest)
            radii = np.minimum(_WIDENING * radii, 1.01 * distances)[is_open]
            pending = pending[is_open]
        return nearest

    def _to_chords(
        self, points: Points, vertices: Indices, chords: Indices, sides: NDArray[np.bool_] | None
    ) -> Points:
        """Return the vector from each point to the nearest of these chords that is eligible."""
        edges = self._edges[chords]
        start, end = self.ends[edges].T
        along = (points[:, None] - self._starts[chords]) / self._vectors[chords]
        vectors = (along.real.clip(0, 1) - along) * self._vectors[chords]
        for vertex in vertices.T:
            vectors[(start == vertex[:, None]) | (end == vertex[:, None])] = np.inf
        if sides is not None:
            left, right = sides[edges].T
            vectors[~np.where(along.imag > 0, left, right)] = np.inf
        return np.asarray(vectors[np.arange(len(vectors)), abs(vectors).argmin(axis=1)])
