"""Morphing a mesh onto a nearby layout, without calling gmsh.

The displacement of the nodes solves a weighted Laplace equation. It is prescribed at the layout's
vertices, while the other nodes on the edges slide along them. A corner can thus travel along a
narrow gap without shearing the elements in the gap. Small elements are stiffer than large ones, so
those around a corner move almost rigidly. If a few elements are still overstrained, the strained
elements are stiffened and the mesh is morphed again.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from emdesign._types import Points, Reals
from emdesign.factorization import symmetric_solver
from emdesign.geometry.curves import cross
from emdesign.mesh.mesh import Mesh
from emdesign.mesh.parametrization import BoundaryParametrization
from emdesign.model.layout import Layout

# An element's stiffness is proportional to its area to minus this power. The value is a heuristic
# choice: a higher power protects small elements, and strains large ones more.
_AREA_EXPONENT = 0.75

# Past these heuristic limits, a morphed mesh is noticeably less accurate than a new one. They bound
# an element's largest stretch, the ratio of its largest to its smallest stretch, and the factor by
# which a region's mesh_size or skin depth changes.
MAX_STRETCH = 3.0
MAX_DISTORTION = 6.0
MAX_SIZE_CHANGE = 1.3

# Morphing is repeated with stiffer elements only if few are overstrained. These limits are
# heuristic choices: each attempt costs new factorizations, and a failure costs a new mesh too.
_MAX_ATTEMPTS = 3
_MAX_OVERSTRAINED = 30
# Between these two strains, where 1 is the limit, an element's stiffness is multiplied by a power
# of its strain. The three values are heuristic choices.
_STIFFEN_FROM_STRAIN = 0.6
_STIFFEN_UP_TO_STRAIN = 1.3
_STRAIN_EXPONENT = 1.5


class MeshMorpher:
    """The morphing of one generated mesh onto layouts that have the same structure."""

    def __init__(self, mesh: Mesh, parametrization: BoundaryParametrization) -> None:
        self.mesh, self._parametrization = mesh, parametrization
        self._structure = mesh.layout.structure
        self._last: tuple[object, tuple[Points, Reals] | None] | None = None
        self._vertex_points = mesh.nodes[: mesh.topology.vertex_node_count]
        self._on_edges, self._interior = np.split(
            self._vertex_points, [_edge_node_count(mesh, parametrization)]
        )

    def morph(self, layout: Layout, slack: float = 1.0) -> Mesh | None:
        """Return the mesh morphed onto a layout, or None if the layout needs a new mesh.

        The factor `slack` widens the limits on distortion.
        """
        if layout.structure != self._structure:
            return None
        if not self._sizes_are_close(layout, slack * MAX_SIZE_CHANGE):
            return None
        parametrization = self._parametrization
        place_on_edges = parametrization.edge_vertex_nodes.placer(layout)
        on_edges = np.concatenate([layout.vertices, place_on_edges(parametrization.fractions)])
        if np.array_equal(on_edges, self._on_edges):
            return self._placed(layout, self._vertex_points, parametrization.fractions)
        # A sweep over a rotor's positions asks for the same shape again and again.
        key, last = (on_edges.tobytes(), slack), self._last
        if last is None or last[0] != key:
            last = self._last = key, self._moved(layout, on_edges, slack)
        return None if last[1] is None else self._placed(layout, *last[1])

    def _moved(self, layout: Layout, on_edges: Points, slack: float) -> tuple[Points, Reals] | None:
        """Return the vertex nodes and their fractions along the edges, unless overstrained."""
        parametrization = self._parametrization
        place_on_edges = parametrization.edge_vertex_nodes.placer(layout)
        edge_lengths = np.array([edge.length for edge in layout.edges])
        lengths = edge_lengths[parametrization.edge_vertex_nodes.edges]
        morpher, weights = self._laplace_morpher, np.ones(len(self.mesh.topology.regions))
        for attempt in range(_MAX_ATTEMPTS):
            if attempt:
                morpher = _LaplaceMorpher(self.mesh, parametrization, weights)
            # Sliding is solved along the tangents of the reference mesh. The nodes are then placed
            # on the true curves, and the interior follows those positions.
            distances = morpher.sliding_distances(on_edges - self._on_edges)
            fractions = parametrization.fractions + distances / lengths
            slid = np.concatenate([layout.vertices, place_on_edges(fractions)])
            interior = self._interior + morpher.interior_displacements(slid - self._on_edges)
            vertex_points = np.concatenate([slid, interior])
            strain = self._strain(vertex_points, slack)
            if (overstrained := np.count_nonzero(strain >= 1)) == 0:
                return vertex_points, fractions
            if overstrained > _MAX_OVERSTRAINED:
                break
            max_excess = _STIFFEN_UP_TO_STRAIN / _STIFFEN_FROM_STRAIN
            excess = (strain / _STIFFEN_FROM_STRAIN).clip(1, max_excess)
            weights = weights * excess**_STRAIN_EXPONENT
        return None

    def _placed(self, layout: Layout, vertex_points: Points, fractions: Reals) -> Mesh | None:
        """Return the mesh with these vertex nodes, or None if a curved facet folds an element."""
        morphed = self._parametrization.place(layout, vertex_points, fractions)
        return None if len(morphed.folded_elements()) else morphed

    def _sizes_are_close(self, layout: Layout, limit: float) -> bool:
        """Return whether every mesh_size and skin depth has changed by less than a factor."""
        before, after = (
            [region.mesh_size for region in each.regions] + each.skin_depths
            for each in (self.mesh.layout, layout)
        )
        for old, new in zip(before, after, strict=True):
            if old != new and not (old and new and 1 / limit < new / old < limit):
                return False
        return True

    @cached_property
    def _laplace_morpher(self) -> _LaplaceMorpher:
        return _LaplaceMorpher(self.mesh, self._parametrization, 1.0)

    def _strain(self, vertex_points: Points, slack: float) -> Reals:
        """Return each element's stretch or distortion, whichever is worse, where 1 is the limit.

        An element is mapped by z → p z + q z̄, whose principal stretches are |p| + |q| and |p| -
        |q|.
        """
        p, q = abs(np.asarray(self._derivatives @ vertex_points)).reshape(2, -1)
        max_ratio = (slack * MAX_DISTORTION - 1) / (slack * MAX_DISTORTION + 1)
        stretch = (p + q - 1) / (slack * MAX_STRETCH - 1)
        return np.asarray(np.maximum(stretch, q / (max_ratio * p + 1e-100)))

    @cached_property
    def _derivatives(self) -> sparse.csr_array[np.complex128]:
        """The matrix that maps the morphed vertex nodes to each element's p, and then to its q."""
        triangles = self.mesh.topology.vertex_nodes
        a, b, c = self.mesh.nodes[triangles]
        q = (0.5j * np.array([c - b, a - c, b - a]) / cross(b - a, c - a)).T.ravel()
        columns = np.tile(triangles.T.ravel(), 2)
        return sparse.csr_array(
            (np.append(q.conj(), q), columns, np.arange(0, len(columns) + 1, 3))
        )


def _edge_node_count(mesh: Mesh, parametrization: BoundaryParametrization) -> int:
    """Return the number of vertex nodes on the edges, including the layout's vertices."""
    return len(mesh.layout.vertices) + len(parametrization.fractions)


class _LaplaceMorpher:
    """The factorized Laplace problems of morphing. `weights` scale each element's stiffness.

    The argument of each method is the displacement of all the vertex nodes on the edges.
    """

    def __init__(
        self, mesh: Mesh, parametrization: BoundaryParametrization, weights: Reals | float
    ) -> None:
        laplacian = mesh.laplacian(_AREA_EXPONENT, weights)
        count = _edge_node_count(mesh, parametrization)
        self._interior_response = _LinearResponse(
            laplacian[count:, count:], laplacian[count:, :count]
        )

        # The unknowns are a distance along the edge for each node on an edge, followed by the
        # displacements of the interior nodes. The stiffness matrix has an x and a y row for each
        # node.
        stiffness = sparse.kron(laplacian, sparse.eye_array(2), format="csr")
        layout, edges = mesh.layout, parametrization.edge_vertex_nodes.edges
        tangents = np.concatenate(
            [e.direction(parametrization.fractions[edges == i]) for i, e in enumerate(layout.edges)]
        )
        inner = np.arange(stiffness.shape[0] - 2 * count)
        columns = np.append(np.arange(len(edges)).repeat(2), len(edges) + inner)
        entries = np.append(tangents.view(np.float64), np.ones(len(inner)))
        dof_map = sparse.csr_array(
            (entries, (2 * len(layout.vertices) + np.arange(len(columns)), columns)),
            shape=(stiffness.shape[0], len(edges) + len(inner)),
        )
        rows = (dof_map.T @ stiffness).tocsr()
        self._sliding_response = _LinearResponse(rows @ dof_map, rows[:, : 2 * count])
        self._sliding_count = len(edges)

    def sliding_distances(self, displacement: Points) -> Reals:
        """Return the distance by which each node between the ends of an edge slides along it."""
        return self._sliding_response.respond(displacement.view(np.float64))[: self._sliding_count]

    def interior_displacements(self, displacement: Points) -> Points:
        """Return the displacements of the interior vertex nodes."""
        respond = self._interior_response.respond
        return respond(displacement.real) + 1j * respond(displacement.imag)


class _LinearResponse:
    """The response of the free degrees of freedom to prescribed displacements."""

    def __init__(self, stiffness: sparse.csr_array, coupling: sparse.csr_array) -> None:
        self._solve = symmetric_solver(stiffness) if stiffness.nnz else None
        self._coupling = -coupling

    def respond(self, displacement: Reals) -> Reals:
        load = self._coupling @ displacement
        return load if self._solve is None else self._solve(load)
