"""Eddy currents.

Find the phasor A such that, for every test function v,

    ∫ H(curl A) · curl v dV + ∫ σ (jωA + u · ∇A) v dV + boundary terms = ∫ J v dV.

u is the velocity of a spinning conductor, and J includes the sources with which the circuits
respond to the field. Saturating iron has an effective permeability that depends on the amplitude of
B. That is not an analytic function of the phasor, so Newton's method then solves for the real and
imaginary parts together.
"""

from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad

from emdesign._types import Reals
from emdesign.factorization import lu_solver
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
        regions = operators.mesh.layout.regions
        self._conductors = [
            (elements, regions[index].material.conductivity, regions[index].angular_speed)
            for index, elements in operators.mesh.topology.region_elements.items()
            if regions[index].has_eddy_currents
        ]
        self._rate = 1j * self.coupling.omega if self.coupling.omega else 0.0
        self._feedback = self.coupling.feedback if self.coupling.omega else np.zeros((0, 0))

    def current_density(self, potential: Reals, B: Reals) -> Reals:
        """Return J at the quadrature points, including the eddy currents."""
        density = super().current_density(potential, B) + self._induced(potential, B)
        for elements, _, speed in self._conductors:
            if speed:  # u·∇A is rough in a thin skin, but only its projection acts on the field.
                density[:, elements] = project(self.operators.mesh, elements, density[:, elements])
        return density

    @property
    def reaction(self) -> Reals | None:
        """The factor jωσ of each element, or None without a frequency."""
        if not self._rate:
            return None
        conductivities = np.zeros(self.operators.volumes.shape[1])
        for elements, conductivity, _ in self._conductors:
            conductivities[elements] = conductivity
        return np.asarray(self._rate * conductivities)

    def source_strengths(self, potential: Reals) -> Reals:
        """Return what the circuits add to each branch's source in response to the field."""
        if not self._feedback.any():
            return np.zeros_like(self.coupling.driven)
        return np.asarray(self._feedback @ self.coupling.linkages(potential))

    def _induced(self, potential: Reals, B: Reals) -> Reals:
        """Return the part of J that is proportional to the potential."""
        operators = self.operators
        density, A = (
            self._circuit_density(self.source_strengths(potential)),
            operators.values(potential),
        )
        for elements, conductivity, speed in self._conductors:
            change = self._rate * A[:, elements]
            if speed:  # For rotation about the origin, u·∇A = Ω r Br.
                x, y = operators.x[:, elements], operators.y[:, elements]
                change = change + speed * (x * B[0, :, elements] + y * B[1, :, elements])
            density[:, elements] -= conductivity * change
        return density

    def _add_terms(self, potential: Reals, B: Reals, residual: Reals) -> None:
        super()._add_terms(potential, B, residual)
        residual -= self.operators.load(self._induced(potential, B), slice(None))

    def factor(self, state: State, *, frozen: bool = False) -> Factor:
        """Factor the tangent, or if `frozen` the linear problem with the present permeabilities."""
        G = self.operators.element_derivatives()
        saturation = (
            []
            if frozen
            else list(self.materials.saturation_terms(state.derivative, state.weighted_coefficient))
        )
        if not self._rate:
            return _lu(self._matrix(self._stiffness(G, state, saturation) + self._induction(G)))
        local = self._stiffness(G, state, []) + self._induction(G)
        if not saturation:
            return self._with_circuits(_lu(self._matrix(local)), is_analytic=True)
        # The residual changes by `local` times a step, plus `antilinear` times its conjugate.
        antilinear = np.zeros_like(local)
        for elements, direction, strength in saturation:
            along = (direction.transpose(2, 0, 1)[..., None] * G[elements]).sum(axis=1)
            weighted = along.mT * (strength.T[:, None] / 2)
            local[elements] += weighted @ along.conj()
            antilinear[elements] = weighted @ along
        plain, conjugate = (
            self._matrix(local),
            self.constraints.condense(
                self.operators.dof_map.assemble_whole(antilinear), with_identity=False
            ),
        )
        total, difference = plain + conjugate, plain - conjugate
        parts = _lu(
            sparse.block_array([[total.real, -difference.imag], [total.imag, difference.real]])
        )

        def solve(load: Reals) -> Reals:
            real, imaginary = np.split(parts.solve(np.append(load.real, load.imag)), 2)
            return np.asarray(real + 1j * imaginary)

        return self._with_circuits(Factor(solve), is_analytic=False)

    def _induction(self, G: Reals) -> Any:
        """Return the element matrices of `induction_form`."""
        operators, values = self.operators, AT_QUADRATURE[0]
        local = np.zeros((len(G), 6, 6), dtype=self.load.dtype)
        for elements, conductivity, speed in self._conductors:
            x, y, volumes = (
                a[:, elements].T[..., None] for a in (operators.x, operators.y, operators.volumes)
            )
            change = self._rate * values.T + speed * (x * G[elements, 0] + y * G[elements, 1])
            local[elements] = values @ (conductivity * volumes * change)
        return local

    def _matrix(self, local: Any) -> Any:
        return self._constrained(self.operators.dof_map.assemble_whole(local))

    def _with_circuits(self, field: Factor, is_analytic: bool) -> Factor:
        """Correct a factor for the circuits' low-rank feedback, by Woodbury's formula."""
        active = np.flatnonzero(self._feedback.any(axis=0))
        if not len(active):
            return field
        loads = np.array([self.coupling.load(unit) for unit in np.eye(len(self._feedback))[active]])
        loads[:, self.operators.dof_map.fixed] = 0
        loads = np.array([self.constraints.restrict(load) for load in loads])
        sources = self._feedback[np.ix_(active, active)].T @ loads
        real = np.array([field.solve(source) for source in sources])
        imaginary = 1j * real if is_analytic else np.array([field.solve(1j * s) for s in sources])
        responses = np.concatenate([real, imaginary])
        inverse = np.linalg.inv(np.eye(len(responses)) - _real_and_imaginary(loads @ responses.T))

        def solve(load: Reals) -> Reals:
            step = field.solve(load)
            return np.asarray(step + inverse @ _real_and_imaginary(loads @ step) @ responses)

        return Factor(solve)


def _real_and_imaginary(values: Any) -> Reals:
    return np.concatenate([values.real, values.imag])


def _lu(matrix: Any) -> Factor:
    return Factor(lu_solver(matrix))
