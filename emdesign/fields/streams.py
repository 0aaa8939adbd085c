"""Tubes of equal current, from the stream function.

The time through a tube is what it holds, ∫ σ dV, over the current that passes. That takes one
linear solve and some areas, and no particle has to be traced.
"""

from weakref import WeakKeyDictionary

import numpy as np

from emdesign._types import Reals
from emdesign.errors import InputError
from emdesign.fem.dofs import DofMap
from emdesign.fem.operators import Operators
from emdesign.fem.vectors import dot
from emdesign.mesh.element import subdivision
from emdesign.mesh.mesh import Mesh, Topology

_FLAT = 1e-9  # of the whole current: two corners closer than this lie on one streamline
_SPACES: WeakKeyDictionary[Topology, DofMap] = WeakKeyDictionary()


def stream_function(operators: Operators, E: Reals, conductivity: Reals) -> Reals:
    """ψ at the nodes, by least squares. It rises leftward across the flow by the current passed."""
    resistance = operators.areas / (conductivity * operators.volumes)
    wanted = np.array([E[1], -E[0]]) / resistance  # -∇ψ, as the operators give it
    weights = operators.areas * resistance
    local = operators.element_stiffness(weights)
    mesh = operators.mesh
    if (dof_map := _SPACES.get(mesh.topology)) is None:
        dof_map = _SPACES[mesh.topology] = DofMap(mesh, fixed=[0])
    load = operators.derivative_transposed(weights * wanted) * dof_map.is_free
    stream = np.asarray(dof_map.factor(dof_map.assemble(local)).solve(load))
    miss = operators.derivative(stream) - wanted
    if not (dot(miss, miss) * weights).sum() < 0.01 * (dot(wanted, wanted) * weights).sum():
        raise InputError("transit times need an unbroken channel with a wall on either side")
    return stream


def tube_contents(mesh: Mesh, stream: Reals, conductivity: Reals, tubes: int) -> Reals:
    """∫ σ dV between equal steps of a stream function that runs from 0 to 1."""
    # Flat pieces shift the levels by the square of their size, which two sizes cancel.
    coarse, fine = (_flat_contents(mesh, stream, conductivity, tubes, parts) for parts in (2, 4))
    return (4 * fine - coarse) / 3


def _flat_contents(mesh: Mesh, stream: Reals, conductivity: Reals, tubes: int, parts: int) -> Reals:
    layout, nodes = mesh.layout, mesh.topology.triangles.T
    at_points, pieces = subdivision(parts)
    places = mesh.nodes[nodes] * layout.metres
    a, b, c = at_points.T[pieces.T]
    x, y = places.real.copy(), places.imag.copy()
    areas = ((b - a) @ x) * ((c - a) @ y) - ((b - a) @ y) * ((c - a) @ x)
    contents = (areas * layout.length_across((a + b + c) / 3 @ x) * (conductivity / 2)).ravel()
    levels = np.arange(1, tubes) / tubes
    p, q, r = (at_points.T[pieces.T] @ stream[nodes]).reshape(3, -1)
    lesser, greater = np.minimum(p, q), np.maximum(p, q)
    low, middle, high = np.minimum(lesser, r), r.clip(lesser, greater), np.maximum(greater, r)

    # Below a level lies a share of a piece that is one parabola in the level from its lowest corner
    # to its middle one, and another from there on. Their coefficients are summed for all at once.
    first, turn, last = (tubes * np.array([low, middle, high])).astype(np.intp).clip(0, tubes - 1)
    below = np.bincount(turn, contents, tubes).cumsum()
    powers = np.append(levels, 0.0) ** np.arange(3)[:, None]
    for tip, start, stop in ((low, first, turn), (high, turn, last)):
        (cut,) = ((start < stop) & (abs(middle - tip) > _FLAT)).nonzero()
        tips, ends = tip[cut], (start[cut], stop[cut])
        square = contents[cut] / ((middle[cut] - tips) * (high[cut] - low[cut]))
        for power, terms in zip(
            powers, (square * tips**2, -2 * square * tips, square), strict=True
        ):
            begun, ended = (np.bincount(end, terms, tubes) for end in ends)
            below += power * (begun - ended).cumsum()
    return np.diff(below, prepend=0)
