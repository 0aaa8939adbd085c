"""Stream tubes of equal current, found from the stream function.

The transit time through a tube is proportional to ∫ σ dV over the tube, divided by its current.
That takes one linear solve and some areas, and no particle has to be traced.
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

# Two points lie on one streamline if less than this fraction of the current passes between them.
_FLAT = 1e-9
_DOF_MAPS: WeakKeyDictionary[Topology, DofMap] = WeakKeyDictionary()


def stream_function(operators: Operators, E: Reals, conductivity: Reals) -> Reals:
    """Return the stream function ψ at the nodes, by a least-squares fit of its gradient.

    ψ rises to the left across the flow, by the current that passes.
    """
    resistance = operators.areas / (conductivity * operators.volumes)
    wanted = np.array([E[1], -E[0]]) / resistance  # This is -∇ψ.
    weights = operators.areas * resistance
    local = operators.element_stiffness(weights)
    mesh = operators.mesh
    if (dof_map := _DOF_MAPS.get(mesh.topology)) is None:
        dof_map = _DOF_MAPS[mesh.topology] = DofMap(mesh, fixed=[0])
    load = operators.derivative_transposed(weights * wanted) * dof_map.is_free
    stream = np.asarray(dof_map.factor(dof_map.assemble(local)).solve(load))
    miss = operators.derivative(stream) - wanted
    if not (dot(miss, miss) * weights).sum() < 0.01 * (dot(wanted, wanted) * weights).sum():
        raise InputError("transit times need an unbroken channel with a wall on either side")
    return stream


def tube_contents(mesh: Mesh, stream: Reals, conductivity: Reals, tubes: int) -> Reals:
    """Return ∫ σ dV between equal steps of a stream function that runs from 0 to 1."""
    # The error is proportional to the square of the pieces' size, so Richardson extrapolation
    # applies.
    coarse, fine = (_flat_contents(mesh, stream, conductivity, tubes, parts) for parts in (2, 4))
    return (4 * fine - coarse) / 3


def _flat_contents(mesh: Mesh, stream: Reals, conductivity: Reals, tubes: int, parts: int) -> Reals:
    """Return the contents with each element divided into parts² triangles on which ψ is linear."""
    layout, nodes = mesh.layout, mesh.topology.triangles.T
    at_points, pieces = subdivision(parts)
    places = mesh.nodes[nodes] * layout.metres
    a, b, c = at_points.T[pieces.T]
    x, y = places.real.copy(), places.imag.copy()
    areas = ((b - a) @ x) * ((c - a) @ y) - ((b - a) @ y) * ((c - a) @ x)
    contents = (
        areas * layout.out_of_plane_length((a + b + c) / 3 @ x) * (conductivity / 2)
    ).ravel()
    levels = np.arange(1, tubes) / tubes
    p, q, r = (at_points.T[pieces.T] @ stream[nodes]).reshape(3, -1)
    lesser, greater = np.minimum(p, q), np.maximum(p, q)
    low, middle, high = np.minimum(lesser, r), r.clip(lesser, greater), np.maximum(greater, r)

    # The fraction of a triangle below a level is one parabola in the level from its lowest vertex
    # to its middle one, and another from there on. The coefficients are summed over all triangles.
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
