"""The boundary conditions of a magnetic problem.

A Dirichlet condition prescribes values of A. A natural condition needs no code. Every other
condition is a `BoundaryTerm`, which adds an integral over the boundary to the weak form.
"""

from typing import Any, Protocol

import numpy as np
import skfem

from emdesign._types import Reals
from emdesign.fem.basis import facet_basis
from emdesign.fem.constraints import dirichlet_values
from emdesign.mesh.mesh import Mesh
from emdesign.model.layout import Layout
from emdesign.physics.exterior import DirichletToNeumann, applied_potential


class BoundaryTerm(Protocol):
    """An integral over a boundary that is affine in the potential."""

    def add_residual(self, potential: Reals, residual: Reals) -> None:
        """Add the term to a residual over all nodes, in place."""

    def matrix(self) -> Any:
        """Return the term's derivative by the potential, as a symmetric matrix in COO format."""


@skfem.BilinearForm
def _boundary_mass_form(u: Any, v: Any, w: Any) -> Any:
    return u * v * w.length


class RobinBoundary:
    """The mixed condition ν ∂A/∂n + c0 A + c1 = 0, whose term is ∫ (c0 A + c1) v dS."""

    def __init__(self, mesh: Mesh, boundary: int) -> None:
        layout = mesh.layout
        edges = [index for index, edge in enumerate(layout.edges) if edge.boundary == boundary]
        facets = facet_basis(mesh, edges)
        length = layout.out_of_plane_length(np.asarray(facets.basis.global_coordinates()[0]))
        mass = facets.matrix(_boundary_mass_form, length=length)
        c0, c1 = layout.boundaries[boundary].coefficients
        self._matrix = c0 * mass
        self._offset = c1 * mass.sum(axis=1)  # The shape functions sum to one.

    def add_residual(self, potential: Reals, residual: Reals) -> None:
        """Add the term to a residual over all nodes, in place."""
        residual += self._matrix @ potential + self._offset

    def matrix(self) -> Any:
        """Return the matrix of ∫ c0 u v dS."""
        return self._matrix.tocoo()


def boundary_terms(mesh: Mesh) -> list[BoundaryTerm]:
    """Return the terms that the conditions on a layout's edges add to the weak form."""
    layout = mesh.layout
    terms: list[BoundaryTerm] = []
    if "open" in layout.conditions:
        terms.append(DirichletToNeumann(mesh))
    if "mixed" in layout.conditions:
        mixed = {edge.boundary for edge in layout.edges if edge.condition == "mixed"}
        terms += [RobinBoundary(mesh, boundary) for boundary in sorted(mixed)]
    return terms


def has_boundary_sources(layout: Layout) -> bool:
    """Return whether an applied field or a boundary condition drives a field."""
    return (
        any(layout.applied_field)
        or any(boundary.potential or boundary.coefficients[1] for boundary in layout.boundaries)
        or any(condition.potential for condition in layout.point_conditions)
    )


def prescribed_potential(mesh: Mesh) -> Reals:
    """Return a nodal A that is right at the fixed nodes: it includes the applied field."""
    layout = mesh.layout
    applied = applied_potential(layout, mesh.nodes * layout.metres)
    values = dirichlet_values(mesh, applied + (0j if layout.frequency else 0))
    if layout.axisymmetric:
        values[abs(mesh.nodes.real) < 1e-7 * layout.extent] = 0
    return values
