"""The planar graph of a set of lines and arcs, and the faces that they enclose."""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emdesign.errors import GeometryError
from emdesign.geometry.arrangement import Piece, split_curves
from emdesign.geometry.curves import Arc, Box, Curve, Line
from emdesign.geometry.shapes import Outline
from emdesign.model.layout import OUTSIDE

# The most pairs of edges whose bounding boxes may overlap. The limit is a judgement, and bounds the
# time to read a damaged file.
MAX_PAIRS = 1_000_000
# Query points are shifted by this arbitrary fraction of the tolerance, which takes them off the
# lines and vertices on which round coordinates would put them.
_QUERY_SHIFT = 0.0113 + 0.0071j


class GraphEdge(NamedTuple):
    """A curve that meets others only at its ends, and the indices of the input curves along it."""

    curve: Line | Arc
    sources: list[int]


class Face(NamedTuple):
    """A bounded face: its outline, its holes, and the indices of the edges of both."""

    outline: Outline
    holes: list[Outline]
    edges: list[int]

    @property
    def area(self) -> float:
        """The area without the holes, in the square of the curves' unit."""
        return _area(self.outline) - sum(map(_area, self.holes))


class PlanarGraph:
    """The edges and faces that result from cutting curves where they meet.

    Half-edge 2i runs along edge i, and half-edge 2i + 1 runs against it.

    Args:
        curves: The lines and arcs, none of which is closed.
        tolerance: The distance within which points are merged.

    Attributes:
        edges: The edges that separate two faces.
        dangling: The edges that have the same face on both sides.
        loops: The closed sequences of half-edges that keep one face on their left.
        faces: The bounded faces.
        sides: The faces to the left and right of each edge, which may be `OUTSIDE`.
    """

    def __init__(self, curves: Sequence[Curve], tolerance: float) -> None:
        self.tolerance = tolerance
        edges = _noded_edges(list(curves), tolerance)
        loops = _loops(edges)
        loop_of = {half_edge: number for number, loop in enumerate(loops) for half_edge in loop}
        separates_faces = [loop_of[2 * i] != loop_of[2 * i + 1] for i in range(len(edges))]
        self.edges = [edge for edge, kept in zip(edges, separates_faces, strict=True) if kept]
        self.dangling = [
            edge for edge, kept in zip(edges, separates_faces, strict=True) if not kept
        ]
        self.loops = _loops(self.edges) if self.dangling else loops

        self.faces: list[Face] = []
        self.sides = [[OUTSIDE, OUTSIDE] for _ in self.edges]
        islands = []
        for loop in self.loops:
            chain: list[Curve] = [_half_edge_curve(self.edges, half_edge) for half_edge in loop]
            outline = Outline(chain)
            if outline.curves[0] is chain[0]:  # An anticlockwise loop is not reversed.
                self.faces.append(Face(outline, [], []))
                self._attach_loop(len(self.faces) - 1, loop)
            else:
                islands.append((loop, outline))
        self._areas = [_area(face.outline) for face in self.faces]
        # Each clockwise loop is a hole in the face that surrounds it.
        outside_points = [
            point_left_of(_half_edge_curve(self.edges, loop[0]), tolerance / 4)
            for loop, _ in islands
        ]
        for (loop, outline), face in zip(islands, self.faces_at(outside_points), strict=True):
            if face != OUTSIDE:
                self.faces[face].holes.append(outline)
                self._attach_loop(face, loop)

    def faces_at(self, points: Sequence[complex]) -> list[int]:
        """Return the index of the face that contains each point, or `OUTSIDE`."""
        points = [point + self.tolerance * _QUERY_SHIFT for point in points]
        boxes = [(p.real, p.imag, p.real, p.imag) for p in points]
        boxes += [face.outline.box for face in self.faces]
        around: list[list[int]] = [[] for _ in points]
        for point, face in overlapping_pairs(boxes, 0):
            if point < len(points) <= face:
                around[point].append(face - len(points))
        found = []
        for point_, faces in zip(points, around, strict=True):
            faces.sort(key=self._areas.__getitem__)
            found.append(
                next((f for f in faces if self.faces[f].outline.encloses(point_)), OUTSIDE)
            )
        return found

    def clearance(self, face: int, point: complex) -> float:
        """Return the distance from a point to the nearest edge of a face."""
        curves = (self.edges[index].curve for index in self.faces[face].edges)
        return min(float(abs(curve.at(curve.nearest(point)) - point)) for curve in curves)

    def inner_point(self, face: int) -> complex:
        """Return a point in a face, as far from its edges as a short search can find."""
        longest = sorted(self.faces[face].outline.curves, key=lambda c: -abs(c.velocity(0.5)))[:4]
        reach = math.sqrt(abs(self.faces[face].area))
        points = [point_left_of(curve, reach / 2**k) for curve in longest for k in range(1, 16)]
        inside = [p for p, at in zip(points, self.faces_at(points), strict=True) if at == face]
        return max(inside or points[-1:], key=lambda point: self.clearance(face, point))

    def _attach_loop(self, face: int, loop: list[int]) -> None:
        for half_edge in loop:
            self.sides[half_edge // 2][half_edge % 2] = face
            self.faces[face].edges.append(half_edge // 2)


def overlapping_pairs(boxes: Sequence[Box], margin: float) -> Iterator[tuple[int, int]]:
    """Yield the index pairs i < j of the boxes that come within `margin` of each other.

    The boxes are swept along whichever axis gives fewer candidate pairs.
    """
    corners = np.array(boxes).reshape(-1, 2, 2)
    sweeps = []
    for axis in (0, 1):
        order = corners[:, 0, axis].argsort(kind="stable")
        low, high = corners[order, :, axis].T
        counts = low.searchsorted(high + margin, "right") - np.arange(len(low)) - 1
        sweeps.append((int(counts.sum()), axis, order, counts))
    total, axis, order, counts = min(sweeps, key=lambda sweep: sweep[:2])
    low, high = corners[order, :, 1 - axis].T
    found = 0
    for rows in np.array_split(np.arange(len(order)), 1 + total // 200_000):
        first = rows.repeat(counts[rows])
        second = first + 1 + np.arange(len(first)) - first.searchsorted(first)
        meet = (low[first] <= high[second] + margin) & (low[second] <= high[first] + margin)
        if (found := found + int(meet.sum())) > MAX_PAIRS or total > 200 * MAX_PAIRS:
            raise GeometryError(f"over {MAX_PAIRS:,} pairs of edges lie across one another")
        pairs = np.sort([order[first[meet]], order[second[meet]]], axis=0)
        yield from zip(*pairs.tolist(), strict=True)


def _noded_edges(curves: list[Curve], tolerance: float) -> list[GraphEdge]:
    """Cut the curves where they meet, and merge the pieces that overlap."""
    pairs = sorted(overlapping_pairs([curve.box() for curve in curves], tolerance))
    edges: list[GraphEdge] = []
    between: dict[frozenset[complex], list[GraphEdge]] = {}
    for source, pieces in enumerate(split_curves(curves, pairs, tolerance)):
        for curve in map(_piece_curve, pieces):
            candidates = between.setdefault(frozenset(curve[:2]), [])
            for candidate in candidates:
                if abs(candidate.curve.at(0.5) - curve.at(0.5)) <= 4 * tolerance:
                    candidate.sources.append(source)
                    break
            else:
                edges.append(GraphEdge(curve, [source]))
                candidates.append(edges[-1])
    return edges


def _piece_curve(piece: Piece) -> Line | Arc:
    if isinstance(arc := piece.curve, Arc):
        return Arc(piece.start, piece.end, arc.center, arc.sweep * (piece.t1 - piece.t0))
    return Line(piece.start, piece.end)


def _half_edge_curve(edges: list[GraphEdge], half_edge: int) -> Line | Arc:
    curve = edges[half_edge // 2].curve
    return curve.reverse() if half_edge % 2 else curve


def _loops(edges: list[GraphEdge]) -> list[list[int]]:
    """Return the closed sequences of half-edges that keep one face on their left."""
    leaving: dict[complex, list[int]] = {}
    for index, (curve, _) in enumerate(edges):
        leaving.setdefault(curve.start, []).append(2 * index)
        leaving.setdefault(curve.end, []).append(2 * index + 1)
    following = [0] * (2 * len(edges))
    for vertex, half_edges in leaving.items():
        if len(half_edges) > 2:
            # The angles are measured further along, which also orders tangent curves.
            curves = {half_edge: _half_edge_curve(edges, half_edge) for half_edge in half_edges}
            lengths = {half_edge: abs(curve.velocity(0)) for half_edge, curve in curves.items()}
            reach = 0.3 * min(lengths.values())
            half_edges.sort(key=lambda s: cmath.phase(curves[s].at(reach / lengths[s]) - vertex))
        for index, half_edge in enumerate(half_edges):
            following[half_edge ^ 1] = half_edges[index - 1]
    loops, seen = [], [False] * len(following)
    for half_edge in range(len(following)):
        loop = []
        while not seen[half_edge]:
            seen[half_edge] = True
            loop.append(half_edge)
            half_edge = following[half_edge]
        if loop:
            loops.append(loop)
    return loops


def point_left_of(curve: Curve, distance: float) -> complex:
    """Return the point at a distance to the left of a curve's midpoint."""
    tangent = curve.velocity(0.5)
    return complex(curve.at(0.5) + 1j * distance * tangent / abs(tangent))


def _area(outline: Outline) -> float:
    return sum(curve.swept_area() for curve in outline.curves)
