"""Dirichlet conditions and mortar coupling, applied to vectors and matrices over all nodes."""

from typing import Any

import numpy as np
from scipy import sparse

from emdesign._types import Indices, Reals
from emdesign.checks import evaluate_formula
from emdesign.fem.assembly import Assembly
from emdesign.fem.dofs import DofMap
from emdesign.fem.mortar import COUPLED_CONDITIONS, constraint_matrix
from emdesign.mesh.mesh import Mesh


class Constraints:
    """The nodes whose values are prescribed, or follow from the values at other nodes.

    Vectors keep an entry for every node. A matrix has a row of the identity for each node that is
    constrained.

    Args:
        mesh: The mesh, whose layout says which edges are periodic or sliding.
        dof_map: The fixed nodes.
        values: The potential at the fixed nodes.
    """

    def __init__(self, mesh: Mesh, dof_map: DofMap, values: Reals | float) -> None:
        self._dof_map, self._values = dof_map, values
        self._coupling = self._free_coupling = None
        if mesh.layout.conditions & COUPLED_CONDITIONS:
            self._coupling = constraint_matrix(mesh, dof_map.fixed)
            self._free_coupling = free = self._coupling.copy()
            free.data *= dof_map.is_free[free.indices]
            free.eliminate_zeros()
            self._restriction = free.T

    @property
    def couple_nodes(self) -> bool:
        """Whether any node follows other nodes, across a periodic or sliding edge."""
        return self._coupling is not None

    def impose(self, potential: Reals) -> Reals:
        """Return a copy of the potential that satisfies the constraints."""
        potential = potential.copy()
        potential[self._dof_map.fixed] = self._values
        return potential if self._coupling is None else np.asarray(self._coupling @ potential)

    def restrict(self, residual: Reals) -> Reals:
        """Add the equation of each dependent node to the equations of the nodes that it follows."""
        if self._free_coupling is None:
            return residual
        return np.asarray(self._restriction @ residual)

    def extend(self, step: Reals) -> Reals:
        """Extend a step of the independent nodes to the dependent nodes."""
        return step if self._free_coupling is None else np.asarray(self._free_coupling @ step)

    def assembly(
        self, rows: Indices, columns: Indices, *, upper: bool, extra_unknowns: int = 0
    ) -> Assembly:
        """Return the map that restricts a matrix with these entries to the independent nodes.

        Any `extra_unknowns` follow the nodes, and are not constrained.
        """
        parts: tuple[Any, Any, Any]
        if (basis := self._free_coupling) is None:
            free = np.flatnonzero(self._dof_map.is_free)
            parts = np.ones(len(free)), free, free.searchsorted(np.arange(self._dof_map.size + 1))
        else:
            parts = basis.data, basis.indices, basis.indptr
        extra, size = np.arange(extra_unknowns), self._dof_map.size + extra_unknowns
        added = np.ones(extra_unknowns), self._dof_map.size + extra, len(parts[0]) + 1 + extra
        weights, nodes, starts = map(np.append, parts, added)
        basis = sparse.csr_array((weights, nodes, starts), shape=(size, size))
        return Assembly(rows, columns, basis, upper=upper)


def dirichlet_values(mesh: Mesh, background: Reals) -> Reals:
    """Return a nodal potential that has the prescribed values on fixed edges and points.

    The values on edges are added to the nodal `background`, whose type says whether they may be
    complex.
    """
    layout, values = mesh.layout, background.copy()
    is_complex = np.iscomplexobj(background)
    for edge, nodes in zip(layout.edges, mesh.topology.edge_nodes, strict=True):
        if edge.boundary >= 0 and (given := layout.boundaries[edge.boundary].potential) is not None:
            label = "a boundary's potential"
            values[nodes] = evaluate_formula(given, mesh.nodes[nodes], label, is_complex)
            values[nodes] += background[nodes]
    for condition in layout.point_conditions:
        if condition.potential is not None:
            values[condition.vertex] = condition.potential
    return values
