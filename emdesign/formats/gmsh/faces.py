"""The regions of a design as connected faces that share their edges, ready to be written."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emdesign.fields.snapshot import Border, Snapshot
from emdesign.geometry.arrangement import merge_points
from emdesign.geometry.curves import Arc, Curve, Line, Spline
from emdesign.geometry.loops import area, simple_loops
from emdesign.geometry.noding import diagonal
from emdesign.geometry.shapes import Outline

_RESOLUTION = 1e-7  # Points this close, as a fraction of the size, coincide, as they do in a model.
_MAX_SWEEP = math.radians(121)  # gmsh's built-in kernel needs arcs of less than half a turn.


class BSpline(NamedTuple):
    """A cubic B-spline made of Bézier curves, so that each inner knot counts three times."""

    control_points: list[complex]
    knots: list[float]

    @property
    def multiplicities(self) -> list[int]:
        """The number of times that each knot counts."""
        return [4, *[3] * (len(self.knots) - 2), 4]


class Edge(NamedTuple):
    """An open curve between two vertices."""

    start: complex
    end: complex
    curve: Line | Arc | BSpline


Loop = list[int]
"""The numbers of a loop's edges, from 1. A negative number runs against the edge's direction."""


class Faces(NamedTuple):
    """The geometry of a design, in the model's unit.

    Attributes:
        edges: The edges, each of which is listed once.
        regions: The faces of each named region. A face is its anticlockwise outer loop, followed by
            the clockwise loops of its holes.
    """

    edges: list[Edge]
    regions: dict[str, list[list[Loop]]]


def faces_of(snapshot: Snapshot, forbidden: str = "") -> Faces:
    """Return the faces of all the regions of a design, including the air.

    Underscores replace the `forbidden` characters in names, and keep the changed names distinct.
    """
    names = _safe_names([label.name for label in snapshot.labels], forbidden)
    parts = [part for border in snapshot.borders for part in _open_parts(border)]
    ends = [(complex(part.curve.at(part.t0)), complex(part.curve.at(part.t1))) for part in parts]
    tolerance = _RESOLUTION * diagonal([part.curve for part in parts])
    vertex = merge_points([point for pair in ends for point in pair], tolerance)
    edges: list[Edge] = []
    numbers: dict[Curve, int] = {}
    borders: dict[int, list[Curve]] = defaultdict(list)
    for part, (start, end) in zip(parts, ends, strict=True):
        if part.left != part.right and vertex[start] != vertex[end]:
            edge, curve = _edge(part, vertex[start], vertex[end])
            edges.append(edge)
            for region, directed, sign in (
                (part.left, curve, 1),
                (part.right, curve.reverse(), -1),
            ):
                numbers[directed] = sign * len(edges)
                borders[region].append(directed)
    regions: dict[str, list[list[Loop]]] = defaultdict(list)
    for index, label in enumerate(snapshot.labels):
        for face in _connected_faces(borders[index]):
            regions[names[label.name]].append([[numbers[curve] for curve in loop] for loop in face])
    return Faces(edges, dict(regions))


def _safe_names(names: list[str], forbidden: str) -> dict[str, str]:
    safe: dict[str, str] = {}
    for name in dict.fromkeys(names):
        changed = "".join("_" if c in forbidden or not c.isprintable() else c for c in name)
        while changed != name and (changed in names or changed in safe.values()):
            changed += "_"
        safe[name] = changed
    return safe


def _open_parts(border: Border) -> Iterator[Border]:
    """Split a border into parts that are open and, if they are arcs, short enough for gmsh."""
    curve, t0, t1 = border[:3]
    if isinstance(curve, Arc):
        count = math.ceil(abs(curve.sweep) * (t1 - t0) / _MAX_SWEEP)
    else:
        count = 2 if curve.start == curve.end and t1 - t0 > 1 - 1e-9 else 1
    for first, last in pairwise(np.linspace(t0, t1, count + 1).tolist()):
        yield border._replace(t0=first, t1=last)


def _edge(border: Border, start: complex, end: complex) -> tuple[Edge, Curve]:
    """Return a border as an edge, and as a curve that is close enough to sort the loops by."""
    curve, t0, t1 = border[:3]
    if isinstance(curve, Line):
        return Edge(start, end, Line(start, end)), Line(start, end)
    if isinstance(curve, Arc):
        sweep = curve.sweep * (t1 - t0)
        center = curve.center
        if abs(abs(end - center) / abs(start - center) - 1) > 1e-12:  # Merging has moved an end.
            center = (start + end) / 2 + 0.5j * (end - start) / math.tan(sweep / 2)
        arc = Arc(start, end, center, sweep)
        return Edge(start, end, arc), arc
    # Between two knots the spline is exactly a cubic Bézier curve.
    t = np.array([t0, *(knot for knot in curve.knots if t0 + 1e-9 < knot < t1 - 1e-9), t1])
    points, velocities, thirds = curve.at(t), curve.velocity(t), np.diff(t) / 3
    handles = points[:-1] + velocities[:-1] * thirds, points[1:] - velocities[1:] * thirds
    controls = np.column_stack([*handles, points[1:]]).ravel().tolist()
    exact = BSpline([start, *controls[:-1], end], ((t - t0) / (t1 - t0)).tolist())
    inner = curve.at(np.linspace(t0, t1, 4 * len(t))[1:-1]).tolist()
    return Edge(start, end, exact), Spline((start, *inner, end), *velocities[[0, -1]].tolist())


def _connected_faces(border: list[Curve]) -> list[list[list[Curve]]]:
    """Sort a region's loops into faces. A hole belongs to the smallest outer loop around it."""
    loops = simple_loops(border) if border else []
    faces = [[loop] for loop in sorted((loop for loop in loops if area(loop) > 0), key=area)]
    outlines = [Outline(face[0]) for face in faces]
    for hole in (loop for loop in loops if area(loop) < 0):
        probe = complex(hole[0].at(0.4142))  # Drawings put their tangent points at the middle.
        around = (face for face, rim in zip(faces, outlines, strict=True) if rim.encloses(probe))
        next(around, faces[-1]).append(hole)
    return faces
