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

STIFFENING = 0.75  # an element's stiffness goes as its area to minus this power
# Past these limits a moved mesh is noticeably less accurate than a fresh one.
MAX_STRETCH = 3.0  # of any element in any direction
MAX_DISTORTION = 6.0  # its greatest stretch over its least
MAX_SIZE_CHANGE = 1.3  # of a region's mesh_size or skin depth
_ATTEMPTS = 3
_MENDABLE = 30  # overstrained elements
_EASY, _MOST_STRAIN, _HARDENING = 0.6, 1.3, 1.5  # stiffness goes as this power of a strain between


class MeshMorpher:
    def __init__(self, mesh: Mesh, frame: BoundaryParametrization) -> None:
        self.mesh, self._frame = mesh, frame
        self._structure = mesh.layout.structure
        self._corners = mesh.nodes[: mesh.topology.vertex_node_count]
        self._held, self._inner = np.split(self._corners, [_held_count(mesh, frame)])

    def move(self, layout: Layout, slack: float = 1.0) -> Mesh | None:
        """The mesh moved onto `layout`, or None if that needs a mesh of its own.

        The limits on quality are widened by the factor `slack`.
        """
        if layout.structure != self._structure or not self._sizes_suit(
            layout, slack * MAX_SIZE_CHANGE
        ):
            return None
        frame = self._frame
        on_edges = frame.edge_vertex_nodes.placer(layout)
        held = np.concatenate([layout.vertices, on_edges(frame.fractions)])
        if np.array_equal(held, self._held):
            return self._placed(layout, self._corners, frame.fractions)
        lengths = np.array([edge.length for edge in layout.edges])[frame.edge_vertex_nodes.edges]
        sheet, weights = self._sheet, np.ones(len(self.mesh.topology.regions))
        for attempt in range(_ATTEMPTS):
            if attempt:
                sheet = _LaplaceMorpher(self.mesh, frame, weights)
            # Sliding is solved along the old tangents. The nodes then go onto the true curves,
            # and the inside follows where they really are.
            fractions = frame.fractions + sheet.slides(held - self._held) / lengths
            slid = np.concatenate([layout.vertices, on_edges(fractions)])
            corners = np.concatenate([slid, self._inner + sheet.follows(slid - self._held)])
            strain = self._strain(corners, slack)
            if (overstrained := np.count_nonzero(strain >= 1)) == 0:
                return self._placed(layout, corners, fractions)
            if overstrained > _MENDABLE:
                break
            weights = weights * (strain / _EASY).clip(1, _MOST_STRAIN / _EASY) ** _HARDENING
        return None

    def _placed(self, layout: Layout, corners: Points, fractions: Reals) -> Mesh | None:
        moved = self._frame.place(layout, corners, fractions)
        return None if len(moved.folded()) else moved

    def _sizes_suit(self, layout: Layout, limit: float) -> bool:
        before, after = (
            [region.mesh_size for region in each.regions] + each.skin_depths
            for each in (self.mesh.layout, layout)
        )
        for old, new in zip(before, after, strict=True):
            if old != new and not (old and new and 1 / limit < new / old < limit):
                return False
        return True

    @cached_property
    def _sheet(self) -> _LaplaceMorpher:
        return _LaplaceMorpher(self.mesh, self._frame, 1.0)

    def _strain(self, corners: Points, slack: float) -> Reals:
        """As a share of the limits.

        Each element moves by z → p z + q z̄, which stretches it by |p| + |q| and |p| - |q|.
        """
        p, q = abs(np.asarray(self._derivatives @ corners)).reshape(2, -1)
        flattest = (slack * MAX_DISTORTION - 1) / (slack * MAX_DISTORTION + 1)
        stretch = (p + q - 1) / (slack * MAX_STRETCH - 1)
        return np.asarray(np.maximum(stretch, q / (flattest * p + 1e-100)))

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


def _held_count(mesh: Mesh, frame: BoundaryParametrization) -> int:
    return len(mesh.layout.vertices) + len(frame.fractions)


class _LaplaceMorpher:
    """Answers a shift of the corners on the edges. `weights` scale each element's stiffness."""

    def __init__(self, mesh: Mesh, frame: BoundaryParametrization, weights: Reals | float) -> None:
        laplacian, held = mesh.laplacian(STIFFENING, weights), _held_count(mesh, frame)
        self._following = _Response(laplacian[held:, held:], laplacian[held:, :held])

        # The unknowns of sliding are a distance along the edge for each edge node, then the inner
        # shifts. The stiffness is for the x and the y of each corner in turn.
        stiffness = sparse.kron(laplacian, sparse.eye_array(2), format="csr")
        layout, edges = mesh.layout, frame.edge_vertex_nodes.edges
        tangents = np.concatenate(
            [e.direction(frame.fractions[edges == i]) for i, e in enumerate(layout.edges)]
        )
        inner = np.arange(stiffness.shape[0] - 2 * held)
        columns = np.append(np.arange(len(edges)).repeat(2), len(edges) + inner)
        entries = np.append(tangents.view(np.float64), np.ones(len(inner)))
        freedoms = sparse.csr_array(
            (entries, (2 * len(layout.vertices) + np.arange(len(columns)), columns)),
            shape=(stiffness.shape[0], len(edges) + len(inner)),
        )
        rows = (freedoms.T @ stiffness).tocsr()
        self._sliding, self._sliders = _Response(rows @ freedoms, rows[:, : 2 * held]), len(edges)

    def slides(self, shift: Points) -> Reals:
        """How far each corner on an edge travels along it."""
        return self._sliding.respond(shift.view(np.float64))[: self._sliders]

    def follows(self, shift: Points) -> Points:
        """The shifts of the inner corners."""
        return self._following.respond(shift.real) + 1j * self._following.respond(shift.imag)


class _Response:
    """How the free part of the sheet answers a shift of the nodes on the edges."""

    def __init__(self, stiffness: sparse.csr_array, coupling: sparse.csr_array) -> None:
        self._solve = symmetric_solver(stiffness) if stiffness.nnz else None
        self._coupling = -coupling

    def respond(self, shift: Reals) -> Reals:
        load = self._coupling @ shift
        return load if self._solve is None else self._solve(load)
