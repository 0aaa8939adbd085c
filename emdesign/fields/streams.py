"""Tubes of equal current, from the stream function.

The time through a tube is what it holds, ∫ σ dV, over the current that passes. That takes one
linear solve and some areas, and no particle has to be traced.
"""

import numpy as np
import qdldl

from emdesign.errors import InputError
from emdesign.fem.medium import dot
from emdesign.fem.operators import Operators
from emdesign.mesh.element import subdivision
from emdesign.mesh.mesh import Mesh
from emdesign.model.curves import Indices, Reals, cross

_COARSE, _FINE = subdivision(2), subdivision(4)


def stream_function(operators: Operators, E: Reals, conductivity: Reals) -> Reals:
    """ψ at the nodes, by least squares. It rises leftward across the flow by the current passed."""
    resistance = operators.areas / (conductivity * operators.volumes)
    wanted = np.array([E[1], -E[0]]) / resistance  # -∇ψ, as the operators give it
    weights = operators.areas * resistance
    G = operators.element_curls()
    local = np.einsum("ecqi,ecqj,qe->eij", G, G, weights, optimize=True)
    matrix = operators.space.assemble_whole(local)[1:, 1:]
    load = operators.curl_transposed(weights * wanted)
    stream = np.append(0, qdldl.Solver(matrix.tocsc()).solve(load[1:]))
    miss = operators.curl(stream) - wanted
    if not (dot(miss, miss) * weights).sum() < 0.01 * (dot(wanted, wanted) * weights).sum():
        raise InputError("transit times need an unbroken channel with a wall on either side")
    return stream


def tube_contents(mesh: Mesh, stream: Reals, conductivity: Reals, levels: Reals) -> Reals:
    """∫ σ dV below the first level of ψ, between each two, and above the last."""
    # Flat pieces shift the levels by the square of their size, which two sizes cancel.
    coarse, fine = (
        _flat_contents(mesh, stream, conductivity, levels, *each) for each in (_COARSE, _FINE)
    )
    return (4 * fine - coarse) / 3


def _flat_contents(
    mesh: Mesh, stream: Reals, conductivity: Reals, levels: Reals, at_points: Reals, pieces: Indices
) -> Reals:
    layout, triangles = mesh.layout, mesh.topology.triangles
    a, b, c = np.moveaxis((mesh.nodes[triangles] @ at_points)[:, pieces], 2, 0) * layout.metres
    across = layout.length_across((a + b + c).real / 3)
    contents = (cross(b - a, c - a) / 2 * across * conductivity[:, None]).ravel()
    low, middle, high = np.sort((stream[triangles] @ at_points)[:, pieces]).reshape(-1, 3).T
    first, last = levels.searchsorted(low, "right"), levels.searchsorted(high)
    below = np.cumsum(np.bincount(np.maximum(first, last), contents, len(levels) + 1))
    for offset in range((last - first).max()):  # the pieces that a level cuts
        (cut,) = np.nonzero(first + offset < last)
        level = levels[first[cut] + offset]
        tip = np.where(is_low := level < middle[cut], low[cut], high[cut])
        share = (level - tip) ** 2 / (abs(middle[cut] - tip) * (high[cut] - low[cut]))
        part = contents[cut] * np.where(is_low, share, 1 - share)
        below += np.bincount(first[cut] + offset, part, len(below))
    return np.diff(below, prepend=0)
