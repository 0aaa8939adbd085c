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
_FLAT = 1e-9  # of the whole current: two corners closer than this lie on one streamline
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
    layout, nodes = mesh.layout, mesh.topology.triangles.T
    a, b, c = (at_points.T @ (mesh.nodes[nodes] * layout.metres))[pieces.T]
    across = layout.length_across((a + b + c).real / 3)
    contents = (cross(b - a, c - a) * across * (conductivity / 2)).ravel()
    # From 0 to 1, since squares are to be summed and subtracted.
    least, span = stream.min(), np.ptp(stream)
    levels = (levels - least) / span
    p, q, r = (at_points.T @ ((stream[nodes] - least) / span))[pieces.T].reshape(3, -1)
    lesser, greater = np.minimum(p, q), np.maximum(p, q)
    low, middle, high = np.minimum(lesser, r), r.clip(lesser, greater), np.maximum(greater, r)

    # Below a level lies a share of a piece that is one parabola in the level from its lowest corner
    # to its middle one, and another from there on. Their coefficients are summed for all at once.
    first, turn, last = (levels.searchsorted(corner) for corner in (low, middle, high))
    count = len(levels) + 1
    below = np.bincount(turn, contents, count).cumsum()
    powers = np.append(levels, 0.0) ** np.arange(3)[:, None]
    for tip, start, stop in ((low, first, turn), (high, turn, last)):
        (cut,) = ((start < stop) & (abs(middle - tip) > _FLAT)).nonzero()
        tips, ends = tip[cut], (start[cut], stop[cut])
        square = contents[cut] / ((middle[cut] - tips) * (high[cut] - low[cut]))
        for power, terms in zip(
            powers, (square * tips**2, -2 * square * tips, square), strict=True
        ):
            begun, ended = (np.bincount(end, terms, count) for end in ends)
            below += power * (begun - ended).cumsum()
    return np.diff(below, prepend=0)
