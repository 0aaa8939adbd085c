"""The faces that loose lines and arcs enclose."""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emdesign.errors import GeometryError
from emdesign.geometry.arrangement import Piece, cut
from emdesign.geometry.curves import Arc, Box, Curve, Line
from emdesign.geometry.shapes import Outline
from emdesign.model.layout import OUTSIDE

MAX_PAIRS = 1_000_000  # of edges whose boxes overlap


class Stroke(NamedTuple):
    """A curve that meets others only at its ends. `sources` index the curves that drew it."""

    curve: Line | Arc
    sources: list[int]


class Face(NamedTuple):
    outline: Outline
    holes: list[Outline]
    strokes: list[int]
    """Those round it and round its holes."""

    @property
    def area(self) -> float:
        return _area(self.outline) - sum(map(_area, self.holes))


class Graph:
    """`sides` holds the faces to the left and right of each stroke. `loose` ones part no two."""

    def __init__(self, curves: Sequence[Curve], tolerance: float) -> None:
        self.tolerance = tolerance
        strokes = _strokes(list(curves), tolerance)
        loops = _loops(strokes)
        loop_of = {step: number for number, loop in enumerate(loops) for step in loop}
        parts = [loop_of[2 * i] != loop_of[2 * i + 1] for i in range(len(strokes))]
        self.strokes = [stroke for stroke, kept in zip(strokes, parts, strict=True) if kept]
        self.loose = [stroke for stroke, kept in zip(strokes, parts, strict=True) if not kept]
        self.loops = _loops(self.strokes) if self.loose else loops

        self.faces: list[Face] = []
        self.sides = [[OUTSIDE, OUTSIDE] for _ in self.strokes]
        islands = []
        for loop in self.loops:
            chain: list[Curve] = [_walked(self.strokes, step) for step in loop]
            outline = Outline(chain)
            if outline.curves[0] is chain[0]:  # it ran anticlockwise
                self.faces.append(Face(outline, [], []))
                self._bound(len(self.faces) - 1, loop)
            else:
                islands.append((loop, outline))
        self._areas = [_area(face.outline) for face in self.faces]
        shores = [beside(_walked(self.strokes, loop[0]), tolerance / 4) for loop, _ in islands]
        for (loop, outline), face in zip(islands, self.faces_at(shores), strict=True):
            if face != OUTSIDE:
                self.faces[face].holes.append(outline)
                self._bound(face, loop)

    def faces_at(self, points: Sequence[complex]) -> list[int]:
        # Off the lines and vertices on which round numbers put them.
        points = [point + self.tolerance * (0.0113 + 0.0071j) for point in points]
        boxes = [(p.real, p.imag, p.real, p.imag) for p in points]
        boxes += [face.outline.box for face in self.faces]
        around: list[list[int]] = [[] for _ in points]
        for point, face in overlapping(boxes, 0):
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
        curves = (self.strokes[index].curve for index in self.faces[face].strokes)
        return min(float(abs(curve.at(curve.nearest(point)) - point)) for curve in curves)

    def inner_point(self, face: int) -> complex:
        """A point in a face, as far from its edges as a short search finds."""
        longest = sorted(self.faces[face].outline.curves, key=lambda c: -abs(c.velocity(0.5)))[:4]
        reach = math.sqrt(abs(self.faces[face].area))
        points = [beside(curve, reach / 2**k) for curve in longest for k in range(1, 16)]
        inside = [p for p, at in zip(points, self.faces_at(points), strict=True) if at == face]
        return max(inside or points[-1:], key=lambda point: self.clearance(face, point))

    def _bound(self, face: int, loop: list[int]) -> None:
        for step in loop:
            self.sides[step // 2][step % 2] = face
            self.faces[face].strokes.append(step // 2)


def overlapping(boxes: Sequence[Box], margin: float) -> Iterator[tuple[int, int]]:
    """The pairs i < j of boxes that come within `margin`, by a sweep along the better axis."""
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


def _strokes(curves: list[Curve], tolerance: float) -> list[Stroke]:
    """Curves are cut where they meet, and those that overlap become one."""
    pairs = sorted(overlapping([curve.box() for curve in curves], tolerance))
    strokes: list[Stroke] = []
    between: dict[frozenset[complex], list[Stroke]] = {}
    for source, pieces in enumerate(cut(curves, pairs, tolerance)):
        for curve in map(_whole, pieces):
            rivals = between.setdefault(frozenset(curve[:2]), [])
            for rival in rivals:
                if abs(rival.curve.at(0.5) - curve.at(0.5)) <= 4 * tolerance:
                    rival.sources.append(source)
                    break
            else:
                strokes.append(Stroke(curve, [source]))
                rivals.append(strokes[-1])
    return strokes


def _whole(piece: Piece) -> Line | Arc:
    if isinstance(arc := piece.curve, Arc):
        return Arc(piece.start, piece.end, arc.center, arc.sweep * (piece.t1 - piece.t0))
    return Line(piece.start, piece.end)


def _walked(strokes: list[Stroke], step: int) -> Line | Arc:
    """Step 2i runs along stroke i, and 2i + 1 back."""
    curve = strokes[step // 2].curve
    return curve.reverse() if step % 2 else curve


def _loops(strokes: list[Stroke]) -> list[list[int]]:
    """The closed walks that keep one face on their left."""
    leaving: dict[complex, list[int]] = {}
    for index, (curve, _) in enumerate(strokes):
        leaving.setdefault(curve.start, []).append(2 * index)
        leaving.setdefault(curve.end, []).append(2 * index + 1)
    following = [0] * (2 * len(strokes))
    for vertex, steps in leaving.items():
        if len(steps) > 2:
            # Curves that leave together are told apart by where they are a little further on.
            curves = {step: _walked(strokes, step) for step in steps}
            lengths = {step: abs(curve.velocity(0)) for step, curve in curves.items()}
            reach = 0.3 * min(lengths.values())
            steps.sort(key=lambda s: cmath.phase(curves[s].at(reach / lengths[s]) - vertex))
        for index, step in enumerate(steps):
            following[step ^ 1] = steps[index - 1]
    loops, seen = [], [False] * len(following)
    for step in range(len(following)):
        loop = []
        while not seen[step]:
            seen[step] = True
            loop.append(step)
            step = following[step]
        if loop:
            loops.append(loop)
    return loops


def beside(curve: Curve, distance: float) -> complex:
    """A point to the left of the curve's middle."""
    way = curve.velocity(0.5)
    return complex(curve.at(0.5) + 1j * distance * way / abs(way))


def _area(outline: Outline) -> float:
    return sum(curve.swept_area() for curve in outline.curves)
