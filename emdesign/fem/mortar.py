"""Tying one side of the mesh to another: periodic sides, and a rotor to its stator.

The meshes of the two sides need not match. The tied side takes the other's potential in the weak
sense of Wohlmuth's dual mortar method, which keeps the order of convergence and gives each tied
node in terms of a few nodes across from it.
"""

import cmath
import math
from collections import defaultdict
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from emdesign._types import Indices, Reals
from emdesign.errors import GeometryError
from emdesign.fem.facets import GAUSS, facet_shape_functions
from emdesign.geometry.curves import Line, format_point, polyline
from emdesign.mesh.mesh import Mesh
from emdesign.model.layout import OUTSIDE, PERIODIC
from emdesign.model.parts import GapPart

COUPLED_CONDITIONS = PERIODIC | {"sliding"}

_Sum = dict[int, float]
"""A weight for each of some nodes."""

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
        return sides, facet_shape_functions(shares)[0].T * self.signs[sides, None]


def constraint_matrix(mesh: Mesh, fixed: Indices, *, signed: bool = True) -> sparse.csr_array:
    """P, which gives every node's value from those of the nodes that are not tied.

    If not `signed`, it makes a function periodic even between antiperiodic sides.
    """
    size, layout = mesh.topology.node_count, mesh.layout
    pairs = []
    periodic = [i for i, b in enumerate(layout.boundaries) if b.condition in PERIODIC]
    for index in periodic[::2]:
        free, tied = _periodic_side(mesh, index), _periodic_side(mesh, index + 1)
        if layout.conventions.unequal_periodic_sides:
            ratio = free.end[-1] / tied.end[-1]
            tied = tied._replace(start=tied.start * ratio, end=tied.end * ratio)
        elif not math.isclose(*((s.end - s.start).sum() for s in (free, tied)), rel_tol=1e-3):
            where = format_point(layout.boundaries[index].curves[0].start)
            raise GeometryError(f"the periodic side from {where} and its partner differ in length")
        flips = signed and layout.boundaries[index].condition == "antiperiodic"
        pairs.append((tied, free._replace(signs=-free.signs if flips else free.signs)))
    if signed and layout.rotor is not None:
        parts = layout.rotor.gap_parts
        if len(parts) > 1:
            pairs += _seams(mesh, parts, layout.rotor.radius)
            pairs += [_sliding_sides(mesh, layout.rotor.angle, part.slip, part) for part in parts]
        else:
            pairs.append(_sliding_sides(mesh, layout.rotor.angle, layout.rotor.slip))

    # Several sides may end at one node, so the ends are tied one by one, and the rest at once.
    is_fixed = np.zeros(size, dtype=bool)
    is_fixed[fixed] = True
    ends: dict[int, _Sum] = {}
    is_inner, blocks = np.zeros(size, dtype=bool), []
    for tied, free in pairs:
        rows = _mortar(tied, free, size)
        tips = np.intersect1d(tied.nodes[:, ::2], np.flatnonzero(np.bincount(tied.nodes.flat) == 1))
        for tip in tips.tolist():
            row = slice(*rows.indptr[tip : tip + 2])
            across = dict(zip(rows.indices[row].tolist(), rows.data[row].tolist(), strict=True))
            _tie_end(tip, across, ends, is_fixed)
        is_inner[tied.nodes] = True
        is_inner[tips] = is_inner[fixed] = False
        entries = rows.tocoo()
        blocks.append([part[is_inner[entries.row]] for part in (entries.data, *entries.coords)])
    is_end = np.zeros(size, dtype=bool)
    is_end[list(ends)] = True
    terms = [([w], [end], [node]) for end, by in ends.items() for node, w in by.items()]
    return sparse.csr_array(_with_identity(blocks, ~is_inner) @ _with_identity(terms, ~is_end))


def _tie_end(end: int, across: _Sum, tied: dict[int, _Sum], is_fixed: NDArray[np.bool_]) -> None:
    """Add to `tied` that an end equals a sum of nodes, by eliminating one node that is free."""
    equation: _Sum = defaultdict(float)
    for node, weight in (*across.items(), (end, -1.0)):
        for source, share in tied.get(node, {node: 1.0}).items():
            equation[source] += weight * share
    # The values across are sampled a hair's breadth from the end, which leaves specks.
    equation = {node: weight for node, weight in equation.items() if abs(weight) > 1e-6}
    if free := [node for node in equation if not is_fixed[node]]:
        pivot = max(free, key=lambda node: abs(equation[node]) + (node == end))
        scale = -equation.pop(pivot)
        value = {node: weight / scale for node, weight in equation.items()}
        for earlier in tied.values():
            if share := earlier.pop(pivot, 0):
                earlier.update({n: earlier.get(n, 0) + share * w for n, w in value.items()})
        tied[pivot] = value


def _with_identity(blocks: list[Any], is_kept: NDArray[np.bool_]) -> sparse.csr_array:
    """A matrix of entries, rows and columns, with a row of the identity for each kept node."""
    kept = np.flatnonzero(is_kept)
    entries, *places = map(
        np.concatenate, zip((np.ones(len(kept)), kept, kept), *blocks, strict=True)
    )
    return sparse.csr_array((entries, (places[0], places[1])), shape=(len(is_kept),) * 2)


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
    edges = [i for i, edge in enumerate(mesh.layout.edges) if edge.boundary == boundary]
    places = []
    for index, ends in zip(edges, distances_along(mesh, boundary, edges), strict=True):
        travelled = np.append(
            0, np.cumsum(abs(np.diff(mesh.nodes[mesh.topology.edge_nodes[index]])))
        )
        places.append(np.interp(travelled[::2], [0, travelled[-1]], ends))
    start, end = (np.concatenate([p[part] for p in places]) for part in (np.s_[:-1], np.s_[1:]))
    return _Side.of(mesh.topology.along(edges), start, end)


def distances_along(mesh: Mesh, boundary: int, edges: list[int]) -> Reals:
    """How far along a boundary's path each of these edges starts and ends, (edges, 2)."""
    curves = mesh.layout.boundaries[boundary].curves
    backs = np.exp([[-1j * mesh.layout.edges[index].turned] for index in edges])
    points = mesh.nodes[[mesh.topology.edge_nodes[index][[0, -1]] for index in edges]] * backs
    if all(isinstance(curve, Line) for curve in curves):  # perhaps hundreds, as an arc's chords
        starts, ends = np.array(curves).T
        lengths, along = abs(ends - starts), (points[..., None] - starts) / (ends - starts)
        shares = along.real.clip(0, 1)
        misses = abs(along - shares) * lengths
    else:
        lengths = np.array([abs(np.diff(polyline(curve, 0, 1, 8))).sum() for curve in curves])
        shares = np.array([[[c.nearest(p) for c in curves] for p in pair] for pair in points])
        nearest = np.array([curve.at(shares[..., k]) for k, curve in enumerate(curves)])
        misses = np.moveaxis(abs(nearest - points), 0, -1)
    distances = np.cumsum(lengths) - lengths * (1 - shares)
    return np.take_along_axis(distances, misses.argmin(axis=-1, keepdims=True), -1)[..., 0]


def _seams(mesh: Mesh, parts: tuple[GapPart, ...], radius: float) -> list[tuple[_Side, _Side]]:
    """Each part of a FEMM air gap is periodic, so the edge at which it begins repeats the first's.

    Places are radii.
    """
    layout = mesh.layout
    starts = np.exp([1j * part.start for part in parts])
    seams: dict[tuple[bool, int], list[int]] = defaultdict(list)
    for index, edge in enumerate(layout.edges):
        sides = (side for side in (edge.left, edge.right) if side != OUTSIDE)
        if isinstance(edge.curve, Line) and all(layout.regions[side].is_gap for side in sides):
            middle = edge.at(0.5) * cmath.rect(1, -edge.turned)
            if (misses := abs(np.angle(middle / starts))).min() < 1e-3:
                seams[abs(middle) < radius, int(misses.argmin())].append(index)

    def seam(is_inner: bool, part: int) -> _Side:
        nodes = mesh.topology.along(seams[is_inner, part])
        return _Side.of(nodes, *np.abs(mesh.nodes[nodes[:, ::2].T]))

    pairs = []
    for is_inner in (True, False):
        first = seam(is_inner, 0)
        for index in range(1, len(parts)):
            sign = math.prod(part.sign for part in parts[:index])
            pairs.append((seam(is_inner, index), first._replace(signs=sign * first.signs)))
    return pairs


def _sliding_sides(
    mesh: Mesh, turned: float, slip: float, part: GapPart | None = None
) -> tuple[_Side, _Side]:
    """The rotor's side, and the stator's repeated far enough to lie under it. Places are angles.

    With a `part`, they are those within that part of a FEMM air gap.
    """
    layout = mesh.layout
    sliding = [(i, edge) for i, edge in enumerate(layout.edges) if edge.condition == "sliding"]
    sign = -1.0 if "antiperiodic" in layout.conditions else 1.0
    if part is not None:
        angles = (cmath.phase(edge.at(0.5)) - edge.turned - part.start for _, edge in sliding)
        sliding = list(compress(sliding, (angle % math.tau < part.sweep for angle in angles)))
        sign = float(part.sign)
    stator = mesh.topology.along(i for i, edge in sliding if edge.left == OUTSIDE)
    rotor = mesh.topology.along(i for i, edge in sliding if edge.right == OUTSIDE)
    first = mesh.nodes[next(iter(np.setdiff1d(stator[:, 0], stator[:, 2])), stator[0, 0])]

    def side(nodes: Indices, turned: float, angle: float) -> _Side:
        start, _, end = mesh.nodes[nodes.T] / (first * cmath.rect(1, turned))
        begins = (np.angle(start) + 1e-9) % math.tau - 1e-9 + angle
        return _Side.of(nodes, begins, begins + np.angle(end / start))

    still, angle = side(stator, 0, 0), turned + slip
    period = still.end[-1]
    if period < math.tau - 1e-6 and part is None and not layout.conditions & PERIODIC:
        raise GeometryError("a rotor needs a whole circle, or a sector between periodic sides")
    copies = math.floor(angle / period) + np.arange(2)[:, None]
    signs = sign**copies * still.signs
    start, end = ((places + copies * period).ravel() for places in (still.start, still.end))
    return side(rotor, turned, angle), _Side(
        np.tile(still.nodes, (2, 1)), start, end, signs.ravel()
    )
