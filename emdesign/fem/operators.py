"""The operators of one placing of a mesh. Planar and axisymmetric models differ only here.

The curl G, from the potential to B at the quadrature points, is stored as two factors: the shape
functions on the reference triangle, which never change, and six numbers for each point. A moved
mesh renews only those, and applying the two costs less than one sparse product.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from emdesign._types import Indices, Points, Reals
from emdesign.fem.dofs import DofMap
from emdesign.mesh.element import AT_QUADRATURE, QUADRATURE
from emdesign.mesh.mesh import Mesh

POINTS = len(QUADRATURE[1])
# Takes an element's nodal values to the function, ∂/∂ξ and ∂/∂η at each of its points.
_REFERENCE = np.ascontiguousarray(AT_QUADRATURE.mT.reshape(3 * POINTS, 6))
_WEIGHTS = QUADRATURE[1][:, None]


class Operators:
    """Values at quadrature points have the shape (points, elements), and vectors (2, ...).

    Attributes:
        x, y: The quadrature points, m.
        areas, volumes: What each stands for of the cross-section and of the body, m² and m³.
    """

    def __init__(self, mesh: Mesh, dof_map: DofMap) -> None:
        self.mesh, self.dof_map = mesh, dof_map
        layout = mesh.layout
        self._nodes = dof_map.element_nodes
        self.x, x_xi, x_eta = self._on_reference(mesh.nodes.real * layout.metres)
        self.y, y_xi, y_eta = self._on_reference(mesh.nodes.imag * layout.metres)
        jacobian = x_xi * y_eta - x_eta * y_xi
        self.areas: Reals = jacobian * _WEIGHTS

        self.volumes: Reals = self.areas * layout.length_across(self.x)

        # B = (∂A/∂y, -∂A/∂x) in the plane, and (-∂A/∂z, ∂A/∂r + A/r) round an axis.
        self._factors = factors = np.zeros((2, 3, *jacobian.shape))
        inverse = (-1 if layout.axisymmetric and layout.is_magnetic else 1) / jacobian
        opposite = -inverse
        factors[0, 1], factors[0, 2] = x_eta * opposite, x_xi * inverse
        factors[1, 1], factors[1, 2] = y_eta * opposite, y_xi * inverse
        if not layout.is_magnetic:  # E = -∇V, which is the planar curl turned by a right angle
            self._factors = np.array([factors[1], -factors[0]])
        elif layout.axisymmetric:
            factors[1, 0] = 1 / self.x

    def points(self, elements: slice | Indices) -> Points:
        return np.asarray(self.x[:, elements] + 1j * self.y[:, elements])

    def curl(self, potential: Reals) -> Reals:
        """B = G a."""
        return np.asarray(np.einsum("ckqe,kqe->cqe", self._factors, self._on_reference(potential)))

    def curl_transposed(self, weighted: Reals, elements: slice = slice(None)) -> Reals:
        """Gᵀ(w H): the work of H on the curl of each shape function."""
        on_reference = np.einsum("ckqe,cqe->kqe", self._factors[..., elements], weighted)
        return self._sum(_REFERENCE.T @ on_reference.reshape(3 * POINTS, -1), elements)

    def element_curls(self) -> Reals:
        """G written out, (elements, 2, points, 6): B for a unit potential at each node."""
        by_point = self._factors.transpose(0, 2, 3, 1) @ AT_QUADRATURE.transpose(2, 0, 1)
        return np.ascontiguousarray(by_point.transpose(2, 0, 1, 3))

    def values(self, nodal: Reals) -> Reals:
        """A nodal function at the quadrature points."""
        return np.asarray(self._on_reference(nodal)[0])

    def load(self, density: Reals | float, elements: slice) -> Reals:
        """∫ J N dV over some elements."""
        return self._sum(AT_QUADRATURE[0] @ (self.volumes[:, elements] * density), elements)

    def projected(self, values: Reals, elements: slice) -> Reals:
        """The nearest continuous function to values at the quadrature points of some elements."""
        nodes = np.unique(self._nodes[:, elements], return_inverse=True)[1].reshape(6, 1, -1)
        points = np.arange(values.size).reshape(values.shape)
        scale = np.sqrt(self.volumes[:, elements])
        shapes = AT_QUADRATURE[0][..., None] * scale
        entries, rows, columns = (a.ravel() for a in np.broadcast_arrays(shapes, points, nodes))
        fit: Any = sparse.csc_array((entries.astype(values.dtype), (rows, columns)))
        mass = fit.T @ fit
        mass += 1e-9 * sparse.diags_array(mass.diagonal())  # three points may leave a node loose
        fitted: Reals = fit @ spsolve(mass, fit.T @ (scale * values).ravel())
        return fitted.reshape(values.shape) / scale

    def _on_reference(self, nodal: Reals) -> Reals:
        return np.asarray(_REFERENCE @ nodal[self._nodes]).reshape(3, POINTS, -1)

    def _sum(self, local: Reals, elements: slice) -> Reals:
        if np.iscomplexobj(local):
            return np.asarray(
                self._sum(local.real, elements) + 1j * self._sum(local.imag, elements)
            )
        total = np.bincount(self._nodes[:, elements].ravel(), local.ravel(), self.dof_map.size)
        return np.asarray(total, dtype=np.float64)
