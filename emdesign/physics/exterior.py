"""The open boundary: a Dirichlet-to-Neumann map for the empty space outside a circle.

The exterior field is a series of decaying harmonics, each with a known stiffness. The series
couples the circle's nodes exactly, so that no air is meshed beyond it, and gives the field at any
point outside.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from emdesign._types import Points, Reals
from emdesign.errors import InputError
from emdesign.fem.facets import FacetQuadrature
from emdesign.geometry.curves import Arc
from emdesign.materials.bh_curve import MU0
from emdesign.mesh.mesh import Mesh
from emdesign.model.layout import Layout

# A net current in the plane would have infinite energy, so it is taken to return at this many times
# the boundary's radius. The choice is arbitrary, and a solution with a net current warns of that.
RETURN = 12.5
# The series ends at this order, or at half the number of facets around the circle. The harmonic of
# order n decays as the nth power of the radius, so higher ones matter only at a very tight
# boundary.
_MOST_ORDERS = 64


def applied_potential(layout: Layout, points: Points) -> Any:
    """Return A of the uniform applied field, at points in metres."""
    Bx, By = layout.applied_field
    return By * points.real / 2 if layout.axisymmetric else Bx * points.imag - By * points.real


class DirichletToNeumann:
    """The `BoundaryTerm` of the open boundary, and the field beyond it. Lengths are in metres."""

    def __init__(self, mesh: Mesh) -> None:
        self._layout = layout = mesh.layout
        self._shape = mesh.topology.node_count, mesh.topology.node_count
        edges = [index for index, edge in enumerate(layout.edges) if edge.condition == "open"]
        center, radius, fraction = _circle(layout, edges)
        self.center, self.radius = center * layout.metres, radius * layout.metres
        facets = FacetQuadrature(mesh, edges)
        self._orders, self._odd = _terms(
            layout, min(len(facets.nodes) / fraction / 2, _MOST_ORDERS)
        )
        harmonics = self._harmonics(facets.points.ravel()).reshape(-1, *facets.points.shape)
        if layout.axisymmetric:
            harmonics *= facets.points.real
        norms = (harmonics * harmonics * facets.areas).sum(axis=(1, 2))

        self._nodes, slots = np.unique(facets.nodes, return_inverse=True)
        gather = np.eye(len(self._nodes))[slots.ravel()]
        self._to_coefficients = (
            facets.moments(harmonics).reshape(len(norms), -1) @ gather / norms[:, None]
        )
        rates = np.where(self._orders, self._orders, 1 / math.log(RETURN))
        self._stiffnesses = norms * rates / (MU0 * self.radius)
        self._applied = applied_potential(layout, mesh.nodes[self._nodes] * layout.metres)
        # The applied field's tangential H on the circle is a load.
        middle = applied_potential(layout, np.asarray(self.center))
        slope = (applied_potential(layout, facets.points) - middle) * (1 + layout.axisymmetric)
        self._applied_load = facets.moments(slope / (MU0 * self.radius)).ravel() @ gather

    def add_residual(self, potential: Reals, residual: Reals) -> None:
        """Add the term to a residual over all nodes, in place."""
        forces = self._stiffnesses * self._coefficients(potential)
        residual[self._nodes] += forces @ self._to_coefficients - self._applied_load

    def matrix(self) -> sparse.coo_array:
        """Return the term's matrix, which is dense among the nodes of the circle."""
        block = self._to_coefficients.T * self._stiffnesses @ self._to_coefficients
        rows, columns = np.broadcast_arrays(self._nodes[:, None], self._nodes)
        return sparse.coo_array((block.ravel(), (rows.ravel(), columns.ravel())), self._shape)

    def energy(self, potential: Reals) -> float:
        """Return the energy outside the circle, without that of an applied field."""
        return float(self._stiffnesses @ abs(self._coefficients(potential)) ** 2 / 2)

    def potential(self, potential: Reals, points: Points) -> Reals:
        """Return A at points outside the circle."""
        series = self._coefficients(potential) @ self._harmonics(points)
        scale = points.real if self._layout.axisymmetric else 1
        return np.asarray(series * scale + applied_potential(self._layout, points))

    def flux_density(self, potential: Reals, points: Points) -> Reals:
        """Return B, (2, n), at points outside the circle, by central differences of the series."""
        step = 1e-5 * abs(points - self.center)
        coefficients = self._coefficients(potential)
        here, right, left, above, below = (
            coefficients @ self._harmonics(points + step * direction)
            for direction in (0, 1, -1, 1j, -1j)
        )
        along_x, along_y = (right - left) / (2 * step), (above - below) / (2 * step)
        Bx, By = self._layout.applied_field
        if self._layout.axisymmetric:
            return np.array([-points.real * along_y, 2 * here + points.real * along_x + By])
        return np.array([along_y + Bx, By - along_x])

    def _coefficients(self, potential: Reals) -> Reals:
        return np.asarray(self._to_coefficients @ (potential[self._nodes] - self._applied))

    def _harmonics(self, points: Points) -> Reals:
        """Return each harmonic at each point: A, or A / r in an axisymmetric model."""
        z, n = (points - self.center) / self.radius, self._orders[:, None]
        if self._layout.axisymmetric:  # This is the derivative of a Legendre polynomial.
            from scipy.special import eval_gegenbauer  # This is slow to load.

            return np.asarray(eval_gegenbauer(n - 1, 1.5, z.imag / abs(z)) / abs(z) ** (n + 2))
        powers = np.exp(-n * np.log(z))
        waves = np.where(self._odd[:, None], powers.imag, powers.real)
        return np.where(n, waves, 1 - np.log(abs(z)) / math.log(RETURN))


def _circle(layout: Layout, edges: list[int]) -> tuple[complex, float, float]:
    """Return the centre and radius of the open edges, and the modelled fraction of the circle."""
    mirrored = layout.axisymmetric or layout.mirrors[0] is not None, layout.mirrors[1] is not None
    fraction = 0.5 ** sum(mirrored)
    open_edges = [layout.edges[index] for index in edges]
    if isinstance(arc := open_edges[0].curve, Arc):
        near = 1e-6 * arc.radius
        offsets = [abs(e.at(t) - arc.center) - arc.radius for e in open_edges for t in (0, 0.5, 1)]
        offsets += [arc.center.real * mirrored[0], arc.center.imag * mirrored[1]]
        offsets.append(sum(edge.length for edge in open_edges) - math.tau * arc.radius * fraction)
        if max(map(abs, offsets)) < near:
            return arc.center, arc.radius, fraction
    raise InputError(
        "an open boundary must be a whole circle, with its centre on the axis and any mirror plane"
    )


def _terms(layout: Layout, highest: float) -> tuple[Any, Any]:
    """Return the order of each harmonic with the model's symmetry, and whether it is odd in y."""
    orders = np.arange(int(highest) + 1)
    if layout.axisymmetric:
        orders = orders[1:]
        odd_in_y = orders % 2 == 0
    else:
        odd_in_y = np.arange(2 * len(orders) - 1) >= len(orders)
        orders = np.append(orders, orders[1:])
    kept = np.ones(len(orders), dtype=bool)
    for mirror, is_odd in zip(
        layout.mirrors, ((orders % 2 == 1) ^ odd_in_y, odd_in_y), strict=True
    ):
        if mirror is not None:
            kept &= is_odd == (mirror == "fixed")
    return orders[kept], odd_in_y[kept]
