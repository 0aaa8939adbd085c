"""Finding the elements that contain given points."""

import numpy as np
from numpy.typing import NDArray

from emdesign._types import Indices, Points, Reals
from emdesign.errors import GeometryError
from emdesign.geometry.curves import cross, format_point
from emdesign.mesh.element import shape_functions
from emdesign.mesh.mesh import Mesh

# A point may lie this far outside an element, in barycentric coordinates, because a quadratic facet
# misses its true curve by up to about 1e-4.
_OUTSIDE_TOLERANCE = 1e-3
# A point must be this much deeper in an element of iron than in any other to count as in the iron.
# The value is twice the error of a quadratic facet.
_IRON_PENALTY = 2e-4
# At most this many pairs of a point and an element are tested at once. The value is a heuristic
# choice that balances the size of the arrays against the number of bisections.
_MAX_PAIRS = 20_000
# The map of a curved element is inverted for points whose barycentric coordinates in the straight
# element are above the first limit. Newton's method takes a fixed number of steps, and has
# converged if the last is below the tolerance. These values are heuristic choices.
_NEAR_ELEMENT = -0.5
_NEWTON_STEPS = 5
_NEWTON_TOLERANCE = 1e-4


def locate(mesh: Mesh, points: Points, regions: list[int] | None = None) -> tuple[Indices, Reals]:
    """Return the element that contains each point, and the barycentric coordinates (3, points).

    Only the elements of `regions` are searched, if that is given. A point on the surface of iron
    counts as outside the iron.

    Raises:
        GeometryError: A point lies outside the domain or the regions.
    """
    search = _Search(mesh, points)
    candidates = np.arange(len(mesh.topology.regions))
    if regions is not None:
        candidates = candidates[np.isin(mesh.topology.regions, regions)]
    if len(points):
        search.bisect(np.arange(len(points)), candidates)
    found = search.barycentric.min(axis=0) >= -_OUTSIDE_TOLERANCE - search.misses(search.elements)
    if not found.all():
        where = "the domain" if regions is None else repr(mesh.layout.regions[regions[0]].name)
        raise GeometryError(f"the point {format_point(points[found.argmin()])} is outside {where}")
    return search.elements, search.barycentric


class _Search:
    """A search that bisects the points until few elements overlap a part, then tests each pair."""

    def __init__(self, mesh: Mesh, points: Points) -> None:
        self._mesh, self._points = mesh, points
        self._vertex_points = mesh.nodes[mesh.topology.vertex_nodes]
        xy = np.array([self._vertex_points.real, self._vertex_points.imag])
        low, high = xy.min(axis=1), xy.max(axis=1)
        # The bounding boxes are widened to contain the curved facets.
        margin = 1.5 * mesh.midside_offsets + _OUTSIDE_TOLERANCE * (high - low)
        self._low, self._high = low - margin, high + margin
        permeable = [region.material.is_permeable for region in mesh.layout.regions]
        self._penalties = _IRON_PENALTY * np.array(permeable)
        self.elements = np.zeros(len(points), dtype=np.intp)
        self.barycentric = np.full((3, len(points)), -np.inf)

    def bisect(self, indices: Indices, candidates: Indices) -> None:
        """Locate the points with these indices among the candidate elements."""
        points = self._points[indices]
        xy = np.array([points.real, points.imag])
        low, high = xy.min(axis=1, keepdims=True), xy.max(axis=1, keepdims=True)
        near = (self._low.take(candidates, 1) <= high) & (self._high.take(candidates, 1) >= low)
        candidates = candidates[near[0] & near[1]]
        if len(indices) > 1 and len(indices) * len(candidates) > _MAX_PAIRS:
            order = xy[(high - low).argmax()].argsort()
            self.bisect(indices[order[: len(order) // 2]], candidates)
            self.bisect(indices[order[len(order) // 2 :]], candidates)
        elif len(candidates):
            self._choose(indices, points, candidates)

    def misses(self, elements: Indices) -> Reals:
        """Return a bound on the gap between each element and its true curve, over its height.

        A parabola with the sagitta s and the chord L misses its arc by s³ / L².
        """
        sagittas = self._mesh.midside_offsets[elements]
        a, b, c = self._vertex_points.take(elements, 1)
        shortest = np.min([abs(b - a), abs(c - b), abs(a - c)], axis=0)
        chords = np.maximum(shortest, 8 * sagittas)  # No facet turns by more than a radian.
        return np.asarray(2 * sagittas**3 / (chords * cross(b - a, c - a)))

    def _choose(self, indices: Indices, points: Points, candidates: Indices) -> None:
        """Assign each point to the candidate element in which it lies deepest."""
        a, b, c = self._vertex_points.take(candidates, 1)
        scale = 1 / cross(b - a, c - a)
        offset = points[:, None] - a
        xi, eta = cross(offset, (c - a) * scale), cross((b - a) * scale, offset)
        depth = np.minimum(np.minimum(xi, eta), 1 - xi - eta)
        curved = self._mesh.midside_offsets[candidates] > 0
        if curved.any():
            self._invert_curved_map(points, candidates, curved & (depth > _NEAR_ELEMENT), xi, eta)
            depth = np.minimum(np.minimum(xi, eta), 1 - xi - eta)
        penalties = self._penalties[self._mesh.topology.regions[candidates]]
        if curved.any():
            penalties = penalties + self.misses(candidates) * np.where(penalties, 1, -1)
        best = (depth - penalties).argmax(axis=1)
        rows = np.arange(len(points))
        xi, eta = xi[rows, best], eta[rows, best]
        self.elements[indices] = candidates[best]
        self.barycentric[:, indices] = 1 - xi - eta, xi, eta

    def _invert_curved_map(
        self, points: Points, candidates: Indices, pairs: NDArray[np.bool_], xi: Reals, eta: Reals
    ) -> None:
        """Correct ξ and η of the marked pairs by Newton's method on the curved element's map."""
        rows, columns = np.nonzero(pairs)
        nodes = self._mesh.nodes[self._mesh.topology.triangles[candidates[columns]]].T
        local = np.array([xi[pairs], eta[pairs]])
        with np.errstate(all="ignore"):  # The map may be singular outside its own element.
            for _ in range(_NEWTON_STEPS):
                position, along_xi, along_eta = (shape_functions(local) * nodes).sum(axis=1)
                residual = points[rows] - position
                step = np.array([cross(residual, along_eta), cross(along_xi, residual)])
                step /= cross(along_xi, along_eta)
                local += step
            xi[pairs], eta[pairs] = np.where(abs(step).max(axis=0) < _NEWTON_TOLERANCE, local, -1)
