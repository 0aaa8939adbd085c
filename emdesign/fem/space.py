"""What stays the same while a mesh moves: which unknowns are fixed, and the matrices' patterns."""

import weakref

import numpy as np
import qdldl
from scipy import sparse

from emdesign.mesh.mesh import Mesh
from emdesign.model.curves import Indices, Reals

_UPPER = np.triu_indices(6)


class Space:
    """One unknown per node. A fixed node keeps a row of the identity, so no vector is condensed."""

    def __init__(self, mesh: Mesh) -> None:
        triangles = mesh.topology.triangles
        self.size = size = mesh.topology.node_count
        self.element_nodes = np.ascontiguousarray(triangles.T)
        self.fixed = _fixed_nodes(mesh)

        # Where each element's entries go in the tangent's upper triangle. Those that touch a
        # fixed node go to a spare slot past the end.
        first, second = triangles[:, _UPPER[0]].ravel(), triangles[:, _UPPER[1]].ravel()
        keys = np.maximum(first, second) * size + np.minimum(first, second)
        is_fixed = np.isin(np.arange(size), self.fixed)
        keys[is_fixed[first] | is_fixed[second]] = size * size
        diagonal = self.fixed * (size + 1)
        entries, slots = np.unique(np.append(keys, diagonal), return_inverse=True)
        self._slots, self._fixed_slots = slots[: len(keys)], slots[len(keys) :]
        column, row = np.divmod(entries[:-1], size)
        self._tangent_pattern = row, column.searchsorted(np.arange(size + 1))
        self._idle_solvers: list[qdldl.Solver] = []

    def assemble(self, local: Reals) -> sparse.csc_array:
        """The upper triangle of the sum of symmetric element matrices, (elements, 6, 6)."""
        entries = np.bincount(self._slots, local[:, _UPPER[0], _UPPER[1]].ravel())[:-1]
        entries[self._fixed_slots] = 1
        return sparse.csc_array((entries, *self._tangent_pattern), shape=(self.size, self.size))

    def factor(self, upper: sparse.csc_array) -> "Factor":
        """Factor an assembled matrix, on the ordering and memory of a discarded factor if any."""
        if self._idle_solvers:
            solver = self._idle_solvers.pop()
            solver.update(upper, upper=True)
        else:
            solver = qdldl.Solver(upper, upper=True)
        factor = Factor(solver)
        weakref.finalize(factor, self._idle_solvers.append, solver).atexit = False
        return factor


class Factor:
    """An LDLᵀ factorisation, which does not change for as long as anyone holds it."""

    def __init__(self, solver: qdldl.Solver) -> None:
        self._solver = solver

    def solve(self, load: Reals) -> Reals:
        solution: Reals = self._solver.solve(load)
        return solution


def _fixed_nodes(mesh: Mesh) -> Indices:
    edges = mesh.layout.edges
    is_fixed = np.array([edge.fixed for edge in edges])
    vertices = [vertex for edge in edges if edge.fixed for vertex in (edge.start, edge.end)]
    along = mesh.topology.edge_corners, mesh.topology.edge_middles
    return np.unique(np.concatenate([vertices, *(on.nodes[is_fixed[on.edges]] for on in along)]))
