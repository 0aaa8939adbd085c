"""Dirichlet conditions and mortar coupling, applied to vectors and matrices over all nodes."""

from typing import Any

import numpy as np
from scipy import sparse

from emdesign._types import Reals
from emdesign.checks import evaluate_formula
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
            self._free_coupling = self._coupling @ sparse.diags_array(dof_map.is_free)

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
        return np.asarray(residual @ self._free_coupling)

    def extend(self, step: Reals) -> Reals:
        """Extend a step of the independent nodes to the dependent nodes."""
        return step if self._free_coupling is None else np.asarray(self._free_coupling @ step)

    def condense(self, matrix: Any, *, with_identity: bool = True) -> Any:
        """Restrict a matrix to the independent nodes, by default with a unit diagonal elsewhere."""
        basis = self._free_coupling
        if basis is None:
            basis = sparse.diags_array(self._dof_map.is_free)
        condensed = basis.T @ matrix @ basis
        return condensed + sparse.diags_array(1 - basis.diagonal()) if with_identity else condensed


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
