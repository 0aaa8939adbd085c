"""Tubes of equal current, from the stream function.

The time through a tube is what it holds, ∫ σ dV, over the current that passes. That takes one
linear solve and some areas, and no particle has to be traced.
"""

from weakref import WeakKeyDictionary

import numpy as np

from emdesign.errors import InputError
from emdesign.fem.medium import dot
from emdesign.fem.operators import Operators
from emdesign.fem.space import Space
from emdesign.mesh.element import subdivision
from emdesign.mesh.mesh import Mesh, Topology
from emdesign.model.curves import Indices, Reals, cross

_COARSE, _FINE = subdivision(1), subdivision(3)
_SPACES: WeakKeyDictionary[Topology, Space] = WeakKeyDictionary()


def stream_function(operators: Operators, E: Reals, conductivity: Reals) -> Reals:
    """ψ at the nodes, by least squares. It rises leftward across the flow by the current passed."""
    resistance = operators.areas / (conductivity * operators.volumes)
    wanted = np.array([E[1], -E[0]]) / resistance  # -∇ψ, as the operators give it
    weights = operators.areas * resistance
    G = operators.element_curls().reshape(weights.shape[1], -1, 6)
    local = G.mT * np.tile(weights.T, 2)[:, None] @ G
    mesh = operators.mesh
    if (space := _SPACES.get(mesh.topology)) is None:
        space = _SPACES[mesh.topology] = Space(mesh, fixed=[0])
    load = operators.curl_transposed(weights * wanted) * space.is_free
    stream = np.asarray(space.factor(space.assemble(local)).solve(load))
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
    return (9 * fine - coarse) / 8


def _flat_contents(
    mesh: Mesh, stream: Reals, conductivity: Reals, levels: Reals, at_points: Reals, pieces: Indices
) -> Reals:
    layout, triangles = mesh.layout, mesh.topology.triangles
    a, b, c = np.moveaxis((mesh.nodes[triangles] @ at_points)[:, pieces], 2, 0) * layout.metres
    across = layout.length_across((a + b + c).real / 3)
    contents = (cross(b - a, c - a) / 2 * across * conductivity[:, None]).ravel()
    p, q, r = (stream[triangles] @ at_points)[:, pieces].reshape(-1, 3).T
    low, high = np.minimum(np.minimum(p, q), r), np.maximum(np.maximum(p, q), r)
    middle = np.maximum(np.minimum(p, q), np.minimum(np.maximum(p, q), r))
    first, last = levels.searchsorted(low, "right"), levels.searchsorted(high)
    below = np.cumsum(np.bincount(np.maximum(first, last), contents, len(levels) + 1))
    counts = (last - first).clip(0)  # of the levels that cut each piece
    cut = np.repeat(np.arange(len(counts)), counts)
    which = np.arange(len(cut)) + (first - np.cumsum(counts) + counts)[cut]
    level, low, middle, high = levels[which], low[cut], middle[cut], high[cut]
    tip = np.where(is_low := level < middle, low, high)
    share = (level - tip) ** 2 / (abs(middle - tip) * (high - low))
    below += np.bincount(which, contents[cut] * np.where(is_low, share, 1 - share), len(below))
    return np.diff(below, prepend=0)
