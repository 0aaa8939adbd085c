"""The quadratic triangle, with vertex nodes 0, 1, 2 and then midside nodes on facets 01, 12, 20."""

from functools import cache

import numpy as np
from skfem import ElementTriP2
from skfem.quadrature import get_quadrature

from emdesign._types import Indices, Reals

ELEMENT = ElementTriP2()


def shape_functions(points: Reals) -> Reals:
    """Return N, ∂N/∂ξ and ∂N/∂η at reference points (2, n), as an array (3, 6, n)."""
    functions = [ELEMENT.lbasis(points, i) for i in range(6)]
    return np.array([[value, *gradient] for value, gradient in functions]).transpose(1, 0, 2).copy()


NODES: Reals = ELEMENT.doflocs.T
BARYCENTRIC_NODES: Reals = np.array([1 - NODES.sum(axis=0), *NODES])
AT_NODES = shape_functions(NODES)

# Three points integrate the product of two gradients exactly on a straight-sided element, which
# keeps the full order of convergence.
QUADRATURE_ORDER = 2
QUADRATURE: tuple[Reals, Reals] = get_quadrature(ELEMENT, QUADRATURE_ORDER)
AT_QUADRATURE = shape_functions(QUADRATURE[0])
# This matrix extrapolates values linearly from the quadrature points to the vertex nodes.
TO_VERTEX_NODES: Reals = np.linalg.inv(np.array([1 - QUADRATURE[0].sum(axis=0), *QUADRATURE[0]]).T)


@cache
def subdivision(parts: int) -> tuple[Reals, Indices]:
    """Return the shape functions (6, points) on a lattice over the element, and its triangles.

    The lattice divides each facet into `parts` equal parts.
    """
    points = [(i, j) for i in range(parts + 1) for j in range(parts + 1 - i)]
    upright = [[(i, j), (i + 1, j), (i, j + 1)] for i, j in points if i + j < parts]
    inverted = [[(i + 1, j + 1), (i, j + 1), (i + 1, j)] for i, j in points if i + j < parts - 1]
    triangles = [[points.index(vertex) for vertex in piece] for piece in upright + inverted]
    return shape_functions(np.transpose(points) / parts)[0], np.array(triangles)
