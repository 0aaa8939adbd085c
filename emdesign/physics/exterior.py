"""The empty space outside an open boundary, as a series of the fields that die away in it.

Each term has a known stiffness, so the circle's nodes are coupled exactly and no air is meshed
beyond it. The same series gives the field at any point outside.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import eval_gegenbauer

from emdesign._types import Points, Reals
from emdesign.errors import InputError
from emdesign.fem.facets import FacetQuadrature
from emdesign.geometry.curves import Arc
from emdesign.materials.bh_curve import MU0
from emdesign.mesh.mesh import Mesh
from emdesign.model.layout import Layout

# A net current in the plane would have endless energy, so it returns at this many radii.
RETURN = 12.5
_MOST_ORDERS = 64


def applied_potential(layout: Layout, points: Points) -> Any:
    """A of the applied field, at points in metres."""
    Bx, By = layout.applied_field
    return By * points.real / 2 if layout.axisymmetric else Bx * points.imag - By * points.real


class DirichletToNeumann:
    """Lengths are in metres."""

    def __init__(self, mesh: Mesh) -> None:
        self._layout = layout = mesh.layout
        self._shape = mesh.topology.node_count, mesh.topology.node_count
        edges = [index for index, edge in enumerate(layout.edges) if edge.condition == "open"]
        center, radius, share = _circle(layout, edges)
        self.center, self.radius = center * layout.metres, radius * layout.metres
        trace = FacetQuadrature(mesh, edges)
        self._orders, self._odd = _terms(layout, min(len(trace.nodes) / share / 2, _MOST_ORDERS))
        shapes = self._shapes(trace.points.ravel()).reshape(-1, *trace.points.shape)
        if layout.axisymmetric:
            shapes *= trace.points.real
        norms = (shapes * shapes * trace.areas).sum(axis=(1, 2))

        self._nodes, slots = np.unique(trace.nodes, return_inverse=True)
        gather = np.eye(len(self._nodes))[slots.ravel()]
        self._analysis = trace.moments(shapes).reshape(len(norms), -1) @ gather / norms[:, None]
        rates = np.where(self._orders, self._orders, 1 / math.log(RETURN))
        self._stiffnesses = norms * rates / (MU0 * self.radius)
        self._applied = applied_potential(layout, mesh.nodes[self._nodes] * layout.metres)
        # The applied field's own H along the circle.
        middle = applied_potential(layout, np.asarray(self.center))
        slope = (applied_potential(layout, trace.points) - middle) * (1 + layout.axisymmetric)
        self._pull = trace.moments(slope / (MU0 * self.radius)).ravel() @ gather

    def add_residual(self, potential: Reals, residual: Reals) -> None:
        forces = self._stiffnesses * self._coefficients(potential)
        residual[self._nodes] += forces @ self._analysis - self._pull

    def matrix(self) -> sparse.coo_array:
        block = self._analysis.T * self._stiffnesses @ self._analysis
        rows, columns = np.broadcast_arrays(self._nodes[:, None], self._nodes)
        return sparse.coo_array((block.ravel(), (rows.ravel(), columns.ravel())), self._shape)

    def energy(self, potential: Reals) -> float:
        return float(self._stiffnesses @ abs(self._coefficients(potential)) ** 2 / 2)

    def potential(self, potential: Reals, points: Points) -> Reals:
        series = self._coefficients(potential) @ self._shapes(points)
        scale = points.real if self._layout.axisymmetric else 1
        return np.asarray(series * scale + applied_potential(self._layout, points))

    def flux_density(self, potential: Reals, points: Points) -> Reals:
        """B (2, n), by differences of the series."""
        step = 1e-5 * abs(points - self.center)
        coefficients = self._coefficients(potential)
        here, right, left, above, below = (
            coefficients @ self._shapes(points + step * way) for way in (0, 1, -1, 1j, -1j)
        )
        along_x, along_y = (right - left) / (2 * step), (above - below) / (2 * step)
        Bx, By = self._layout.applied_field
        if self._layout.axisymmetric:
            return np.array([-points.real * along_y, 2 * here + points.real * along_x + By])
        return np.array([along_y + Bx, By - along_x])

    def _coefficients(self, potential: Reals) -> Reals:
        return np.asarray(self._analysis @ (potential[self._nodes] - self._applied))

    def _shapes(self, points: Points) -> Reals:
        """Each term at each point: A in the plane, and A / r round an axis."""
        z, n = (points - self.center) / self.radius, self._orders[:, None]
        if self._layout.axisymmetric:  # the derivative of Legendre's polynomial
            return np.asarray(eval_gegenbauer(n - 1, 1.5, z.imag / abs(z)) / abs(z) ** (n + 2))
        powers = np.exp(-n * np.log(z))
        waves = np.where(self._odd[:, None], powers.imag, powers.real)
        return np.where(n, waves, 1 - np.log(abs(z)) / math.log(RETURN))


def _circle(layout: Layout, edges: list[int]) -> tuple[complex, float, float]:
    """The centre and radius of the open edges, and the share of the circle that is modelled."""
    mirrored = layout.axisymmetric or layout.mirrors[0] is not None, layout.mirrors[1] is not None
    share = 0.5 ** sum(mirrored)
    open_edges = [layout.edges[index] for index in edges]
    if isinstance(arc := open_edges[0].curve, Arc):
        near = 1e-6 * arc.radius
        offsets = [abs(e.at(t) - arc.center) - arc.radius for e in open_edges for t in (0, 0.5, 1)]
        offsets += [arc.center.real * mirrored[0], arc.center.imag * mirrored[1]]
        offsets.append(sum(edge.length for edge in open_edges) - math.tau * arc.radius * share)
        if max(map(abs, offsets)) < near:
            return arc.center, arc.radius, share
    raise InputError(
        "an open boundary must be a whole circle, with its centre on the axis and any mirror plane"
    )


def _terms(layout: Layout, highest: float) -> tuple[Any, Any]:
    """The order of each term that has the model's symmetry, and whether it is odd in y."""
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
