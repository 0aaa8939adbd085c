"""Magnetostatics.

Find the vector potential A such that, for every test function v,

    ∫ H(curl A) · curl v dV + boundary terms = ∫ J v dV.

H(B) is the material law, which includes saturation, anisotropy and permanent magnets. The solution
minimizes the convex energy ∫ (∫ H·dB - J A) dV.
"""

from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, mul

from emdesign._types import Indices, Points, Reals
from emdesign.fem.assembly import Assembly
from emdesign.fem.constraints import Constraints
from emdesign.fem.newton import State
from emdesign.fem.operators import CurlOperators, Operators
from emdesign.physics.boundaries import boundary_terms, has_boundary_sources, prescribed_potential
from emdesign.physics.circuits import CircuitCoupling
from emdesign.physics.constitutive import MaterialField, RankOneTerm
from emdesign.physics.exterior import DirichletToNeumann
from emdesign.physics.problem import Problem


def curl(u: Any, w: Any) -> Any:
    """Return the curl of an out-of-plane vector, within a weak form."""
    if w.axisymmetric:
        return np.array([-u.grad[1], u.grad[0] + u / w.x[0]])
    return np.array([u.grad[1], -u.grad[0]])


@skfem.LinearForm
def residual_form(v: Any, w: Any) -> Any:
    """Return the weak form. `w.length` is the depth, or 2πr in an axisymmetric model."""
    return (dot(w.H, curl(v, w)) - w.J * v) * w.length


@skfem.BilinearForm
def tangent_form(u: Any, v: Any, w: Any) -> Any:
    """Return the weak form's derivative by A, for the differential reluctivity `w.dH_dB`."""
    return dot(mul(w.dH_dB, curl(u, w)), curl(v, w)) * w.length


class Magnetostatics(Problem):
    """Magnetostatics on one mesh. The derivative is B and the response is H.

    Args:
        operators: The curl operators of the mesh.
        coupling: The circuits that drive the coils. By default they are those of the layout.
    """

    operators_type = CurlOperators

    def __init__(self, operators: Operators, coupling: CircuitCoupling | None = None) -> None:
        self.operators = operators
        mesh, dof_map = operators.mesh, operators.dof_map
        layout = mesh.layout
        self.materials = MaterialField(operators)
        self.coupling = coupling or CircuitCoupling(operators)
        self._boundary_terms = boundary_terms(mesh)
        self.exterior = next(
            (term for term in self._boundary_terms if isinstance(term, DirichletToNeumann)), None
        )
        self._is_driven_at_boundary = has_boundary_sources(layout)
        values = prescribed_potential(mesh)[dof_map.fixed] if self._is_driven_at_boundary else 0
        self.constraints = Constraints(mesh, dof_map, values)
        densities = [region.current_density for region in layout.regions]
        self._impressed = np.array(densities)[mesh.topology.regions] if any(densities) else None
        self.load = self._source_load()

    @property
    def is_linear(self) -> bool:
        """Whether no region saturates."""
        return self.materials.is_linear

    @property
    def has_sources(self) -> bool:
        """Whether any current, magnet or boundary drives a field."""
        return self._is_driven_at_boundary or bool(self.load.any())

    @property
    def coefficients(self) -> list[complex]:
        """The reluctivity of each region in a weak field."""
        return [law.reluctivity for law in self.materials.laws]

    def state(self, potential: Reals) -> State:
        """Evaluate `residual_form` with the vectorized kernels."""
        B = self.operators.derivative(potential)
        weighted_reluctivity = self.materials.weighted_reluctivity(B)
        weighted_H = self.materials.weighted_field_strength(B, weighted_reluctivity)
        residual = self.operators.derivative_transposed(weighted_H) - self.load
        self._add_terms(potential, B, residual)
        residual[self.operators.dof_map.fixed] = 0
        work = float(abs(np.vdot(B, weighted_H)))
        return State(potential, B, weighted_reluctivity, residual, work)

    def tangent(self, state: State) -> sparse.csc_array:
        """Assemble `tangent_form` with the vectorized kernels."""
        saturation = self.materials.saturation_terms(state.derivative, state.weighted_coefficient)
        local = self._stiffness(self.operators.element_derivatives(), state, list(saturation))
        upper = self.operators.dof_map.assemble(local)
        if not (self._boundary_terms or self.constraints.couple_nodes):
            return upper
        assembly, boundary_entries = self._upper_assembly
        constrained: sparse.csc_array = assembly.matrix(upper.data, boundary_entries)
        return constrained

    @cached_property
    def _upper_assembly(self) -> tuple[Assembly, Reals]:
        """The map that gives the constrained tangent, and the entries of the boundary terms."""
        rows, columns, entries = self._boundary_entries()
        kept = rows <= columns
        places = map(np.append, self.operators.dof_map.upper_places, (rows[kept], columns[kept]))
        return self.constraints.assembly(*places, upper=True), entries[kept]

    def response(self, regions: Indices, derivative: Reals, points: Points) -> Reals:
        """Return H for B."""
        H = np.empty_like(derivative)
        order = regions.argsort(kind="stable")
        present, first = np.unique(regions[order], return_index=True)
        for index, here in zip(present, np.split(order, first[1:]), strict=False):
            law = self.materials.laws[index]
            H[..., here] = law.field_strength(derivative[..., here], points[..., here])
        return H

    def current_density(self, potential: Reals, B: Reals) -> Reals:
        """Return J at the quadrature points."""
        density = self.coupling.current_density(self.coupling.driven)
        return density if self._impressed is None else density + self._impressed

    def source(self, potential: Reals, derivative: Reals) -> Reals:
        """Return J at the quadrature points."""
        return self.current_density(potential, derivative)

    def _source_load(self) -> Reals:
        """Return the load of the circuits, magnets, impressed densities and line currents."""
        layout = self.operators.mesh.layout
        load = self.coupling.load(self.coupling.driven)
        if self.materials.magnet_load is not None:
            load += self.materials.magnet_load
        if self._impressed is not None:
            load += self.operators.load(self._impressed, slice(None))
        for condition in layout.point_conditions:
            x = layout.vertices[condition.vertex].real * layout.metres
            load[condition.vertex] += condition.current * layout.out_of_plane_length(x)
        return load

    def _add_terms(self, potential: Reals, B: Reals, residual: Reals) -> None:
        """Add the terms that are linear in the potential to the residual."""
        for term in self._boundary_terms:
            term.add_residual(potential, residual)

    def _boundary_entries(self) -> tuple[Indices, Indices, Reals]:
        """Return the rows, columns and values of the boundary terms' matrices."""
        matrices = [term.matrix() for term in self._boundary_terms]
        none = np.empty(0, dtype=np.intp)
        return (
            np.concatenate([none, *(matrix.row for matrix in matrices)]),
            np.concatenate([none, *(matrix.col for matrix in matrices)]),
            np.concatenate([np.empty(0), *(matrix.data for matrix in matrices)]),
        )

    def _stiffness(self, G: Reals, state: State, terms: list[RankOneTerm]) -> Any:
        """Return the element matrices of the secant reluctivity, the anisotropy and `terms`."""
        weighted = G * state.weighted_coefficient.T[:, None, :, None]
        for elements, direction, strength in (*self.materials.anisotropy_terms, *terms):
            unit = direction.transpose(2, 0, 1)[..., None]
            along = (unit * G[elements]).sum(axis=1) * strength.T[..., None]
            weighted[elements] += unit * along[:, None]
        rows = len(G), -1, 6
        return G.reshape(rows).mT @ weighted.reshape(rows)
