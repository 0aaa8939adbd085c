"""The differential operators on one mesh, as vectorized kernels for the solver's inner loops.

An operator G takes the nodal potential to its derivative at the quadrature points. It is stored as
two factors: the shape functions on the reference triangle, which never change, and six geometric
factors for each point. A moved mesh renews only the geometric factors, and applying both costs less
than one sparse product. Planar and axisymmetric models differ only here.

These kernels replace scikit-fem's assembly where `benchmarks/assembly.py` shows that it would
dominate the cost of a design. The tests compare them with the weak forms in `emdesign.physics`.
"""

from abc import ABC, abstractmethod
from copy import copy
from typing import Self

import numpy as np

from emdesign._types import Indices, Points, Reals
from emdesign.fem.dofs import DofMap
from emdesign.mesh.element import AT_QUADRATURE, QUADRATURE
from emdesign.mesh.mesh import Mesh

POINTS = len(QUADRATURE[1])
# This takes an element's nodal values to the function, ∂/∂ξ and ∂/∂η at each quadrature point.
_REFERENCE = np.ascontiguousarray(AT_QUADRATURE.mT.reshape(3 * POINTS, 6))
_WEIGHTS = QUADRATURE[1][:, None]


class Operators(ABC):
    """Interpolation, differentiation and integration at the quadrature points of a mesh.

    Scalar values have the shape (points, elements), and vectors (2, points, elements).

    Attributes:
        x: The first coordinate of each quadrature point, m.
        y: The second coordinate of each quadrature point, m.
        areas: The quadrature weights for integrals over the cross-section, m².
        volumes: The quadrature weights for integrals over the body, m³.
    """

    _reference = _REFERENCE

    def __init__(self, mesh: Mesh, dof_map: DofMap) -> None:
        self.mesh, self.dof_map = mesh, dof_map
        self._nodes = dof_map.element_nodes
        self._map(_WEIGHTS)

    def with_rule(self, shapes: Reals, weights: Reals) -> Self:
        """Return a copy that interpolates and differentiates at the points of another quadrature.

        `shapes` holds N, ∂N/∂ξ and ∂N/∂η at those points, (3, 6, points). The copy cannot assemble.
        """
        other = copy(self)
        other._reference = np.ascontiguousarray(shapes.mT.reshape(-1, 6))
        other._map(weights[:, None])
        return other

    def _map(self, weights: Reals) -> None:
        """Evaluate the isoparametric mapping at the quadrature points."""
        mesh, layout = self.mesh, self.mesh.layout
        self.x, x_xi, x_eta = self._on_reference(mesh.nodes.real * layout.metres)
        self.y, y_xi, y_eta = self._on_reference(mesh.nodes.imag * layout.metres)
        jacobian = x_xi * y_eta - x_eta * y_xi
        self.areas: Reals = jacobian * weights
        self.volumes: Reals = self.areas * layout.out_of_plane_length(self.x)
        # The indices are the component, then the function, ∂/∂ξ or ∂/∂η, then point and element.
        self._factors = np.zeros((2, 3, *jacobian.shape))
        self._set_factors(jacobian, x_xi, x_eta, y_xi, y_eta)

    @abstractmethod
    def _set_factors(
        self, jacobian: Reals, x_xi: Reals, x_eta: Reals, y_xi: Reals, y_eta: Reals
    ) -> None:
        """Fill in the geometric factors from the derivatives of the isoparametric mapping."""

    def points(self, elements: slice | Indices) -> Points:
        """Return the quadrature points of some elements, in metres."""
        return np.asarray(self.x[:, elements] + 1j * self.y[:, elements])

    def values(self, nodal: Reals) -> Reals:
        """Interpolate a nodal function to the quadrature points."""
        return _apply(self._reference[: len(self.volumes)], nodal[self._nodes])

    def derivative(self, potential: Reals) -> Reals:
        """Apply G to a nodal potential."""
        return np.asarray(np.einsum("ckqe,kqe->cqe", self._factors, self._on_reference(potential)))

    def derivative_transposed(self, weighted: Reals, elements: slice = slice(None)) -> Reals:
        """Apply Gᵀ to vectors that include their quadrature weights, giving a nodal vector."""
        on_reference = np.einsum("ckqe,cqe->kqe", self._factors[..., elements], weighted)
        return self._sum(_apply(_REFERENCE.T, on_reference.reshape(3 * POINTS, -1)), elements)

    def derivative_moments(self, weighted: Reals, functions: Reals) -> Reals:
        """Return ∫ vector · Gφ dV in each element, (n, elements), for n other functions φ.

        `weighted` is the vector times the quadrature weights. `functions` holds φ, ∂φ/∂ξ and ∂φ/∂η
        at the quadrature points, (3, n, points).
        """
        on_reference = np.einsum("ckqe,cqe->kqe", self._factors, weighted)
        return np.asarray(np.hstack(list(functions)) @ on_reference.reshape(-1, weighted.shape[-1]))

    def derivative_norms(self, functions: Reals) -> Reals:
        """Return ∫ |Gφ|² dV in each element, (n, elements), for functions as above."""
        derivatives = functions.T @ self._factors.transpose(0, 2, 1, 3)
        return np.asarray(np.einsum("cqne,cqne,qe->ne", derivatives, derivatives, self.volumes))

    def element_derivatives(self) -> Reals:
        """Return G as an explicit matrix for each element, of shape (elements, 2, points, 6)."""
        by_point = self._factors.transpose(0, 2, 3, 1) @ AT_QUADRATURE.transpose(2, 0, 1)
        return np.ascontiguousarray(by_point.transpose(2, 0, 1, 3))

    def element_stiffness(self, weighted: Reals) -> Reals:
        """Return the matrices Gᵀ k G, (elements, 6, 6), for a k that includes its weights."""
        G = self.element_derivatives()
        rows = len(G), -1, 6
        return np.asarray(G.reshape(rows).mT @ (G * weighted.T[:, None, :, None]).reshape(rows))

    def load(self, density: Reals | float, elements: slice) -> Reals:
        """Return ∫ density v dV over some elements, for the shape function v of each node."""
        return self._sum(_apply(AT_QUADRATURE[0], self.volumes[:, elements] * density), elements)

    def _on_reference(self, nodal: Reals) -> Reals:
        return _apply(self._reference, nodal[self._nodes]).reshape(3, -1, self._nodes.shape[1])

    def _sum(self, local: Reals, elements: slice) -> Reals:
        if np.iscomplexobj(local):
            return np.asarray(
                self._sum(local.real, elements) + 1j * self._sum(local.imag, elements)
            )
        total = np.bincount(self._nodes[:, elements].ravel(), local.ravel(), self.dof_map.size)
        return np.asarray(total, dtype=np.float64)


def _apply(matrix: Reals, values: Reals) -> Reals:
    """Return the product of a real matrix and another, without making the real one complex."""
    if values.dtype != np.complex128:
        return matrix @ values
    return (matrix @ np.ascontiguousarray(values).view(np.float64)).view(values.dtype)


class CurlOperators(Operators):
    """The derivative is (∂A/∂y, -∂A/∂x), or if axisymmetric (-∂A/∂z, ∂A/∂r + A/r)."""

    def _set_factors(
        self, jacobian: Reals, x_xi: Reals, x_eta: Reals, y_xi: Reals, y_eta: Reals
    ) -> None:
        factors, axisymmetric = self._factors, self.mesh.layout.axisymmetric
        inverse = (-1 if axisymmetric else 1) / jacobian
        opposite = -inverse
        factors[0, 1], factors[0, 2] = x_eta * opposite, x_xi * inverse
        factors[1, 1], factors[1, 2] = y_eta * opposite, y_xi * inverse
        if axisymmetric:
            factors[1, 0] = 1 / self.x


class GradientOperators(Operators):
    """The derivative is the negative gradient, as in E = -∇V."""

    def _set_factors(
        self, jacobian: Reals, x_xi: Reals, x_eta: Reals, y_xi: Reals, y_eta: Reals
    ) -> None:
        factors, inverse = self._factors, 1 / jacobian
        opposite = -inverse
        factors[0, 1], factors[0, 2] = y_eta * opposite, y_xi * inverse
        factors[1, 1], factors[1, 2] = x_eta * inverse, x_xi * opposite
