"""Intersections of curves: in closed form for lines and arcs, by Newton's method for splines."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from emdesign._types import Indices, Mask, Points, Reals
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
    are_lines = isinstance(first, Line) and isinstance(second, Line)
    if are_lines and (simple := _simple_contact(first, second, tolerance)) is not None:
        return simple
    found: list[Intersection] = []
    ends = (first.start, first.end, second.start, second.end)
    for index, point in enumerate((*ends, *_crossings(first, second, tolerance))):
        if found and any(abs(point - known.point) <= tolerance for known in found):
            continue
        # The curve that is likelier to miss the point is tested first, unless it is a slow spline.
        if isinstance(first, Spline) or (index < 2 and not isinstance(second, Spline)):
            t = _parameter(second, point, tolerance)
            s = None if t is None else _parameter(first, point, tolerance)
        else:
            s = _parameter(first, point, tolerance)
            t = None if s is None else _parameter(second, point, tolerance)
        if s is not None and t is not None:
            found.append(Intersection(point, s, t))
    return tuple(found)


def _simple_contact(first: Any, second: Any, tolerance: float) -> tuple[Intersection, ...] | None:
    """Return the intersections of lines that are apart or share only an end, and otherwise None."""
    (a, b), (c, d) = first, second
    u, v = b - a, d - c
    if a in second or b in second:
        shared = b if b in second else a
        s, t = float(shared == b), float(shared == d)
        # The lines share no other point unless they leave their common end in the same direction.
        turn = u.conjugate() * v if s == t else -u.conjugate() * v
        if turn.real < 0 or abs(turn.imag) > 2 * tolerance * max(abs(u), abs(v)):
            return (Intersection(shared, s, t),)
        return None
    for start, direction, p, q in ((a, u, c, d), (c, v, a, b)):
        before, after = ((p - start) / direction).imag, ((q - start) / direction).imag
        if before * after > 0 and min(abs(before), abs(after)) * abs(direction) > 2 * tolerance:
            return ()
    return None


def _parameter(curve: Curve, point: complex, tolerance: float) -> float | None:
    """Return the parameter at which a curve passes a point, or None if it misses the point."""
    if isinstance(curve, Line):
        direction = curve.end - curve.start
        if abs(((point - curve.start) / direction).imag * direction) > 2 * tolerance:
            return None
    elif isinstance(curve, Arc) and abs(abs(point - curve.center) - curve.radius) > 2 * tolerance:
        return None
    t = curve.nearest(point)
    return t if abs(curve.at(t) - point) <= tolerance else None


def may_meet(curves: Sequence[Curve], pairs: Indices, tolerance: float) -> Mask:
    """Return False for the pairs of curves, (2, pairs), that certainly do not meet.

    A large arc or a slanted line has a bounding box that overlaps those of many distant curves.
    """
    table = np.array([_bounds(curve) for curve in curves]).T
    own, other = table[:, pairs], table[:, pairs[::-1]]
    start, end, centre, radius = own[:4]
    other_start, other_end, other_centre, other_radius, middle, reach = other
    margin, radius, reach = 2 * tolerance, radius.real, reach.real
    # A value that does not apply to a kind of curve is NaN, and every comparison with it is false.
    with np.errstate(invalid="ignore"):
        direction = np.conj(end - start) / abs(end - start)
        sides = ((np.array([other_start, other_end, middle]) - start) * direction).imag
        is_apart = (sides[:2].min(axis=0) > margin) | (sides[:2].max(axis=0) < -margin)
        is_apart |= abs(sides[2]) > reach + margin
        is_apart |= abs(abs(middle - centre) - radius) > reach + margin
        is_apart |= np.maximum(abs(other_start - centre), abs(other_end - centre)) < radius - margin
        is_apart |= abs(other_centre - centre) + other_radius.real < radius - margin
    return np.asarray(~is_apart.any(axis=0))


def _bounds(curve: Curve) -> tuple[complex, ...]:
    """Return a line's ends, an arc's centre and radius, and those of a disc around the curve."""
    none = complex(math.nan, math.nan)
    if isinstance(curve, Spline):
        return (none,) * 6
    disc = (curve.start + curve.end) / 2, abs(curve.end - curve.start) / 2
    if isinstance(curve, Line):
        return curve.start, curve.end, none, none, *disc
    circle = curve.center, curve.radius
    return none, none, *circle, *(disc if abs(curve.sweep) <= math.pi else circle)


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
