"""Steady conduction.

Find the potential V such that, for every test function v,

    ∫ σ ∇V · ∇v dV = 0,

with V prescribed on the electrodes. No current crosses the rest of the boundary.
"""

from typing import Any

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from skfem.helpers import dot, grad

from emdesign._types import Indices, Points, Reals
from emdesign.errors import GeometryError
from emdesign.fem.constraints import Constraints, dirichlet_values
from emdesign.fem.dofs import DofMap
from emdesign.fem.newton import State
from emdesign.fem.operators import GradientOperators, Operators
from emdesign.geometry.curves import format_point
from emdesign.mesh.mesh import Mesh
from emdesign.physics.problem import Problem


@skfem.BilinearForm
def conductance_form(u: Any, v: Any, w: Any) -> Any:
    """Return the weak form. `w.length` is the depth, or 2πr in an axisymmetric model."""
    return w.conductivity * dot(grad(u), grad(v)) * w.length


class Conduction(Problem):
    """Steady conduction on one mesh. The derivative is E and the response is J.

    Attributes:
        weighted_conductivity: σ times the quadrature weights, (points, elements).
    """

    operators_type = GradientOperators

    def __init__(self, operators: Operators) -> None:
        self.operators = operators
        mesh, dof_map = operators.mesh, operators.dof_map
        self._conductivities = np.array([r.material.conductivity for r in mesh.layout.regions])
        self.weighted_conductivity = operators.volumes * self._conductivities[mesh.topology.regions]
        self.load = np.zeros(dof_map.size)
        voltages = dirichlet_values(mesh, self.load)[dof_map.fixed]
        self.constraints = Constraints(mesh, dof_map, voltages)

    @classmethod
    def make_dof_map(cls, mesh: Mesh) -> DofMap:
        """Return the degrees of freedom, once every part is known to reach an electrode."""
        dof_map = DofMap(mesh)
        _check_electrodes(mesh, dof_map.fixed)
        return dof_map

    @property
    def is_linear(self) -> bool:
        """Always true, since the conductivity does not depend on the field."""
        return True

    @property
    def has_sources(self) -> bool:
        """Whether any electrode has a voltage other than zero."""
        return any(boundary.potential for boundary in self.operators.mesh.layout.boundaries)

    @property
    def coefficients(self) -> list[complex]:
        """The conductivity of each region."""
        return list(self._conductivities)

    def state(self, potential: Reals) -> State:
        """Evaluate E and the residual of `conductance_form`."""
        E = self.operators.derivative(potential)
        weighted_J = self.weighted_conductivity * E
        residual = self.operators.derivative_transposed(weighted_J)
        residual[self.operators.dof_map.fixed] = 0
        power = float(np.vdot(E, weighted_J))
        return State(potential, E, self.weighted_conductivity, residual, power)

    def tangent(self, state: State) -> sparse.csc_array:
        """Assemble `conductance_form` with the vectorized kernels."""
        local = self.operators.element_stiffness(self.weighted_conductivity)
        return self.operators.dof_map.assemble(local)

    def response(self, regions: Indices, derivative: Reals, points: Points) -> Reals:
        """Return J for E."""
        return np.asarray(self._conductivities[regions] * derivative)


def _check_electrodes(mesh: Mesh, fixed: Indices) -> None:
    """Refuse a connected part of the mesh whose potential no electrode determines."""
    topology = mesh.topology
    parts = connected_components(mesh.laplacian(), directed=False)[1]
    with_electrode = parts[fixed[fixed < topology.vertex_node_count]]
    is_floating = ~np.isin(parts[topology.vertex_nodes[0]], with_electrode)
    if is_floating.any():
        element = is_floating.argmax()
        name = mesh.layout.regions[topology.regions[element]].name
        where = format_point(mesh.nodes[topology.vertex_nodes[:, element]].mean())
        raise GeometryError(f"region {name!r} at {where} is joined to no electrode")
