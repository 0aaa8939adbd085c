"""Quadrature on facets, as a vectorized kernel for terms that every design assembles."""

from collections.abc import Iterable

import numpy as np

from emdesign._types import Points, Reals
from emdesign.mesh.mesh import Mesh

_LEGENDRE = np.polynomial.legendre.leggauss(4)
GAUSS: tuple[Reals, Reals] = (_LEGENDRE[0] + 1) / 2, _LEGENDRE[1] / 2


def facet_shape_functions(t: Reals) -> Reals:
    """Return the shape functions of a facet's three nodes and their slopes, (2, 3, ...)."""
    values = [(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)]
    return np.array([values, [4 * t - 3, 4 - 8 * t, 4 * t - 1]])


AT_GAUSS = facet_shape_functions(GAUSS[0])


class FacetQuadrature:
    """A four-point Gauss rule on the facets along some edges of a layout.

    Attributes:
        nodes: The start, middle and end node of each facet, (facets, 3).
        points: The quadrature points in metres, (facets, points).
        areas: The quadrature weights for integrals over the body's surface, m².
    """

    def __init__(self, mesh: Mesh, edges: Iterable[int]) -> None:
        layout = mesh.layout
        self.nodes = mesh.topology.along(edges)
        places, velocities = mesh.nodes[self.nodes] * layout.metres @ AT_GAUSS
        self.points: Points = places
        self.areas: Reals = abs(velocities) * GAUSS[1] * layout.out_of_plane_length(places.real)

    def moments(self, values: Reals | complex) -> Reals:
        """Return ∫ values v dS for the shape function v of each facet's nodes: (..., facets, 3)."""
        return np.asarray((values * self.areas) @ AT_GAUSS[0].T)
