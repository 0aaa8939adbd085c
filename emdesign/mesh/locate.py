"""Finding the elements that hold given points."""

import numpy as np
from numpy.typing import NDArray

from emdesign._types import Indices, Points, Reals
from emdesign.errors import GeometryError
from emdesign.geometry.curves import cross, format_point
from emdesign.mesh.element import shape_functions
from emdesign.mesh.mesh import Mesh

# In barycentric coordinates. A quadratic side misses its true curve by up to about 1e-4.
_EDGE_SLACK = 1e-3
_INTERFACE_SLACK = 2e-4
_PAIRS_AT_ONCE = 20_000


def locate(mesh: Mesh, points: Points, regions: list[int] | None = None) -> tuple[Indices, Reals]:
    """The element of each point, among those of `regions`, and its barycentric coordinates (3, n).

    A point on the surface of iron counts as outside the iron.
    """
    search = _Search(mesh, points)
    candidates = np.arange(len(mesh.topology.regions))
    if regions is not None:
        candidates = candidates[np.isin(mesh.topology.regions, regions)]
    if len(points):
        search.narrow(np.arange(len(points)), candidates)
    found = search.barycentric.min(axis=0) >= -_EDGE_SLACK
    if not found.all():
        where = "the domain" if regions is None else repr(mesh.layout.regions[regions[0]].name)
        raise GeometryError(f"the point {format_point(points[found.argmin()])} is outside {where}")
    return search.elements, search.barycentric


class _Search:
    """Halves the set of points until few elements overlap each part, then tries every pair."""

    def __init__(self, mesh: Mesh, points: Points) -> None:
        self._mesh, self._points = mesh, points
        self._corners = mesh.nodes[mesh.topology.vertex_nodes]
        xy = np.array([self._corners.real, self._corners.imag])
        low, high = xy.min(axis=1), xy.max(axis=1)
        margin = 1.5 * mesh.bulges + _EDGE_SLACK * (high - low)
        self._low, self._high = low - margin, high + margin
        permeable = [region.material.is_permeable for region in mesh.layout.regions]
        self._handicap = _INTERFACE_SLACK * np.array(permeable)
        self.elements = np.zeros(len(points), dtype=np.intp)
        self.barycentric = np.full((3, len(points)), -np.inf)

    def narrow(self, which: Indices, candidates: Indices) -> None:
        points = self._points[which]
        xy = np.array([points.real, points.imag])
        low, high = xy.min(axis=1, keepdims=True), xy.max(axis=1, keepdims=True)
        near = (self._low.take(candidates, 1) <= high) & (self._high.take(candidates, 1) >= low)
        candidates = candidates[near[0] & near[1]]
        if len(which) > 1 and len(which) * len(candidates) > _PAIRS_AT_ONCE:
            order = xy[(high - low).argmax()].argsort()
            self.narrow(which[order[: len(order) // 2]], candidates)
            self.narrow(which[order[len(order) // 2 :]], candidates)
        elif len(candidates):
            self._choose(which, points, candidates)

    def _choose(self, which: Indices, points: Points, candidates: Indices) -> None:
        a, b, c = self._corners.take(candidates, 1)
        scale = 1 / cross(b - a, c - a)
        offset = points[:, None] - a
        xi, eta = cross(offset, (c - a) * scale), cross((b - a) * scale, offset)
        depth = np.minimum(np.minimum(xi, eta), 1 - xi - eta)
        curved = self._mesh.bulges[candidates] > 0
        if curved.any():
            self._uncurve(points, candidates, curved & (depth > -0.5), xi, eta)
            depth = np.minimum(np.minimum(xi, eta), 1 - xi - eta)
        best = (depth - self._handicap[self._mesh.topology.regions[candidates]]).argmax(axis=1)
        rows = np.arange(len(points))
        xi, eta = xi[rows, best], eta[rows, best]
        self.elements[which] = candidates[best]
        self.barycentric[:, which] = 1 - xi - eta, xi, eta

    def _uncurve(
        self, points: Points, candidates: Indices, pairs: NDArray[np.bool_], xi: Reals, eta: Reals
    ) -> None:
        """Correct ξ and η of the marked pairs by Newton's method on the curved element's map."""
        rows, columns = np.nonzero(pairs)
        nodes = self._mesh.nodes[self._mesh.topology.triangles[candidates[columns]]].T
        local = np.array([xi[pairs], eta[pairs]])
        with np.errstate(all="ignore"):  # the map may fold outside its own element
            for _ in range(5):
                place, along_xi, along_eta = (shape_functions(local) * nodes).sum(axis=1)
                miss = points[rows] - place
                step = np.array([cross(miss, along_eta), cross(along_xi, miss)])
                step /= cross(along_xi, along_eta)
                local += step
            xi[pairs], eta[pairs] = np.where(abs(step).max(axis=0) < 1e-4, local, -1)
