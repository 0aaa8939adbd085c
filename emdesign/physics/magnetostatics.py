"""Magnetostatics: the potential that makes ∫ (∫ H·dB - J A) dV least.

A steady current in the plane has the same equations, with the operators and laws of its own.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from emdesign._types import Reals
from emdesign.fem.dofs import Factor
from emdesign.fem.operators import Operators
from emdesign.physics.boundaries import Boundaries
from emdesign.physics.circuits import CircuitCoupling
from emdesign.physics.constitutive import MaterialField, RankOneTerm


class State(NamedTuple):
    """A trial potential with its B and w ν at the quadrature points, and its residual."""

    potential: Reals
    B: Reals
    weighted_reluctivity: Reals
    residual: Reals
    work: float
    """∫ H·B dV, the scale against which steps are measured."""


class Magnetostatics:
    """The residual Gᵀ(w H) - f and its tangent, on one placing of a mesh."""

    is_symmetric = True

    def __init__(self, operators: Operators, coupling: CircuitCoupling | None = None) -> None:
        self.operators = operators
        self.materials = MaterialField(operators)
        self.coupling = coupling or CircuitCoupling(operators)
        self.boundaries = Boundaries(operators.mesh, operators.dof_map)
        self.load = self.coupling.load(self.coupling.driven)
        if self.materials.magnets is not None:
            self.load += self.materials.magnets
        layout = operators.mesh.layout
        self._impressed = [
            (elements, layout.regions[index].current_density)
            for index, elements in operators.mesh.topology.region_elements.items()
            if layout.regions[index].current_density
        ]
        for elements, density in self._impressed:
            self.load += operators.load(np.asarray(density), elements)
        for pin in layout.point_conditions:
            x = layout.vertices[pin.vertex].real * layout.metres
            self.load[pin.vertex] += pin.current * layout.length_across(x)

    @property
    def has_sources(self) -> bool:
        return self.boundaries.have_sources or bool(self.load.any())

    def state(self, potential: Reals) -> State:
        B = self.operators.curl(potential)
        reluctivity = self.materials.reluctivity(B)
        H = self.materials.field_strength(B, reluctivity)
        residual = self.operators.curl_transposed(H) - self.load
        self._add_terms(potential, B, residual)
        residual[self.operators.dof_map.fixed] = 0
        return State(potential, B, reluctivity, residual, float(abs(np.vdot(B, H))))

    def tangent(self, state: State) -> sparse.csc_array:
        """The upper triangle of Gᵀ w (ν I + (dH/dB - ν) b bᵀ) G, b being the direction of B."""
        saturation = self.materials.saturation(state.B, state.weighted_reluctivity)
        local = self._stiffness(self.operators.element_curls(), state, list(saturation))
        upper = self.operators.dof_map.assemble(local)
        if self.boundaries.are_plain:
            return upper
        whole = upper + sparse.triu(upper, 1).T
        return sparse.csc_array(sparse.triu(self.boundaries.condense(whole)))

    def factor(self, state: State) -> Factor:
        return self.operators.dof_map.factor(self.tangent(state))

    def solve(self, factor: Factor, load: Reals) -> Reals:
        return self.boundaries.spread(factor.solve(self.boundaries.gather(load)))

    def current_density(self, potential: Reals, B: Reals) -> Reals:
        """J at the quadrature points."""
        density = self._source_density(self.coupling.driven)
        for elements, impressed in self._impressed:
            density[:, elements] += np.asarray(impressed)
        return density

    def _source_density(self, strengths: Reals) -> Reals:
        density = np.zeros(self.operators.volumes.shape, dtype=strengths.dtype)
        for branch, strength in zip(self.coupling.branches, strengths, strict=True):
            density[:, branch.elements] += branch.density * strength
        return density

    def _add_terms(self, potential: Reals, B: Reals, residual: Reals) -> None:
        for term in self.boundaries.terms:
            term.add_residual(potential, residual)

    def _stiffness(self, G: Reals, state: State, stiffenings: list[RankOneTerm]) -> Any:
        """The element matrices of ν and of these terms and the anisotropic ones, which are real."""
        weighted = G * state.weighted_reluctivity.T[:, None, :, None]
        for elements, direction, excess in (*self.materials.anisotropic, *stiffenings):
            way = direction.transpose(2, 0, 1)[..., None]
            along = (way * G[elements]).sum(axis=1) * excess.T[..., None]
            weighted[elements] += way * along[:, None]
        rows = len(G), -1, 6
        return G.reshape(rows).mT @ weighted.reshape(rows)
