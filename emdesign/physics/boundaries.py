"""All that the edges of the domain do to a problem: hold it, tie it, and add to its equations."""

from typing import Any

import numpy as np
from scipy import sparse

from emdesign._types import Reals
from emdesign.fem.dofs import DofMap
from emdesign.fem.facets import AT_GAUSS, FacetQuadrature
from emdesign.fem.mortar import COUPLED_CONDITIONS, constraint_matrix
from emdesign.mesh.mesh import Mesh
from emdesign.physics.constitutive import evaluated
from emdesign.physics.exterior import DirichletToNeumann, applied_potential


class RobinBoundary:
    """ν ∂A/∂n + c0 A + c1 = 0."""

    def __init__(self, mesh: Mesh, boundary: int) -> None:
        edges = [i for i, edge in enumerate(mesh.layout.edges) if edge.boundary == boundary]
        c0, c1 = mesh.layout.boundaries[boundary].coefficients
        trace = FacetQuadrature(mesh, edges)
        self._nodes, self._offsets = trace.nodes, trace.moments(c1)
        self._local = c0 * trace.moments(AT_GAUSS[0][:, None]).transpose(1, 0, 2)

    def add_residual(self, potential: Reals, residual: Reals) -> None:
        forces = (self._local @ potential[self._nodes, None])[..., 0]
        np.add.at(residual, self._nodes, forces + self._offsets)

    def matrix(self, size: int) -> sparse.coo_array:
        rows, columns = np.broadcast_arrays(self._nodes[..., None], self._nodes[:, None])
        return sparse.coo_array(
            (self._local.ravel(), (rows.ravel(), columns.ravel())), (size, size)
        )


class Boundaries:
    """Vectors keep a place for every node, and a matrix a row of the identity if it is not free."""

    def __init__(self, mesh: Mesh, dof_map: DofMap) -> None:
        layout = mesh.layout
        self._dof_map = dof_map
        self.exterior = DirichletToNeumann(mesh) if "open" in layout.conditions else None
        self.terms: list[DirichletToNeumann | RobinBoundary] = (
            [self.exterior] if self.exterior else []
        )
        if "mixed" in layout.conditions:
            mixed = {edge.boundary for edge in layout.edges if edge.condition == "mixed"}
            self.terms += [RobinBoundary(mesh, boundary) for boundary in sorted(mixed)]
        self.have_sources = (
            any(layout.applied_field)
            or any(boundary.potential or boundary.coefficients[1] for boundary in layout.boundaries)
            or any(pin.potential for pin in layout.point_conditions)
        )
        self._held = _held_potential(mesh)[dof_map.fixed] if self.have_sources else 0
        self._ties = (
            constraint_matrix(mesh, dof_map.fixed)
            if layout.conditions & COUPLED_CONDITIONS
            else None
        )
        if self._ties is not None:
            self._free_ties = self._ties @ sparse.diags_array(dof_map.is_free)

    @property
    def are_plain(self) -> bool:
        """Whether they leave the matrix as the elements make it."""
        return not self.terms and self._ties is None

    def impose(self, potential: Reals) -> Reals:
        """A copy that takes the fixed and the tied values."""
        potential = potential.copy()
        potential[self._dof_map.fixed] = self._held
        return potential if self._ties is None else np.asarray(self._ties @ potential)

    def gather(self, residual: Reals) -> Reals:
        """Hand the equations of the tied nodes to those that they are tied to."""
        return residual if self._ties is None else np.asarray(residual @ self._free_ties)

    def spread(self, step: Reals) -> Reals:
        return step if self._ties is None else np.asarray(self._free_ties @ step)

    def condense(self, matrix: Any, *, whole: bool = True) -> Any:
        """A matrix over all nodes on the free ones; if `whole`, with the edges' own terms."""
        size, is_free = self._dof_map.size, self._dof_map.is_free
        ties = sparse.diags_array(is_free) if self._ties is None else self._free_ties
        if not whole:
            return ties.T @ matrix @ ties
        for term in self.terms:
            matrix = matrix + term.matrix(size)
        return ties.T @ matrix @ ties + sparse.diags_array(1 - ties.diagonal())


def _held_potential(mesh: Mesh) -> Reals:
    layout = mesh.layout
    held = applied_potential(layout, mesh.nodes * layout.metres) + (0j if layout.frequency else 0)
    for edge, chain in zip(layout.edges, mesh.topology.edge_nodes, strict=True):
        if edge.boundary >= 0 and (given := layout.boundaries[edge.boundary].potential) is not None:
            points = mesh.nodes[chain]
            held[chain] = evaluated(given, points, "a boundary's potential", bool(layout.frequency))
            held[chain] += applied_potential(layout, points * layout.metres)
    for pin in layout.point_conditions:
        if pin.potential is not None:
            held[pin.vertex] = pin.potential
    if layout.axisymmetric and layout.is_magnetic:
        held[abs(mesh.nodes.real) < 1e-7 * layout.extent] = 0
    return np.asarray(held)
