"""Mortar coupling of periodic sides, and of a rotor to its stator.

The meshes of the two sides need not match. The slave side takes the master side's potential in the
weak sense of Wohlmuth, "A mortar finite element method using dual spaces for the Lagrange
multiplier". That keeps the order of convergence, and gives each slave node in terms of a few master
nodes.
"""

import cmath
import math
from collections import defaultdict
from itertools import compress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from emdesign._types import Indices, Mask, Reals
from emdesign.errors import GeometryError
from emdesign.fem.facets import GAUSS, facet_shape_functions
from emdesign.geometry.curves import Line, format_point, polyline
from emdesign.mesh.mesh import Mesh
from emdesign.model.layout import OUTSIDE, PERIODIC
from emdesign.model.parts import GapPart

COUPLED_CONDITIONS = PERIODIC | {"sliding"}

_Sum = dict[int, float]
"""A weight for each of some nodes."""

# These are the mass matrix of a quadratic facet of unit length, and the coefficients of the dual
# basis.
_MASS = np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30
_LUMPED = _MASS.sum(axis=1)
_DUAL = _LUMPED[:, None] * np.linalg.inv(_MASS)


class _Side(NamedTuple):
    """The facets of one side in order along the interface, with any gaps between them.

    `start` and `end` are positions along the interface, and `signs` are -1 where it is
    antiperiodic.
    """

    nodes: Indices
    start: Reals
    end: Reals
    signs: Reals

    @classmethod
    def of(cls, nodes: Indices, start: Reals, end: Reals) -> "_Side":
        nodes = np.where((start < end)[:, None], nodes, nodes[:, ::-1])
        start, end = np.minimum(start, end), np.maximum(start, end)
        order = start.argsort()
        return cls(nodes[order], start[order], end[order], np.ones(len(order)))

    def facets_at(self, places: Reals) -> Indices:
        """Return the facet at each position, or the nearest facet."""
        return ((self.end[:-1] + self.start[1:]) / 2).searchsorted(places)

    def values(self, facets: Indices, places: Reals) -> Reals:
        """Return the shape functions, (facets, 3, points), at positions (points, facets)."""
        fractions = (places - self.start[facets]) / (self.end - self.start)[facets]
        return np.asarray(facet_shape_functions(fractions)[0] * self.signs[facets]).transpose(
            2, 0, 1
        )


class _Rows(NamedTuple):
    """Entries of a matrix that gives some nodes from others."""

    rows: Indices
    columns: Indices
    weights: Reals


class _Interface(NamedTuple):
    """The equations of a slave side, sorted by row, with its nodes and those at its ends."""

    equations: _Rows
    nodes: Indices
    ends: list[int]

    def times(self, sign: float) -> "_Interface":
        equations = self.equations._replace(weights=sign * self.equations.weights)
        return self._replace(equations=equations)


# Both the solve and the forces need a mesh's periodic sides.
_PERIODIC_INTERFACES: WeakKeyDictionary[Mesh, list[tuple[_Interface, float]]] = WeakKeyDictionary()


def constraint_matrix(mesh: Mesh, fixed: Indices, *, signed: bool = True) -> sparse.csr_array:
    """Return the matrix that gives every node's value from the values at the independent nodes.

    If not `signed`, the result is periodic even between antiperiodic sides, and leaves out a rotor.
    """
    size, layout = mesh.topology.node_count, mesh.layout
    if (periodic := _PERIODIC_INTERFACES.get(mesh)) is None:
        periodic = _PERIODIC_INTERFACES[mesh] = _periodic_interfaces(mesh)
    interfaces = [interface.times(sign) if signed else interface for interface, sign in periodic]
    if signed and layout.rotor is not None:
        parts = layout.rotor.gap_parts
        if len(parts) > 1:
            pairs = _seams(mesh, parts, layout.rotor.radius)
            pairs += [_sliding_sides(mesh, layout.rotor.angle, part.slip, part) for part in parts]
        else:
            pairs = [_sliding_sides(mesh, layout.rotor.angle, layout.rotor.slip)]
        interfaces += [_mortar(slave, master, size) for slave, master in pairs]

    # Several sides may end at one node, so end nodes are eliminated one by one and the rest at
    # once.
    is_fixed = np.zeros(size, dtype=bool)
    is_fixed[fixed] = True
    ends: dict[int, _Sum] = {}
    is_inner, blocks = np.zeros(size, dtype=bool), []
    for (rows, columns, weights), nodes, end_nodes in interfaces:
        for end_node in end_nodes:
            row = slice(*rows.searchsorted((end_node, end_node + 1)))
            across = dict(zip(columns[row].tolist(), weights[row].tolist(), strict=True))
            _eliminate_end_node(end_node, across, ends, is_fixed)
        is_inner[nodes] = True
        is_inner[end_nodes] = is_inner[fixed] = False
        kept = is_inner[rows]
        blocks.append(_Rows(rows[kept], columns[kept], weights[kept]))
    is_end = np.zeros(size, dtype=bool)
    is_end[list(ends)] = True
    terms = [
        _Rows(np.full(len(by), end), np.array(list(by), dtype=np.intp), np.array(list(by.values())))
        for end, by in ends.items()
    ]
    return sparse.csr_array(_with_identity(blocks, ~is_inner) @ _with_identity(terms, ~is_end))


def _periodic_interfaces(mesh: Mesh) -> list[tuple[_Interface, float]]:
    """Return each pair of periodic sides as if it were not antiperiodic, with its true sign."""
    layout, interfaces = mesh.layout, []
    periodic = [i for i, b in enumerate(layout.boundaries) if b.condition in PERIODIC]
    for index in periodic[::2]:
        master, slave = _periodic_side(mesh, index), _periodic_side(mesh, index + 1)
        if layout.conventions.unequal_periodic_sides:
            ratio = master.end[-1] / slave.end[-1]
            slave = slave._replace(start=slave.start * ratio, end=slave.end * ratio)
        elif not math.isclose(*((s.end - s.start).sum() for s in (master, slave)), rel_tol=1e-3):
            where = format_point(layout.boundaries[index].curves[0].start)
            raise GeometryError(f"the periodic side from {where} and its partner differ in length")
        sign = -1.0 if layout.boundaries[index].condition == "antiperiodic" else 1.0
        interfaces.append((_mortar(slave, master, mesh.topology.node_count), sign))
    return interfaces


def _eliminate_end_node(
    end: int, across: _Sum, eliminated: dict[int, _Sum], is_fixed: Mask
) -> None:
    """Add the equation that an end node equals a sum of nodes, by eliminating one free node."""
    equation: _Sum = defaultdict(float)
    for node, weight in (*across.items(), (end, -1.0)):
        for source, factor in eliminated.get(node, {node: 1.0}).items():
            equation[source] += weight * factor
    # The master side is sampled just inside the end, which leaves tiny weights to be dropped.
    equation = {node: weight for node, weight in equation.items() if abs(weight) > 1e-6}
    if candidates := [node for node in equation if not is_fixed[node]]:
        pivot = max(candidates, key=lambda node: abs(equation[node]) + (node == end))
        scale = -equation.pop(pivot)
        value = {node: weight / scale for node, weight in equation.items()}
        for earlier in eliminated.values():
            if factor := earlier.pop(pivot, 0):
                earlier.update({n: earlier.get(n, 0) + factor * w for n, w in value.items()})
        eliminated[pivot] = value


def _with_identity(blocks: list[_Rows], is_kept: Mask) -> sparse.csr_array:
    """Build a matrix from blocks of entries, with a unit row for each kept node."""
    kept, size = np.flatnonzero(is_kept), len(is_kept)
    unit = _Rows(kept, kept, np.ones(len(kept)))
    rows, columns, weights = map(np.concatenate, zip(unit, *blocks, strict=True))
    order = rows.argsort(kind="stable")
    starts = np.append(0, np.bincount(rows, minlength=size).cumsum())
    return sparse.csr_array((weights[order], columns[order], starts), shape=(size, size))


def _mortar(slave: _Side, master: _Side, size: int) -> _Interface:
    """Return the equations that give the slave side's nodes from the master side's."""
    cuts = np.sort(np.concatenate([slave.start, slave.end, master.start, master.end]))
    # Each segment between two cuts lies within one facet of either side, or in a gap of the slave.
    lengths = cuts[1:] - cuts[:-1]
    middles = cuts[:-1] + lengths / 2
    own = slave.facets_at(middles)
    kept = (lengths > 0) & (slave.start[own] < middles) & (middles < slave.end[own])
    own, other, lengths = own[kept], master.facets_at(middles[kept]), lengths[kept]
    places = cuts[:-1][kept] + lengths * GAUSS[0][:, None]
    dual = slave.values(own, places).mT @ _DUAL.T * (lengths[:, None] * GAUSS[1])[..., None]
    local = dual.mT @ master.values(other, places).mT
    lumped = (slave.end - slave.start)[:, None] * _LUMPED

    # An end node may belong to other boundaries too. It takes the master side's value pointwise,
    # and its weak equation is added to that of the midside node beside it.
    ends, which = np.nonzero((np.bincount(slave.nodes.ravel())[slave.nodes] == 1) & [1, 0, 1])
    end_nodes, beside = slave.nodes[ends, which], slave.nodes[ends, 1]
    equations = slave.nodes.copy()
    equations[ends, which] = beside
    # Sampling just inside the end picks the right facet where two interfaces meet.
    inward = 1e-9 * (slave.end - slave.start)[ends]
    places = np.where(which, slave.end[ends] - inward, slave.start[ends] + inward)
    across = master.facets_at(places)
    fractions = lumped[ends, which, None] * master.values(across, places[None])[..., 0]

    rows = np.concatenate([equations[own].ravel(), end_nodes, beside])
    columns = master.nodes[np.concatenate([other.repeat(3), across, across])]
    keys, slots = np.unique((rows[:, None] * size + columns).ravel(), return_inverse=True)
    sums = np.bincount(slots, np.concatenate([local, fractions, -fractions], axis=None))
    rows, columns = np.divmod(keys, size)
    weights = sums / np.bincount(slave.nodes.ravel(), lumped.ravel())[rows]
    kept = abs(weights) >= 1e-12
    entries = _Rows(rows[kept], columns[kept], weights[kept])
    return _Interface(entries, slave.nodes, sorted(end_nodes.tolist()))


def _periodic_side(mesh: Mesh, boundary: int) -> _Side:
    """Return a periodic side, with distances along its path as positions."""
    edges = [i for i, edge in enumerate(mesh.layout.edges) if edge.boundary == boundary]
    nodes = mesh.topology.along(edges)
    counts = np.array([len(mesh.topology.edge_nodes[edge]) // 2 for edge in edges])
    start, middle, end = mesh.nodes[nodes.T]
    travelled = np.append(0, (abs(middle - start) + abs(end - middle)).cumsum())
    # Each edge spans its own distances along the path, in proportion to the lengths of its facets.
    at_ends = travelled[np.append(0, counts.cumsum())]
    first, last = distances_along(mesh, boundary, edges).T
    scales = (last - first) / (at_ends[1:] - at_ends[:-1])
    first, origin, scale = np.array([first, at_ends[:-1], scales]).repeat(counts, axis=1)
    return _Side.of(
        nodes, first + scale * (travelled[:-1] - origin), first + scale * (travelled[1:] - origin)
    )


def distances_along(mesh: Mesh, boundary: int, edges: list[int]) -> Reals:
    """Return how far along a boundary's path each of these edges starts and ends, (edges, 2)."""
    curves = mesh.layout.boundaries[boundary].curves
    unrotate = np.exp([[-1j * mesh.layout.edges[index].rotation] for index in edges])
    points = mesh.nodes[[mesh.topology.edge_nodes[index][[0, -1]] for index in edges]] * unrotate
    if all(isinstance(curve, Line) for curve in curves):  # There may be hundreds of chords.
        starts, ends = np.array(curves).T
        lengths, along = abs(ends - starts), (points[..., None] - starts) / (ends - starts)
        fractions = along.real.clip(0, 1)
        misses = abs(along - fractions) * lengths
    else:
        lengths = np.array([abs(np.diff(polyline(curve, 0, 1, 8))).sum() for curve in curves])
        fractions = np.array([[[c.nearest(p) for c in curves] for p in pair] for pair in points])
        nearest = np.array([curve.at(fractions[..., k]) for k, curve in enumerate(curves)])
        misses = np.moveaxis(abs(nearest - points), 0, -1)
    distances = np.cumsum(lengths) - lengths * (1 - fractions)
    return np.take_along_axis(distances, misses.argmin(axis=-1, keepdims=True), -1)[..., 0]


def _seams(mesh: Mesh, parts: tuple[GapPart, ...], radius: float) -> list[tuple[_Side, _Side]]:
    """Couple the radial edge at which each part of a divided air gap begins to that of the first.

    Each part is periodic by itself, so these edges repeat one another. Positions are radii.
    """
    layout = mesh.layout
    starts = np.exp([1j * part.start for part in parts])
    seams: dict[tuple[bool, int], list[int]] = defaultdict(list)
    for index, edge in enumerate(layout.edges):
        sides = (side for side in (edge.left, edge.right) if side != OUTSIDE)
        if isinstance(edge.curve, Line) and all(layout.regions[side].is_gap for side in sides):
            middle = edge.at(0.5) * cmath.rect(1, -edge.rotation)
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
    mesh: Mesh, rotation: float, slip: float, part: GapPart | None = None
) -> tuple[_Side, _Side]:
    """Return the rotor's side, and the stator's side repeated far enough to cover it.

    Positions are angles. With a `part`, only the facets within that part of the air gap are used.
    """
    layout = mesh.layout
    sliding = [(i, edge) for i, edge in enumerate(layout.edges) if edge.condition == "sliding"]
    sign = -1.0 if "antiperiodic" in layout.conditions else 1.0
    if part is not None:
        angles = (cmath.phase(edge.at(0.5)) - edge.rotation - part.start for _, edge in sliding)
        sliding = list(compress(sliding, (angle % math.tau < part.sweep for angle in angles)))
        sign = float(part.sign)
    stator = mesh.topology.along(i for i, edge in sliding if edge.left == OUTSIDE)
    rotor = mesh.topology.along(i for i, edge in sliding if edge.right == OUTSIDE)
    open_ends = set(stator[:, 0].tolist()).difference(stator[:, 2].tolist())
    first = mesh.nodes[min(open_ends, default=stator[0, 0])]

    def side(nodes: Indices, rotation: float, angle: float) -> _Side:
        start, _, end = mesh.nodes[nodes.T] / (first * cmath.rect(1, rotation))
        begins = (np.angle(start) + 1e-9) % math.tau - 1e-9 + angle
        return _Side.of(nodes, begins, begins + np.angle(end / start))

    stator_side, angle = side(stator, 0, 0), rotation + slip
    period = stator_side.end[-1]
    if period < math.tau - 1e-6 and part is None and not layout.conditions & PERIODIC:
        raise GeometryError("a rotor needs a whole circle, or a sector between periodic sides")
    copies = math.floor(angle / period) + np.arange(2)[:, None]
    signs = sign**copies * stator_side.signs
    start, end = (
        (places + copies * period).ravel() for places in (stator_side.start, stator_side.end)
    )
    return side(rotor, rotation, angle), _Side(
        np.tile(stator_side.nodes, (2, 1)), start, end, signs.ravel()
    )
