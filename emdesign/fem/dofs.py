"""What stays the same while a mesh moves: which unknowns are fixed, and the matrices' patterns."""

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
    """One unknown per node. A fixed node keeps a row of the identity, so no vector is condensed."""

    def __init__(self, mesh: Mesh, fixed: Sequence[int] | None = None) -> None:
        """The `fixed` nodes are by default those that the layout holds."""
        triangles = mesh.topology.triangles
        self.size = size = mesh.topology.node_count
        self.element_nodes = np.ascontiguousarray(triangles.T)
        is_fixed = np.zeros(size, dtype=bool)
        is_fixed[_held_nodes(mesh) if fixed is None else list(fixed)] = True
        self.fixed: Indices = np.flatnonzero(is_fixed)
        self.is_free: Reals = 1.0 - is_fixed

        # Where each element's entries go in the tangent's upper triangle. Those that touch a
        # fixed node go to a spare slot past the end.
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
        """The upper triangle of the sum of symmetric element matrices, (elements, 6, 6)."""
        count = len(self._tangent_pattern[0])
        entries = np.bincount(self._slots, local[:, _UPPER[0], _UPPER[1]].ravel(), count)[:count]
        entries[self._fixed_slots] = 1
        return sparse.csc_array((entries, *self._tangent_pattern), shape=(self.size, self.size))

    def assemble_whole(self, local: Any) -> Any:
        """The sum of any element matrices, with the fixed nodes' rows and columns left in."""
        rows, columns = np.broadcast_arrays(
            self.element_nodes.T[..., None], self.element_nodes.T[:, None]
        )
        return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))

    def factor(self, upper: sparse.csc_array) -> "Factor":
        """Factor an assembled matrix, on the ordering and memory of a discarded factor if any."""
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
    """A factorisation, which does not change for as long as anyone holds it."""

    solve: Callable[[Reals], Reals]


def _held_nodes(mesh: Mesh) -> list[int]:
    chains = zip(mesh.layout.edges, mesh.topology.edge_nodes, strict=True)
    held = [node for edge, chain in chains if edge.condition == "fixed" for node in chain.tolist()]
    return held + [pin.vertex for pin in mesh.layout.point_conditions if pin.potential is not None]
