"""Noding: turning a drawing's loose curves into a graph whose edges meet only at their ends."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emdesign.errors import InputError
from emdesign.geometry.curves import Arc, Curve, Line, Spline, enclosing
from emdesign.geometry.intersections import intersections
from emdesign.geometry.paths import ArcStep

# A drawing may have this many curves, and this many pairs of curves whose boxes overlap. The limits
# are heuristic choices that bound the time and memory which reading a file can take.
MAX_CURVES = 50_000
MAX_PAIRS = 500_000
# Snapping can create new intersections, so noding is repeated at most this often for each
# tolerance. The limit is a heuristic choice that ensures an end.
_MAX_PASSES = 3
# A model merges points that are closer than about this fraction of its diagonal.
_MODEL_TOLERANCE = 2e-7

# Points within the tolerance snap to the one whose kind comes first in this order of priority.
_WITHIN_CURVE, _ON_AXIS, _LINE_END, _CURVE_END = range(4)


class LayeredCurve(NamedTuple):
    """A curve of a drawing, with the layers on which it is drawn."""

    curve: Curve
    layers: frozenset[str]


class _Cut(NamedTuple):
    """A point at which a curve ends or is split, with its parameter and its snapping priority."""

    t: float
    point: complex
    priority: int


def diagonal(curves: Sequence[Curve]) -> float:
    """Return the length of the diagonal of the curves' bounding box."""
    left, bottom, right, top = enclosing([curve.box() for curve in curves])
    return math.hypot(right - left, top - bottom)


def node_curves(drawing: list[LayeredCurve], tolerance: float) -> list[LayeredCurve]:
    """Split the curves where they meet, close gaps within `tolerance`, and merge overlaps."""
    # Closing a gap moves curves, which may then graze other curves. A second round finds those
    # contacts with the fine tolerance that a model will use.
    fine_tolerance = min(
        tolerance, _MODEL_TOLERANCE * diagonal([layered.curve for layered in drawing])
    )
    for snap_distance in (tolerance, fine_tolerance):
        for _ in range(_MAX_PASSES):
            before, drawing = drawing, _node_once(drawing, snap_distance)
            if len(drawing) == len(before):
                break
    return drawing


def prune(drawing: list[LayeredCurve]) -> tuple[list[LayeredCurve], list[complex]]:
    """Remove dangling chains, and return the remaining curves and the chains' open ends."""
    incident: dict[complex, set[int]] = defaultdict(set)
    for index, (curve, _) in enumerate(drawing):
        incident[curve.start].add(index)
        incident[curve.end].add(index)
    open_ends = [vertex for vertex, indices in incident.items() if len(indices) == 1]
    pending = list(open_ends)
    while pending:
        for index in list(incident[pending.pop()]):
            for vertex in (drawing[index].curve.start, drawing[index].curve.end):
                incident[vertex].discard(index)
                if len(incident[vertex]) == 1:
                    pending.append(vertex)
    return [drawing[index] for index in sorted(set().union(*incident.values()))], open_ends


def arc_through(start: complex, middle: complex, end: complex) -> Curve:
    """Return the arc through three points, or a line if they are collinear."""
    if middle in (start, end):
        return Line(start, end)
    return ArcStep(end, None, middle, None, None).curve(start, None)


def _node_once(drawing: list[LayeredCurve], tolerance: float) -> list[LayeredCurve]:
    """Split the curves once, and merge the pieces that coincide."""
    curves = [layered.curve for layered in drawing]
    cuts = _cuts(curves, tolerance)
    vertex = _snap_points([cut for on_curve in cuts for cut in on_curve], tolerance)
    between: dict[frozenset[complex], list[LayeredCurve]] = defaultdict(list)
    for (curve, layers), on_curve in zip(drawing, cuts, strict=True):
        stops: list[tuple[float, complex]] = []
        for t, point, _ in sorted(on_curve, key=lambda cut: cut.t):
            if not stops or vertex[point] != stops[-1][1]:
                stops.append((t, vertex[point]))
        for (t0, start), (t1, end) in pairwise(stops):
            piece = _piece(curve, t0, t1, start, end)
            siblings, middle = between[frozenset((start, end))], complex(piece.at(0.5))
            for index, (sibling, others) in enumerate(siblings):
                if abs(sibling.at(sibling.nearest(middle)) - middle) <= 2 * tolerance:
                    siblings[index] = LayeredCurve(sibling, others | layers)
                    break
            else:
                siblings.append(LayeredCurve(piece, layers))
    return [layered for siblings in between.values() for layered in siblings]


def _cuts(curves: list[Curve], tolerance: float) -> list[list[_Cut]]:
    """Return, for each curve, its ends and the points at which other curves meet it."""
    cuts = [[_end(curve, 0.0, curve.start), _end(curve, 1.0, curve.end)] for curve in curves]
    for i, j in _overlapping_pairs(curves, tolerance):
        for point, s, t in intersections(curves[i], curves[j], tolerance):
            for index, where in ((i, s), (j, t)):
                curve = curves[index]
                if min(abs(point - curve.start), abs(point - curve.end)) > tolerance:
                    cuts[index].append(_Cut(where, complex(curve.at(where)), _WITHIN_CURVE))
    return cuts


def _end(curve: Curve, t: float, point: complex) -> _Cut:
    priority = _LINE_END if isinstance(curve, Line) else _CURVE_END
    return _Cut(t, point, priority if point.real and point.imag else _ON_AXIS)


def _overlapping_pairs(curves: list[Curve], tolerance: float) -> Iterator[tuple[int, int]]:
    """Yield the pairs of curves whose boxes overlap, by a sweep from left to right."""
    boxes = np.array([curve.box() for curve in curves]).reshape(-1, 4)
    order = boxes[:, 0].argsort(kind="stable")
    left, bottom, right, top = boxes[order].T
    pairs = []
    count = 0
    for i, stop in enumerate(left.searchsorted(right + tolerance, side="right")):
        rest = slice(i + 1, stop)
        near = (bottom[rest] <= top[i] + tolerance) & (top[rest] >= bottom[i] - tolerance)
        pairs.append(order[rest][near])
        if (count := count + len(pairs[-1])) > MAX_PAIRS:
            raise InputError(f"over {MAX_PAIRS:,} pairs of curves overlap; choose fewer layers")
    for first, others in zip(order.tolist(), pairs, strict=True):
        for second in others.tolist():
            yield min(first, second), max(first, second)


def _snap_points(cuts: list[_Cut], tolerance: float) -> dict[complex, complex]:
    """Map each point to the vertex that replaces it.

    Snapping is not transitive, so a long row of close points does not collapse to one vertex.
    """
    from scipy.spatial import KDTree  # This is slow to load.

    points = list(dict.fromkeys(cut.point for cut in sorted(cuts, key=lambda cut: cut.priority)))
    if not points:
        return {}
    coordinates = np.array(points).view(np.float64).reshape(-1, 2)
    tree, is_taken, chosen = KDTree(coordinates), np.zeros(len(points), dtype=bool), []
    for index, xy in enumerate(coordinates):
        if not is_taken[index]:
            is_taken[tree.query_ball_point(xy, 1.01 * tolerance)] = True
            chosen.append(index)
    nearest = np.asarray(KDTree(coordinates[chosen]).query(coordinates)[1])
    return {point: points[chosen[index]] for point, index in zip(points, nearest, strict=True)}


def _piece(curve: Curve, t0: float, t1: float, start: complex, end: complex) -> Curve:
    """Return the part of a curve from t0 to t1, with its ends moved to `start` and `end`."""
    if (start, end) == (curve.start, curve.end):
        return curve
    if isinstance(curve, Line):
        return Line(start, end)
    if isinstance(curve, Arc):
        if all(abs(abs(p - curve.center) / curve.radius - 1) < 1e-12 for p in (start, end)):
            sweep = curve.sweep * (t1 - t0)
            sweep += cmath.phase(
                (end - curve.center) / (start - curve.center) / cmath.rect(1, sweep)
            )
            return Arc(start, end, curve.center, sweep)
        return arc_through(start, curve.at((t0 + t1) / 2), end)
    # A part of a spline is a new spline, through half as many points again as the part had.
    count = max(4, math.ceil(1.5 * len(curve.points) * (t1 - t0)))
    fractions = np.linspace(0, 1, count + 1)[1:-1]
    shifts = (start - curve.at(t0)) * (1 - fractions) + (end - curve.at(t1)) * fractions
    inner = (curve.at(t0 + (t1 - t0) * fractions) + shifts).tolist()
    return Spline((start, *inner, end), complex(curve.velocity(t0)), complex(curve.velocity(t1)))
