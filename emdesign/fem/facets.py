"""Integration along the edges of the domain."""

from collections.abc import Iterable

import numpy as np

from emdesign._types import Points, Reals
from emdesign.mesh.mesh import Mesh

_LEGENDRE = np.polynomial.legendre.leggauss(4)
GAUSS: tuple[Reals, Reals] = (_LEGENDRE[0] + 1) / 2, _LEGENDRE[1] / 2


def facet_shape_functions(t: Reals) -> Reals:
    """The functions of a side's start, middle and end, and their slopes: (2, 3, ...)."""
    values = [(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)]
    return np.array([values, [4 * t - 3, 4 - 8 * t, 4 * t - 1]])


AT_GAUSS = facet_shape_functions(GAUSS[0])


class FacetQuadrature:
    """Values along edges have the shape (sides, points).

    Attributes:
        nodes: Of each side, (sides, 3).
        points: In metres.
        areas: What each point stands for of the body's surface, m².
    """

    def __init__(self, mesh: Mesh, edges: Iterable[int]) -> None:
        layout = mesh.layout
        self.nodes = mesh.topology.along(edges)
        places, velocities = mesh.nodes[self.nodes] * layout.metres @ AT_GAUSS
        self.points: Points = places
        self.areas: Reals = abs(velocities) * GAUSS[1] * layout.length_across(places.real)

    def moments(self, values: Reals | complex) -> Reals:
        """∫ values N dS for each node of each side: (..., sides, 3)."""
        return np.asarray((values * self.areas) @ AT_GAUSS[0].T)
