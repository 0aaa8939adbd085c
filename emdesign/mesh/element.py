"""The quadratic triangle: corners 0, 1, 2, then the middles of sides 01, 12 and 20."""

import numpy as np
from skfem import ElementTriP2
from skfem.quadrature import get_quadrature

from emdesign.model.curves import Reals

ELEMENT = ElementTriP2()


def shape_functions(points: Reals) -> Reals:
    """N, ∂N/∂ξ and ∂N/∂η at reference points (2, n), as an array (3, 6, n)."""
    functions = [ELEMENT.lbasis(points, i) for i in range(6)]
    return np.array([[value, *gradient] for value, gradient in functions]).transpose(1, 0, 2).copy()


NODES: Reals = ELEMENT.doflocs.T
AT_NODES = shape_functions(NODES)

# Three points integrate the product of two gradients exactly, which keeps the full order.
QUADRATURE: tuple[Reals, Reals] = get_quadrature(ELEMENT, 2)
AT_QUADRATURE = shape_functions(QUADRATURE[0])
