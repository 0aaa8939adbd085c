"""The degrees of freedom and the sparsity pattern, which stay the same while a mesh is morphed."""

import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from emdesign._types import Indices, Reals
from emdesign.factorization import Solver, cholesky
from emdesign.mesh.mesh import Mesh

_UPPER = np.triu_indices(6)
# Each position of a rotor has a pattern of its own. Free factorizations of other patterns are kept
# while their matrices have this many entries in all, a heuristic limit of some tens of megabytes.
_MAX_IDLE_ENTRIES = 200_000


class DofMap:
    """One degree of freedom for each node, and the assembly of element matrices on them.

    A fixed node keeps a row of the identity matrix, so that no vector has to be condensed.

    Args:
        mesh: Any mesh of the topology.
        fixed: The nodes with prescribed values. By default they are those on the layout's fixed
            edges and points.

    Attributes:
        upper_places: The row and the column of each entry that `assemble` returns.
        solvers: The factorizations that are free for reuse on this topology.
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
        self.upper_places: tuple[Indices, Indices] = row, column
        self.solvers = SolverPool()

    def assemble(self, local: Reals) -> sparse.csc_array:
        """Return the upper triangle of the sum of symmetric element matrices, (elements, 6, 6)."""
        count = len(self._tangent_pattern[0])
        entries = np.bincount(self._slots, local[:, _UPPER[0], _UPPER[1]].ravel(), count)[:count]
        entries[self._fixed_slots] = 1
        return sparse.csc_array((entries, *self._tangent_pattern), shape=(self.size, self.size))

    @cached_property
    def whole_places(self) -> tuple[Indices, Indices]:
        """The places of `whole_entries`: those of the upper triangle, then their mirror images."""
        rows, columns = self.upper_places
        return np.append(rows, columns), np.append(columns, rows)

    def whole_entries(self, local: Reals) -> Reals:
        """Return the sums of any element matrices, (elements, 6, 6), without the fixed nodes."""
        if np.iscomplexobj(local):
            return np.asarray(self.whole_entries(local.real) + 1j * self.whole_entries(local.imag))
        count = len(self.whole_places[0])
        return np.asarray(np.bincount(self._whole_slots, local.ravel(), count)[:count], np.float64)

    @cached_property
    def _whole_slots(self) -> Indices:
        count, nodes = len(self.upper_places[0]), self.element_nodes.T
        slots = np.empty((len(nodes), 6, 6), dtype=np.intp)
        slots[:, *_UPPER] = slots[:, *_UPPER[::-1]] = self._slots.reshape(len(nodes), -1)
        is_lower = nodes[:, :, None] > nodes[:, None]
        return np.asarray(slots + count * (is_lower | (slots == count))).ravel()

    def factor(self, upper: sparse.csc_array) -> "Factor":
        """Factor a symmetric positive definite matrix from its upper triangle."""
        return self.solvers.factor(upper, cholesky)


class SolverPool:
    """Discarded factorizations, whose ordering and memory serve other matrices of their pattern.

    A reused factorization gives the same result as a new one, to the last bit.
    """

    def __init__(self) -> None:
        self._idle: list[tuple[object, Indices, Indices, Solver]] = []
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return SolverPool, ()

    def factor(self, matrix: Any, kind: Callable[[Any], Solver]) -> "Factor":
        """Factor a matrix in CSC format. `kind` makes a new factorization if none is free."""
        matrix.sort_indices()
        pattern = (kind, matrix.dtype), matrix.indptr, matrix.indices
        if (solver := self._take(*pattern)) is None:
            solver = kind(matrix)
        else:
            solver.update(matrix)
        factor = Factor(solver.solve)
        weakref.finalize(factor, self._idle.append, (*pattern, solver)).atexit = False
        return factor

    def _take(self, kind: object, starts: Indices, rows: Indices) -> Solver | None:
        """Remove and return a factorization of this pattern, or else make room for a new one."""
        with self._lock:  # A finalizer may append to the list at any time, which moves no entry.
            for index, (other, its_starts, its_rows, _) in enumerate(self._idle):
                is_alike = other == kind and np.array_equal(starts, its_starts)
                if is_alike and np.array_equal(rows, its_rows):
                    return self._idle.pop(index)[-1]
            while len(self._idle) * len(rows) > _MAX_IDLE_ENTRIES:
                del self._idle[0]
        return None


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
