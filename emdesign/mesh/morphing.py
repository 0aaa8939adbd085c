"""Moving a mesh onto a nearby layout, with no call to gmsh.

The mesh behaves as an elastic sheet, pinned at the layout's vertices and free to slide along its
edges, so that a corner can travel past a wall across a narrow gap without shearing what lies
between. Small elements are stiffer than large ones: those round a corner move with it as one piece.
If a few elements are still strained too far, the sheet is hardened where it is strained, and moved
again.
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

_AREA_EXPONENT = 0.75  # an element's stiffness goes as its area to minus this power
# Past these limits a moved mesh is noticeably less accurate than a fresh one.
MAX_STRETCH = 3.0  # of any element in any direction
MAX_DISTORTION = 6.0  # its greatest stretch over its least
MAX_SIZE_CHANGE = 1.3  # of a region's mesh_size or skin depth
_MAX_ATTEMPTS = 3
_MAX_OVERSTRAINED = 30  # overstrained elements
_STIFFEN_FROM_STRAIN, _STIFFEN_UP_TO_STRAIN, _STRAIN_EXPONENT = (
    0.6,
    1.3,
    1.5,
)  # stiffness goes as this power of a strain between


class MeshMorpher:
    def __init__(self, mesh: Mesh, parametrization: BoundaryParametrization) -> None:
        self.mesh, self._parametrization = mesh, parametrization
        self._structure = mesh.layout.structure
        self._vertex_points = mesh.nodes[: mesh.topology.vertex_node_count]
        self._on_edges, self._interior = np.split(
            self._vertex_points, [_edge_node_count(mesh, parametrization)]
        )

    def morph(self, layout: Layout, slack: float = 1.0) -> Mesh | None:
        """The mesh moved onto `layout`, or None if that needs a mesh of its own.

        The limits on quality are widened by the factor `slack`.
        """
        if layout.structure != self._structure or not self._sizes_are_close(
            layout, slack * MAX_SIZE_CHANGE
        ):
            return None
        parametrization = self._parametrization
        place_on_edges = parametrization.edge_vertex_nodes.placer(layout)
        on_edges = np.concatenate([layout.vertices, place_on_edges(parametrization.fractions)])
        if np.array_equal(on_edges, self._on_edges):
            return self._placed(layout, self._vertex_points, parametrization.fractions)
        lengths = np.array([edge.length for edge in layout.edges])[
            parametrization.edge_vertex_nodes.edges
        ]
        morpher, weights = self._laplace_morpher, np.ones(len(self.mesh.topology.regions))
        for attempt in range(_MAX_ATTEMPTS):
            if attempt:
                morpher = _LaplaceMorpher(self.mesh, parametrization, weights)
            # Sliding is solved along the old tangents. The nodes then go onto the true curves,
            # and the inside follows where they really are.
            fractions = (
                parametrization.fractions
                + morpher.sliding_distances(on_edges - self._on_edges) / lengths
            )
            slid = np.concatenate([layout.vertices, place_on_edges(fractions)])
            vertex_points = np.concatenate(
                [slid, self._interior + morpher.interior_displacements(slid - self._on_edges)]
            )
            strain = self._strain(vertex_points, slack)
            if (overstrained := np.count_nonzero(strain >= 1)) == 0:
                return self._placed(layout, vertex_points, fractions)
            if overstrained > _MAX_OVERSTRAINED:
                break
            weights = (
                weights
                * (strain / _STIFFEN_FROM_STRAIN).clip(
                    1, _STIFFEN_UP_TO_STRAIN / _STIFFEN_FROM_STRAIN
                )
                ** _STRAIN_EXPONENT
            )
        return None

    def _placed(self, layout: Layout, vertex_points: Points, fractions: Reals) -> Mesh | None:
        morphed = self._parametrization.place(layout, vertex_points, fractions)
        return None if len(morphed.folded_elements()) else morphed

    def _sizes_are_close(self, layout: Layout, limit: float) -> bool:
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
        """As a share of the limits.

        Each element moves by z → p z + q z̄, which stretches it by |p| + |q| and |p| - |q|.
        """
        p, q = abs(np.asarray(self._derivatives @ vertex_points)).reshape(2, -1)
        max_ratio = (slack * MAX_DISTORTION - 1) / (slack * MAX_DISTORTION + 1)
        stretch = (p + q - 1) / (slack * MAX_STRETCH - 1)
        return np.asarray(np.maximum(stretch, q / (max_ratio * p + 1e-100)))

    @cached_property
    def _derivatives(self) -> sparse.csr_array[np.complex128]:
        """From the moved corners to each element's p, then to each element's q."""
        triangles = self.mesh.topology.vertex_nodes
        a, b, c = self.mesh.nodes[triangles]
        q = (0.5j * np.array([c - b, a - c, b - a]) / cross(b - a, c - a)).T.ravel()
        columns = np.tile(triangles.T.ravel(), 2)
        return sparse.csr_array(
            (np.append(q.conj(), q), columns, np.arange(0, len(columns) + 1, 3))
        )


def _edge_node_count(mesh: Mesh, parametrization: BoundaryParametrization) -> int:
    return len(mesh.layout.vertices) + len(parametrization.fractions)


class _LaplaceMorpher:
    """Answers a shift of the corners on the edges. `weights` scale each element's stiffness."""

    def __init__(
        self, mesh: Mesh, parametrization: BoundaryParametrization, weights: Reals | float
    ) -> None:
        laplacian, count = (
            mesh.laplacian(_AREA_EXPONENT, weights),
            _edge_node_count(mesh, parametrization),
        )
        self._interior_response = _LinearResponse(
            laplacian[count:, count:], laplacian[count:, :count]
        )

        # The unknowns of sliding are a distance along the edge for each edge node, then the inner
        # shifts. The stiffness is for the x and the y of each corner in turn.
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
        self._sliding_response, self._sliding_count = (
            _LinearResponse(rows @ dof_map, rows[:, : 2 * count]),
            len(edges),
        )

    def sliding_distances(self, displacement: Points) -> Reals:
        """How far each corner on an edge travels along it."""
        return self._sliding_response.respond(displacement.view(np.float64))[: self._sliding_count]

    def interior_displacements(self, displacement: Points) -> Points:
        """The shifts of the inner corners."""
        return self._interior_response.respond(
            displacement.real
        ) + 1j * self._interior_response.respond(displacement.imag)


class _LinearResponse:
    """How the free part of the sheet answers a shift of the nodes on the edges."""

    def __init__(self, stiffness: sparse.csr_array, coupling: sparse.csr_array) -> None:
        self._solve = symmetric_solver(stiffness) if stiffness.nnz else None
        self._coupling = -coupling

    def respond(self, displacement: Reals) -> Reals:
        load = self._coupling @ displacement
        return load if self._solve is None else self._solve(load)
