"""Moving a mesh onto a nearby layout, with no call to gmsh.

The mesh behaves as an elastic sheet, pinned at the layout's vertices and free to slide along its
edges, so that a corner can travel past a wall across a narrow gap without shearing what lies
between. Small elements are stiffer than large ones: those round a corner move with it as one piece.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse

from emdesign.mesh.frame import Frame
from emdesign.mesh.mesh import Mesh
from emdesign.model.curves import Points, Reals, cross
from emdesign.model.layout import Layout

STIFFENING = 0.75  # an element's stiffness goes as its area to minus this power
# Past these limits a moved mesh is noticeably less accurate than a fresh one.
MAX_STRETCH = 3.0  # of any element in any direction
MAX_DISTORTION = 6.0  # its greatest stretch over its least
MAX_SIZE_CHANGE = 1.3  # of a region's mesh_size or skin depth


class MeshMover:
    def __init__(self, mesh: Mesh, frame: Frame) -> None:
        self.mesh, self._frame = mesh, frame
        self._structure = mesh.layout.structure
        corners = mesh.nodes[: mesh.topology.corner_count]
        self._held, self._inner = np.split(
            corners, [len(mesh.layout.vertices) + len(frame.fractions)]
        )

    def move(self, layout: Layout, slack: float = 1.0) -> Mesh | None:
        """The mesh moved onto `layout`, or None if that needs a mesh of its own.

        The limits on quality are widened by the factor `slack`.
        """
        if layout.structure != self._structure or not self._sizes_suit(
            layout, slack * MAX_SIZE_CHANGE
        ):
            return None
        frame, fractions = self._frame, self._frame.fractions
        on_edges = frame.edge_corners.placer(layout)
        held = np.concatenate([layout.vertices, on_edges(fractions)])
        if np.array_equal(held, self._held):
            corners = self.mesh.nodes[: frame.topology.corner_count]
        else:
            # Sliding is solved along the old tangents. The nodes then go onto the true curves,
            # and the inside follows where they really are.
            lengths = np.array([edge.length for edge in layout.edges])
            slide = self._sliding.respond(held - self._held)[: len(fractions)]
            fractions = fractions + slide / lengths[frame.edge_corners.edges]
            held[len(layout.vertices) :] = on_edges(fractions)
            follow = self._following.respond(held - self._held).view(np.complex128)
            corners = np.concatenate([held, self._inner + follow])
            if not self._keeps_quality(corners, slack):
                return None
        moved = frame.place(layout, corners, fractions)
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
    def _stiffness(self) -> sparse.csr_array:
        """For the x and the y of each corner in turn."""
        return sparse.kron(self.mesh.laplacian(STIFFENING), sparse.eye_array(2), format="csr")

    @cached_property
    def _following(self) -> _Response:
        held = 2 * len(self._held)
        rows = self._stiffness[held:]
        return _Response(rows[:, held:], rows[:, :held])

    @cached_property
    def _sliding(self) -> _Response:
        """Its unknowns are a distance along the edge for each edge node, then the inner shifts."""
        layout, edges = self.mesh.layout, self._frame.edge_corners.edges
        tangents = np.concatenate(
            [e.direction(self._frame.fractions[edges == i]) for i, e in enumerate(layout.edges)]
        )
        inner = np.arange(2 * len(self._inner))
        columns = np.append(np.arange(len(edges)).repeat(2), len(edges) + inner)
        entries = np.append(tangents.view(np.float64), np.ones(len(inner)))
        freedoms = sparse.csr_array(
            (entries, (2 * len(layout.vertices) + np.arange(len(columns)), columns)),
            shape=(self._stiffness.shape[0], len(edges) + len(inner)),
        )
        rows = (freedoms.T @ self._stiffness).tocsr()
        return _Response(rows @ freedoms, rows[:, : 2 * len(self._held)])

    def _keeps_quality(self, corners: Points, slack: float) -> bool:
        """Each element moves by z → p z + q z̄, which stretches it by |p| + |q| and |p| - |q|."""
        p, q = abs(np.asarray(self._derivatives @ corners)).reshape(2, -1)
        flattest = (slack * MAX_DISTORTION - 1) / (slack * MAX_DISTORTION + 1)
        return bool((p + q).max() < slack * MAX_STRETCH and (q < flattest * p).all())

    @cached_property
    def _derivatives(self) -> sparse.csr_array[np.complex128]:
        """From the moved corners to each element's p, then to each element's q."""
        triangles = self.mesh.topology.corners
        a, b, c = self.mesh.nodes[triangles]
        q = (0.5j * np.array([c - b, a - c, b - a]) / cross(b - a, c - a)).T.ravel()
        columns = np.tile(triangles.T.ravel(), 2)
        return sparse.csr_array(
            (np.append(q.conj(), q), columns, np.arange(0, len(columns) + 1, 3))
        )


class _Response:
    """How the free part of the sheet answers a shift of the nodes on the edges."""

    def __init__(self, stiffness: sparse.csr_array, coupling: sparse.csr_array) -> None:
        self._solver = qdldl.Solver(stiffness.tocsc()) if stiffness.nnz else None
        self._coupling = -coupling

    def respond(self, shift: Points) -> Reals:
        load = self._coupling @ shift.view(np.float64)
        return load if self._solver is None else np.asarray(self._solver.solve(load))
