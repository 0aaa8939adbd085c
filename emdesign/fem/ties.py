"""Tying one side of the mesh to another: periodic sides, and a rotor to its stator.

The meshes of the two sides need not match. The tied side takes the other's potential in the weak
sense of Wohlmuth's dual mortar method, which keeps the order of convergence and gives each tied
node in terms of a few nodes across from it.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emdesign.errors import GeometryError
from emdesign.fem.trace import GAUSS, side_functions
from emdesign.mesh.mesh import Mesh
from emdesign.model.curves import Curve, Indices, Reals, describe, polyline
from emdesign.model.layout import OUTSIDE, PERIODIC

TIED = PERIODIC | {"sliding"}

_MASS = np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30
_LUMPED = _MASS.sum(axis=1)
_DUAL = _LUMPED[:, None] * np.linalg.inv(_MASS)


class _Side(NamedTuple):
    """Sides of elements in order along a line, which they may leave gaps in."""

    nodes: Indices
    """(sides, 3)."""
    start: Reals
    end: Reals
    signs: Reals

    @classmethod
    def of(cls, nodes: Indices, start: Reals, end: Reals) -> "_Side":
        nodes = np.where((start < end)[:, None], nodes, nodes[:, ::-1])
        start, end = np.minimum(start, end), np.maximum(start, end)
        order = start.argsort()
        return cls(nodes[order], start[order], end[order], np.ones(len(order)))

    def at(self, places: Reals) -> tuple[Indices, Reals]:
        """The side that holds each place, and the values there of its functions, (places, 3)."""
        sides = ((self.end[:-1] + self.start[1:]) / 2).searchsorted(places)
        shares = (places - self.start[sides]) / (self.end - self.start)[sides]
        return sides, side_functions(shares)[0].T * self.signs[sides, None]


def tie_matrix(mesh: Mesh, fixed: Indices, *, signed: bool = True) -> sparse.csr_array:
    """P, which gives every node's value from those of the nodes that are not tied.

    If not `signed`, it makes a function periodic even between antiperiodic sides.
    """
    size, layout = mesh.topology.node_count, mesh.layout
    pairs = []
    periodic = [i for i, b in enumerate(layout.boundaries) if b.condition in PERIODIC]
    for index in periodic[::2]:
        free, tied = _periodic_side(mesh, index), _periodic_side(mesh, index + 1)
        if not math.isclose(*((s.end - s.start).sum() for s in (free, tied)), rel_tol=1e-3):
            where = describe(layout.boundaries[index].curves[0].start)
            raise GeometryError(f"the periodic side from {where} and its partner differ in length")
        flips = signed and layout.boundaries[index].condition == "antiperiodic"
        pairs.append((tied, free._replace(signs=-free.signs if flips else free.signs)))
    if signed and layout.rotor is not None:
        pairs.append(_sliding_sides(mesh, layout.rotor.angle))

    ties = sparse.eye_array(size, format="csr")
    for tied, free in pairs:
        is_tied = np.zeros(size)
        is_tied[tied.nodes], is_tied[fixed] = 1, 0
        rows = _mortar(tied, free, size)
        # Where the sides meet, a node is tied to itself: it is free, or else zero.
        is_tied[rows.diagonal() > 0.5] = 0
        rows = rows - sparse.diags_array(rows.diagonal())
        ties = sparse.diags_array(1 - is_tied) @ ties + sparse.diags_array(is_tied) @ rows
    for _ in range(len(pairs)):  # a node may be tied to one that is itself tied
        ties = ties @ ties
    return ties.tocsr()


def _mortar(tied: _Side, free: _Side, size: int) -> sparse.csr_array:
    """Rows that give the nodes of the tied side from those of the free one."""
    cuts = np.unique(np.concatenate([tied.start, tied.end, free.start, free.end]))
    places = (cuts[:-1, None] + np.diff(cuts)[:, None] * GAUSS[0]).ravel()
    (own, own_values), (other, other_values) = tied.at(places), free.at(places)
    weights = np.outer(np.diff(cuts), GAUSS[1]).ravel()
    weights *= (tied.start[own] < places) & (places < tied.end[own])
    local = (own_values @ _DUAL.T * weights[:, None])[:, :, None] * other_values[:, None]
    lumped = np.outer(tied.end - tied.start, _LUMPED)

    # An end of the line may belong to other boundaries too. It takes the value across from it, and
    # hands its equation to the middle node beside it.
    ends, which = np.nonzero((np.bincount(tied.nodes.ravel())[tied.nodes] == 1) & [1, 0, 1])
    equations = tied.nodes.copy()
    equations[ends, which] = tied.nodes[ends, 1]
    inward = 1e-9 * (tied.end - tied.start)[ends]  # where two lines meet, each keeps to its own
    across, values = free.at(np.where(which, tied.end[ends] - inward, tied.start[ends] + inward))
    shares = lumped[ends, which, None] * values
    terms = [
        np.broadcast_arrays(local, equations[own, :, None], free.nodes[other, None]),
        np.broadcast_arrays(shares, tied.nodes[ends, which, None], free.nodes[across]),
        np.broadcast_arrays(-shares, tied.nodes[ends, 1, None], free.nodes[across]),
    ]
    entries, rows, columns = (np.concatenate([t[i].ravel() for t in terms]) for i in range(3))
    entries /= np.bincount(tied.nodes.ravel(), lumped.ravel())[rows]
    matrix = sparse.csr_array((entries, (rows, columns)), shape=(size, size))
    matrix.data[abs(matrix.data) < 1e-12] = 0
    matrix.eliminate_zeros()
    return matrix


def _periodic_side(mesh: Mesh, boundary: int) -> _Side:
    """Places are distances along the path as it was drawn."""
    curves = mesh.layout.boundaries[boundary].curves
    edges = [i for i, edge in enumerate(mesh.layout.edges) if edge.boundary == boundary]
    places = []
    for index in edges:
        edge, points = mesh.layout.edges[index], mesh.nodes[mesh.topology.chains[index]]
        back = cmath.rect(1, -edge.turned)
        ends = [_distance_along(curves, point * back) for point in (points[0], points[-1])]
        travelled = np.append(0, np.cumsum(abs(np.diff(points))))
        places.append(np.interp(travelled[::2], [0, travelled[-1]], ends))
    start, end = (np.concatenate([p[part] for p in places]) for part in (np.s_[:-1], np.s_[1:]))
    return _Side.of(mesh.topology.along(edges), start, end)


def _distance_along(curves: tuple[Curve, ...], point: complex) -> float:
    misses = [abs(curve.at(curve.nearest(point)) - point) for curve in curves]
    on = misses.index(min(misses))
    lengths = [float(abs(np.diff(polyline(curve, 0, 1, 8))).sum()) for curve in curves]
    return sum(lengths[:on]) + lengths[on] * curves[on].nearest(point)


def _sliding_sides(mesh: Mesh, angle: float) -> tuple[_Side, _Side]:
    """The rotor's side, and the stator's repeated far enough to lie under it. Places are angles."""
    layout = mesh.layout
    sliding = [(i, edge) for i, edge in enumerate(layout.edges) if edge.condition == "sliding"]
    stator = mesh.topology.along(i for i, edge in sliding if edge.left == OUTSIDE)
    rotor = mesh.topology.along(i for i, edge in sliding if edge.right == OUTSIDE)
    first = mesh.nodes[next(iter(np.setdiff1d(stator[:, 0], stator[:, 2])), stator[0, 0])]

    def side(nodes: Indices, turned: float) -> _Side:
        start, _, end = mesh.nodes[nodes.T] / (first * cmath.rect(1, turned))
        begins = (np.angle(start) + 1e-9) % math.tau - 1e-9 + turned
        return _Side.of(nodes, begins, begins + np.angle(end / start))

    still = side(stator, 0)
    period = still.end[-1]
    if period < math.tau - 1e-6 and not layout.conditions & PERIODIC:
        raise GeometryError("a rotor needs a whole circle, or a sector between periodic sides")
    copies = math.floor(angle / period) + np.arange(2)[:, None]
    signs = (-1.0 if "antiperiodic" in layout.conditions else 1.0) ** copies * still.signs
    start, end = ((places + copies * period).ravel() for places in (still.start, still.end))
    return side(rotor, angle), _Side(np.tile(still.nodes, (2, 1)), start, end, signs.ravel())
