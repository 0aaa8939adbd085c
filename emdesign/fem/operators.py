"""The operators of one placing of a mesh. Planar and axisymmetric models differ only here."""

import math

import numpy as np

from emdesign.fem.space import Space
from emdesign.mesh.element import AT_QUADRATURE, QUADRATURE
from emdesign.mesh.mesh import Mesh
from emdesign.model.curves import Reals

_POINTS = len(QUADRATURE[1])
# Takes an element's factors of N, ∂N/∂ξ and ∂N/∂η at every point to its rows of the curl.
_SPREAD = np.einsum("kiq,qp->kqpi", AT_QUADRATURE, np.eye(_POINTS)).reshape(3 * _POINTS, -1)


class Operators:
    """Values at quadrature points have the shape (elements, points), and vectors (2, ...).

    Attributes:
        x, y: The quadrature points, m.
        areas, volumes: What each stands for of the cross-section and of the body, m² and m³.
        entries: B at each point for a unit potential at each node of its element, 1/m.
    """

    def __init__(self, mesh: Mesh, space: Space) -> None:
        self.mesh, self.space = mesh, space
        layout = mesh.layout
        nodes = np.array([mesh.nodes.real, mesh.nodes.imag]) * layout.metres
        local = nodes.take(mesh.topology.triangles, axis=1)
        (self.x, x_xi, x_eta), (self.y, y_xi, y_eta) = local[:, None] @ AT_QUADRATURE
        jacobian = x_xi * y_eta - x_eta * y_xi
        self.areas: Reals = jacobian * QUADRATURE[1]

        # B = (∂A/∂y, -∂A/∂x) in the plane, and (-∂A/∂z, ∂A/∂r + A/r) round an axis.
        factors = np.zeros((2, len(jacobian), 3, _POINTS))
        inverse = (-1 if layout.axisymmetric else 1) / jacobian
        factors[0, :, 1], factors[0, :, 2] = -x_eta * inverse, x_xi * inverse
        factors[1, :, 1], factors[1, :, 2] = -y_eta * inverse, y_xi * inverse
        if layout.axisymmetric:
            factors[1, :, 0] = 1 / self.x
            self.volumes: Reals = self.areas * math.tau * self.x
        else:
            self.volumes = self.areas * (layout.depth * layout.metres)
        self.entries: Reals = (factors.reshape(-1, 3 * _POINTS) @ _SPREAD).reshape(
            2, -1, _POINTS, 6
        )
        self._curl = space.curl(self.entries)
        self._curl_transposed = self._curl.T

    def curl(self, potential: Reals) -> Reals:
        """B = G a."""
        return np.asarray(self._curl @ potential).reshape(2, -1, _POINTS)

    def curl_transposed(self, weighted: Reals) -> Reals:
        """Gᵀ(w H): the work of H on the curl of each shape function."""
        return np.asarray(self._curl_transposed @ weighted.ravel())

    def values(self, nodal: Reals, elements: slice) -> Reals:
        """A nodal function at the quadrature points of some elements."""
        return np.asarray(nodal[self.mesh.topology.triangles[elements]] @ AT_QUADRATURE[0])

    def load(self, density: float, elements: slice) -> Reals:
        """∫ J N dV for a uniform J over some elements."""
        local = self.volumes[elements] @ AT_QUADRATURE[0].T * density
        nodes = self.mesh.topology.triangles[elements]
        return np.asarray(np.bincount(nodes.ravel(), local.ravel(), self.space.size), dtype=float)
