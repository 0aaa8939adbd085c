"""Intersections of curves: in closed form for lines and arcs, by Newton's method for splines."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emdesign._types import Indices, Points, Reals
from emdesign.geometry.curves import Arc, Curve, Line, Spline, cross, polyline

# Newton's method refines a crossing of two chords in at most this many steps. It gives up where the
# sine of the angle between the curves is below the limit. Both values are heuristic choices, which
# trade nearly tangent crossings against time.
_MAX_NEWTON_STEPS = 8
_MIN_CROSSING_SINE = 1e-3


class Intersection(NamedTuple):
    """A point that two curves share, with its parameter on each curve."""

    point: complex
    on_first: float
    on_second: float


# The cache helps because most curves do not move from one design to the next.
@lru_cache(maxsize=8192)
def intersections(first: Curve, second: Curve, tolerance: float) -> tuple[Intersection, ...]:
    """Return the points that two curves share. An overlap is reported by its two ends."""
    if isinstance(first, Line) and isinstance(second, Line) and first.end == second.start:
        turn = (second.end - second.start) / (first.end - first.start)
        # Consecutive sides of a polygon share only their vertex, unless they double back.
        if turn.real > -abs(turn.imag):
            return (Intersection(first.end, 1.0, 0.0),)
    found: list[Intersection] = []
    ends = (first.start, first.end, second.start, second.end)
    for point in (*ends, *_crossings(first, second, tolerance)):
        if any(abs(point - known.point) <= tolerance for known in found):
            continue
        # Projecting onto a spline is slow, so the other curve is tested first.
        t = second.nearest(point) if isinstance(first, Spline) else None
        if t is not None and abs(second.at(t) - point) > tolerance:
            continue
        s = first.nearest(point)
        if abs(first.at(s) - point) <= tolerance:
            t = second.nearest(point) if t is None else t
            if abs(second.at(t) - point) <= tolerance:
                found.append(Intersection(point, s, t))
    return tuple(found)


def self_crossing(spline: Spline) -> complex | None:
    """Return a point at which a spline crosses itself, or None if there is none."""
    chords = np.diff(polyline(spline, 0, 1))
    # The tangent of a curve with a loop turns by at least π, which is just over 3 radians.
    if np.ptp(np.cumsum(np.angle(chords[1:] / chords[:-1]))) < 3:
        return None
    for s, t in _chord_crossings(spline, spline, density=1):
        # Adjacent chords always touch, and so do the two ends of a closed spline.
        if 1.5 / spline.chord_count() < abs(s - t) < 1 - 1e-9:
            return complex(spline.at(s))
    return None


def _crossings(first: Curve, second: Curve, tolerance: float) -> list[complex]:
    """Return candidate crossings, treating lines as infinite and arcs as whole circles."""
    if isinstance(first, Spline) or isinstance(second, Spline):
        return _spline_crossings(first, second, tolerance)
    if isinstance(first, Line):
        if isinstance(second, Line):
            return _line_line(first, second, tolerance)
        return _line_circle(first, second, tolerance)
    if isinstance(second, Line):
        return _line_circle(second, first, tolerance)
    return _circle_circle(first, second, tolerance)


def _line_line(first: Line, second: Line, tolerance: float) -> list[complex]:
    direction = (first.end - first.start) / abs(first.end - first.start)
    before, after = (
        cross(direction, second.start - first.start),
        cross(direction, second.end - first.start),
    )
    if before * after > 0 or min(abs(before), abs(after)) <= tolerance:
        return []
    return [second.at(before / (before - after))]


def _line_circle(line: Line, arc: Arc, tolerance: float) -> list[complex]:
    direction = (line.end - line.start) / abs(line.end - line.start)
    foot = line.start + direction * ((arc.center - line.start) / direction).real
    distance = abs(foot - arc.center)
    if distance >= arc.radius - tolerance:
        return [foot]
    half_chord = math.sqrt(arc.radius**2 - distance**2)
    return [foot - direction * half_chord, foot + direction * half_chord]


def _circle_circle(first: Arc, second: Arc, tolerance: float) -> list[complex]:
    distance = abs(second.center - first.center)
    if distance <= tolerance:
        return []
    direction = (second.center - first.center) / distance
    along = (distance**2 + first.radius**2 - second.radius**2) / (2 * distance)
    overlap = min(
        first.radius + second.radius - distance, distance - abs(first.radius - second.radius)
    )
    if overlap <= tolerance:
        return [first.center + direction * math.copysign(first.radius, along)]
    across = math.sqrt(max(0.0, first.radius**2 - along**2))
    return [first.center + direction * complex(along, side) for side in (across, -across)]


def _spline_crossings(first: Curve, second: Curve, tolerance: float) -> list[complex]:
    points = []
    for s, t in _chord_crossings(first, second, density=4):
        for _ in range(_MAX_NEWTON_STEPS):
            u, v = first.velocity(s), second.velocity(t)
            if abs(cross(u, v)) < _MIN_CROSSING_SINE * abs(u * v):
                break  # The curves overlap here, and their ends already mark the overlap.
            gap = second.at(t) - first.at(s)
            if abs(gap) < 1e-3 * tolerance:
                points.append(complex(first.at(s)))
                break
            s, t = s + cross(gap, v) / cross(u, v), t + cross(gap, u) / cross(u, v)
    return points


def _chord_crossings(first: Curve, second: Curve, density: int) -> list[tuple[float, float]]:
    """Return the parameters on both curves at which their polylines cross."""
    p, q = (
        curve._polyline
        if density == 4 and isinstance(curve, Spline)
        else polyline(curve, 0, 1, density)
        for curve in (first, second)
    )
    i, j = _candidate_chord_pairs(p, q)
    u, v, offset = p[i + 1] - p[i], q[j + 1] - q[j], q[j] - p[i]
    with np.errstate(divide="ignore", invalid="ignore"):
        s, t = np.array([cross(offset, v), cross(offset, u)]) / cross(u, v)
    meet = (abs(s - 0.5) <= 0.5 + 1e-9) & (abs(t - 0.5) <= 0.5 + 1e-9)
    on_first, on_second = (i + s)[meet] / (len(p) - 1), (j + t)[meet] / (len(q) - 1)
    return list(zip(on_first.tolist(), on_second.tolist(), strict=True))


def _candidate_chord_pairs(p: Points, q: Points) -> tuple[Indices, Indices]:
    """Return the pairs of chords of two polylines whose groups have overlapping circles."""
    (p_centres, p_radii, p_groups), (q_centres, q_radii, q_groups) = (
        _chord_groups(p),
        _chord_groups(q),
    )
    first, second = np.nonzero(abs(p_centres[:, None] - q_centres) <= p_radii[:, None] + q_radii)
    i, j = np.broadcast_arrays(p_groups[first, :, None], q_groups[second, None, :])
    exists = (i < len(p) - 1) & (j < len(q) - 1)
    return i[exists], j[exists]


def _chord_groups(line: Points) -> tuple[Points, Reals, Indices]:
    """Group consecutive chords, and return the groups' bounding circles and chord indices.

    Returns:
        The centres (groups,), the radii (groups,) and the indices (groups, chords per group).
    """
    count = len(line) - 1
    size = math.isqrt(count // 4) + 1
    starts = np.arange(0, count, size)
    centres = (line[starts] + line[np.minimum(starts + size, count)]) / 2
    lengths = np.add.reduceat(abs(line[1:] - line[:-1]), starts)
    return centres, 0.501 * lengths, starts[:, None] + np.arange(size)
