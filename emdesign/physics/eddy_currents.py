"""Eddy currents.

Find the phasor A such that, for every test function v,

    ∫ H(curl A) · curl v dV + ∫ σ (jωA + u · ∇A) v dV + boundary terms = ∫ J v dV.

u is the velocity of a spinning conductor, and J includes the sources with which the circuits
respond to the field. Saturating iron has an effective permeability that depends on the amplitude of
B. That is not an analytic function of the phasor, so Newton's method then solves for the real and
imaginary parts together.

The circuits subtract terms γ w wᵀ from the tangent, each of which is dense over a conductor. The
factored matrix stays sparse and symmetric by having one more unknown for each term, with the row
and column √γ w and a unit diagonal.
"""

from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad

from emdesign._types import Reals
from emdesign.factorization import complex_symmetric, unsymmetric
from emdesign.fem.assembly import Assembly
from emdesign.fem.dofs import Factor
from emdesign.fem.newton import State
from emdesign.fem.operators import Operators
from emdesign.fem.projection import project
from emdesign.mesh.element import AT_QUADRATURE
from emdesign.physics.circuits import CircuitCoupling
from emdesign.physics.magnetostatics import Magnetostatics


@skfem.BilinearForm(dtype=np.complex128)
def induction_form(u: Any, v: Any, w: Any) -> Any:
    """Return the term that eddy currents add to the weak form of magnetostatics."""
    return w.conductivity * (1j * w.omega * u + dot(w.velocity, grad(u))) * v * w.length


class EddyCurrents(Magnetostatics):
    """Time-harmonic and motional eddy currents on one mesh, coupled to their circuits."""

    is_symmetric = False

    def __init__(self, operators: Operators, coupling: CircuitCoupling | None = None) -> None:
        super().__init__(operators, coupling)
        regions, of_elements = operators.mesh.layout.regions, operators.mesh.topology.regions
        conductivities = [r.material.conductivity * r.has_eddy_currents for r in regions]
        self._conductivity = np.array(conductivities, dtype=np.float64)[of_elements]
        self._spinning = [
            (elements, regions[index].angular_speed)
            for index, elements in operators.mesh.topology.region_elements.items()
            if regions[index].has_eddy_currents and regions[index].angular_speed
        ]
        self._rate = 1j * self.coupling.omega if self.coupling.omega else 0.0

    def current_density(self, potential: Reals, B: Reals) -> Reals:
        """Return J at the quadrature points, including the eddy currents."""
        induced = self.coupling.current_density(self.source_strengths(potential))
        density = super().current_density(potential, B) + (induced - self._eddy_term(potential, B))
        # u·∇A is rough in a thin skin, but only its projection acts on the field.
        for elements, _ in self._spinning:
            density[:, elements] = project(self.operators.mesh, elements, density[:, elements])
        return density

    @property
    def reaction(self) -> Reals | None:
        """The factor jωσ of each element, or None without a frequency."""
        return np.asarray(self._rate * self._conductivity) if self._rate else None

    def source_strengths(self, potential: Reals) -> Reals:
        """Return what the circuits add to each branch's source in response to the field."""
        return self.coupling.feedback(self.coupling.linkages(potential))

    def _eddy_term(self, potential: Reals, B: Reals) -> Reals:
        """Return σ (jωA + u·∇A) at the quadrature points."""
        operators = self.operators
        change = self._rate * operators.values(potential)
        for elements, speed in self._spinning:  # For rotation about the origin, u·∇A = Ω r Br.
            x, y = operators.x[:, elements], operators.y[:, elements]
            change[:, elements] += speed * (x * B[0, :, elements] + y * B[1, :, elements])
        return self._conductivity * change

    def _add_terms(self, potential: Reals, B: Reals, residual: Reals) -> None:
        super()._add_terms(potential, B, residual)
        residual += self.operators.load(self._eddy_term(potential, B), slice(None))
        residual -= self.coupling.load(self.source_strengths(potential))

    def factor(self, state: State, *, frozen: bool = False) -> Factor:
        """Factor the tangent, or if `frozen` the linear problem with the present permeabilities."""
        G, dof_map = self.operators.element_derivatives(), self.operators.dof_map
        terms = self.materials.saturation_terms(state.derivative, state.weighted_coefficient)
        saturation = [] if frozen else list(terms)
        assembly, constant = self._whole_assembly
        local = self._stiffness(G, state, [] if self._rate else saturation) + self._induction(G)
        if not (self._rate and saturation):
            matrix = assembly.matrix(dof_map.whole_entries(local), constant)
            kind = complex_symmetric if self._rate and not self._spinning else unsymmetric
            return _on_nodes(dof_map.solvers.factor(matrix, kind), matrix.shape[0])

        # The residual changes by `local` times a step, plus `antilinear` times its conjugate.
        antilinear = np.zeros_like(local)
        for elements, direction, strength in saturation:
            along = (direction.transpose(2, 0, 1)[..., None] * G[elements]).sum(axis=1)
            weighted = along.mT * (strength.T[:, None] / 2)
            local[elements] += weighted @ along.conj()
            antilinear[elements] = weighted @ along
        plain = assembly.matrix(dof_map.whole_entries(local), constant)
        conjugate = assembly.matrix(dof_map.whole_entries(antilinear), 0 * constant, diagonal=0)
        parts = dof_map.solvers.factor(_real_form(plain, conjugate.data), unsymmetric)

        def solve(load: Reals) -> Reals:
            return parts.solve(load.astype(np.complex128).view(np.float64)).view(np.complex128)

        return _on_nodes(Factor(solve), plain.shape[0])

    @cached_property
    def _whole_assembly(self) -> tuple[Assembly, Reals]:
        """The map to the constrained tangent, and the entries of the boundaries and circuits."""
        dof_map = self.operators.dof_map
        rows, columns, entries = self._boundary_entries()
        terms, factors = self.coupling.feedback_terms()
        border, extra = terms.tocoo(), dof_map.size + np.arange(len(factors))
        rows = np.concatenate([dof_map.whole_places[0], rows, extra[border.row], border.col, extra])
        columns = np.concatenate(
            [dof_map.whole_places[1], columns, border.col, extra[border.row], extra]
        )
        if len(factors):
            scaled = border.data * np.sqrt(factors)[border.row]
            entries = np.concatenate([entries, scaled, scaled, np.ones(len(factors))])
        assembly = self.constraints.assembly(rows, columns, upper=False, extra_unknowns=len(extra))
        return assembly, entries

    def _induction(self, G: Reals) -> Any:
        """Return the element matrices of `induction_form`."""
        operators, values = self.operators, AT_QUADRATURE[0]
        weights = (self._conductivity * operators.volumes).T
        mass = weights @ (values[:, None] * values).reshape(36, -1).T
        local = self._rate * mass.reshape(-1, 6, 6)
        for elements, speed in self._spinning:
            x, y = (each[:, elements].T[..., None] for each in (operators.x, operators.y))
            change = speed * (x * G[elements, 0] + y * G[elements, 1])
            local[elements] += values @ (weights[elements, :, None] * change)
        return local


def _on_nodes(factor: Factor, size: int) -> Factor:
    """Hide the circuits' unknowns, which follow the nodes in a factor of this size."""

    def solve(load: Reals) -> Reals:
        return factor.solve(np.append(load, np.zeros(size - len(load))))[: len(load)]

    return Factor(solve)


def _real_form(plain: Any, conjugate: Reals) -> Any:
    """Return the real matrix of z → P z + C z̄, with each imaginary part after its real part.

    P is in CSC format with a symmetric pattern, and `conjugate` holds C's entries at the same
    places. Where both are real, as in air, the two parts stay uncoupled, which lessens the fill.
    """
    total, difference = plain.data + conjugate, plain.data - conjugate
    is_coupled = (total.imag != 0) | (difference.imag != 0)
    # The pattern must stay symmetric even if rounding leaves only one of two mirrored entries.
    pattern, size = (plain.indices, plain.indptr), 2 * plain.shape[0]
    is_coupled |= sparse.csc_array((is_coupled, *pattern)).tocsr().data
    # The rows of these block matrices are the columns of the result.
    always = np.ones_like(is_coupled)
    values, is_kept = (
        sparse.bsr_array((np.stack(parts, axis=1).reshape(-1, 2, 2), *pattern)).tocsr()
        for parts in (
            (total.real, total.imag, -difference.imag, difference.real),
            (always, is_coupled, is_coupled, always),
        )
    )
    kept = np.flatnonzero(is_kept.data)
    starts = kept.searchsorted(values.indptr)
    return sparse.csc_array((values.data[kept], values.indices[kept], starts), shape=(size, size))
