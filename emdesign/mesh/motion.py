"""Moving a mesh onto a nearby layout, with no call to gmsh."""

from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse

from emdesign.mesh.mesh import Mesh
from emdesign.model.curves import Points, cross
from emdesign.model.layout import Layout

# Past these limits a moved mesh is noticeably less accurate than a fresh one.
MAX_STRETCH = 2.0  # of any element in any direction
MAX_DISTORTION = 3.0  # its greatest stretch over its least
MAX_SIZE_CHANGE = 1.3  # of a region's mesh_size


class MeshMover:
    """Nodes on edges keep their share of the way along; the rest follow as an elastic sheet."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._structure = mesh.layout.structure
        self._corners = mesh.nodes[: mesh.topology.corner_count]
        self._held = len(mesh.layout.vertices) + len(mesh.topology.edge_corners.nodes)

    def move(self, layout: Layout) -> Mesh | None:
        """The mesh moved onto `layout`, or None if that needs a mesh of its own."""
        if layout.structure != self._structure or not self._sizes_suit(layout):
            return None
        topology = self.mesh.topology
        held = np.concatenate([layout.vertices, topology.edge_corners.place(layout)])
        shift = held - self._corners[: self._held]
        corners = self._corners
        if shift.any():
            corners = np.concatenate([held, corners[self._held :] + self._follow(shift)])
            if not self._keeps_quality(corners):
                return None
        moved = Mesh.from_corners(layout, topology, corners)
        return None if len(moved.folded()) else moved

    def _sizes_suit(self, layout: Layout) -> bool:
        for old, new in zip(self.mesh.layout.regions, layout.regions, strict=True):
            if old.mesh_size != new.mesh_size:
                if old.mesh_size is None or new.mesh_size is None:
                    return False
                if not 1 / MAX_SIZE_CHANGE < new.mesh_size / old.mesh_size < MAX_SIZE_CHANGE:
                    return False
        return True

    def _follow(self, shift: Points) -> Points:
        if self._held == len(self._corners):
            return shift[:0]
        solver, coupling = self._sheet
        x, y = (coupling @ part for part in (shift.real, shift.imag))
        return np.asarray(solver.solve(x) + 1j * solver.solve(y))

    @cached_property
    def _sheet(self) -> tuple[qdldl.Solver, sparse.csr_array]:
        """Laplace's equation on the corners, factored, and its load from the held corners.

        Stiffness goes as 1/area, so that the small elements at a corner move with it as one piece.
        """
        triangles = self.mesh.topology.corners
        a, b, c = self._corners[triangles]
        opposite = np.array([c - b, a - c, b - a])
        local = (opposite[:, None] * opposite.conj()).real / cross(b - a, c - a) ** 2
        rows, columns = np.broadcast_arrays(triangles[:, None], triangles)
        matrix = sparse.coo_array((local.ravel(), (rows.ravel(), columns.ravel()))).tocsr()
        inner = matrix[self._held :]
        return qdldl.Solver(inner[:, self._held :].tocsc()), -inner[:, : self._held]

    def _keeps_quality(self, corners: Points) -> bool:
        """Each element moves by z → p z + q z̄, which stretches it by |p| + |q| and |p| - |q|."""
        a, b, c = corners[self.mesh.topology.corners]
        first, second = b - a, c - a
        u, v = self._inverse_sides
        p, q = abs(first * v - second * u), abs(first * v.conj() - second * u.conj())
        most = p + q
        return bool(most.max() < MAX_STRETCH and (most < MAX_DISTORTION * (p - q)).all())

    @cached_property
    def _inverse_sides(self) -> tuple[Points, Points]:
        a, b, c = self._corners[self.mesh.topology.corners]
        scale = 0.5 / cross(b - a, c - a)
        return (b - a).conj() * scale, (c - a).conj() * scale
