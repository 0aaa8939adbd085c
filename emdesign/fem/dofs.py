"""The degrees of freedom and the sparsity pattern, which stay the same while a mesh is morphed."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from emdesign._types import Indices, Reals
from emdesign.factorization import Cholesky, cholesky
from emdesign.mesh.mesh import Mesh

_UPPER = np.triu_indices(6)


class DofMap:
    """One degree of freedom for each node, and the assembly of element matrices on them.

    A fixed node keeps a row of the identity matrix, so that no vector has to be condensed.

    Args:
        mesh: Any mesh of the topology.
        fixed: The nodes with prescribed values. By default they are those on the layout's fixed
            edges and points.
    """

    def __init__(self, mesh: Mesh, fixed: Sequence[int] | None = None) -> None:
        triangles = mesh.topology.triangles
        self.size = size = mesh.topology.node_count
        self.element_nodes = np.ascontiguousarray(triangles.T)
        is_fixed = np.zeros(size, dtype=bool)
        is_fixed[_dirichlet_nodes(mesh) if fixed is None else list(fixed)] = True
        self.fixed: Indices = np.flatnonzero(is_fixed)
        self.is_free: Reals = 1.0 - is_fixed

        # Find the slot of each element's entries in the tangent's upper triangle. Entries that
        # touch a fixed node go to a spare slot past the end.
        first, second = triangles[:, _UPPER[0]].ravel(), triangles[:, _UPPER[1]].ravel()
        keys = np.maximum(first, second) * size + np.minimum(first, second)
        keys[is_fixed[first] | is_fixed[second]] = size * size
        diagonal = self.fixed * (size + 1)
        entries, slots = np.unique(
            np.concatenate([keys, diagonal, [size * size]]), return_inverse=True
        )
        self._slots, self._fixed_slots = slots[: len(keys)], slots[len(keys) : -1]
        column, row = np.divmod(entries[:-1], size)
        self._tangent_pattern = row, column.searchsorted(np.arange(size + 1))
        self._idle_solvers: list[tuple[Cholesky, Any]] = []

    def assemble(self, local: Reals) -> sparse.csc_array:
        """Return the upper triangle of the sum of symmetric element matrices, (elements, 6, 6)."""
        count = len(self._tangent_pattern[0])
        entries = np.bincount(self._slots, local[:, _UPPER[0], _UPPER[1]].ravel(), count)[:count]
        entries[self._fixed_slots] = 1
        return sparse.csc_array((entries, *self._tangent_pattern), shape=(self.size, self.size))

    def assemble_whole(self, local: Any) -> Any:
        """Return the sum of any element matrices, with the rows and columns of fixed nodes."""
        rows, columns = np.broadcast_arrays(
            self.element_nodes.T[..., None], self.element_nodes.T[:, None]
        )
        return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))

    def factor(self, upper: sparse.csc_array) -> "Factor":
        """Factor an assembled matrix, reusing the ordering and memory of a discarded factor."""
        upper.sort_indices()
        solver, rows = self._idle_solvers.pop() if self._idle_solvers else (None, upper.indptr)
        if solver is not None and np.array_equal(rows, upper.indices):
            solver.update(upper)
        else:
            solver = cholesky(upper)
        factor = Factor(solver.solve)
        weakref.finalize(factor, self._idle_solvers.append, (solver, upper.indices)).atexit = False
        return factor


@dataclass(frozen=True, eq=False)
class Factor:
    """A factored matrix. Its storage is reused only when no reference to it remains."""

    solve: Callable[[Reals], Reals]


def _dirichlet_nodes(mesh: Mesh) -> list[int]:
    edges = zip(mesh.layout.edges, mesh.topology.edge_nodes, strict=True)
    on_edges = [
        node for edge, nodes in edges if edge.condition == "fixed" for node in nodes.tolist()
    ]
    return on_edges + [
        point.vertex for point in mesh.layout.point_conditions if point.potential is not None
    ]
