"""Lines, arcs and splines that follow a curve which is known only by its points."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from emdesign._types import Points, Reals
from emdesign.geometry.curves import Arc, Curve, Line, Spline
from emdesign.geometry.loops import merge_collinear
from emdesign.geometry.noding import arc_through

# A fit stays within this fraction of the curve's size. The value is a heuristic choice: it is far
# below the error of a mesh, and a tighter fit needs more points.
ACCURACY = 1e-5
# A span between two knots is halved at most this often. The limit is a heuristic that ends the
# search at a cusp.
_MAX_SPLITS = 6
# A curve has a corner where its direction jumps by more than this many radians. The value is a
# heuristic choice: a smaller jump hardly affects the field, and each corner costs elements.
_CORNER_ANGLE = 0.01
# Chords stand for an arc only if they turn by no more than this. The value is a heuristic choice,
# which keeps a dodecagon (30 degrees) a polygon.
_MAX_CHORD_TURN = np.radians(25)
# A single curve is tested at the ends of this many equal steps, and its spline passes through every
# nth of those points for one of these strides. Both are heuristic choices.
_TEST_STEPS = 96
_STRIDES = (24, 12, 8, 6)
# Corners are sought among this many chords, and a spline gets at most this many points. Both limits
# are heuristic choices that bound the cost of one curve.
_CORNER_SEARCH_CHORDS = 512
_MAX_SPLINE_POINTS = 2000

Tracer = Callable[[Reals], Points]
"""A function that gives a curve's points at an array of parameters."""


def follow(points_at: Tracer, knots: Sequence[float]) -> list[Curve]:
    """Return curves that follow a curve from its first knot to its last.

    The curve may have corners only at its knots.
    """
    t = np.array(knots)
    sample = points_at(np.interp(np.arange(0, len(t) - 1, 0.25), np.arange(len(t)), t))
    tolerance = _tolerance(sample)
    if not 0 < tolerance < np.inf:
        return []
    step = 1e-5 * np.diff(t)
    here = points_at(t[1:-1])
    before, after = here - points_at(t[1:-1] - step[:-1]), points_at(t[1:-1] + step[1:]) - here
    is_corner = (abs(np.angle(after * before.conj())) > _CORNER_ANGLE) | (after * before == 0)
    stops = [0, *(np.flatnonzero(is_corner) + 1), len(t) - 1]
    return [
        curve
        for first, last in pairwise(stops)
        for curve in _follow_smooth(points_at, t[first : last + 1], tolerance, _MAX_SPLITS)
    ]


def follow_in_fixed_pieces(points_at: Tracer, start: complex, end: complex) -> list[Curve]:
    """Return one line or spline for each smooth part of a curve whose parameter runs from 0 to 1.

    Unlike with `follow`, the number of pieces does not depend on the curve's proportions, so a mesh
    can be morphed as the curve changes. A closed curve has at least two pieces. The pieces run from
    exactly `start` to exactly `end`. The list is empty if the curve cannot be followed.
    """
    t = np.linspace(0, 1, _CORNER_SEARCH_CHORDS + 1)
    points = points_at(t)
    tolerance = _tolerance(points)
    inner = _corners(points_at, t, points) or ([0.5] if start == end else [])
    vertices = [start, *(points_at(np.array(inner)).tolist() if inner else []), end]
    pieces = [
        _fit_span(points_at, span, ends, tolerance)
        for span, ends in zip(pairwise([0.0, *inner, 1.0]), pairwise(vertices), strict=True)
    ]
    return [piece for piece in pieces if piece is not None] if all(pieces) else []


def trimmed(curve: Curve, t0: float, t1: float, start: complex, end: complex) -> Curve:
    """Return the part of a curve from t0 to t1, whose ends are the vertices `start` and `end`."""
    if isinstance(curve, Line):
        return Line(start, end)
    if isinstance(curve, Arc):
        sweep = math.copysign(math.tau, curve.sweep) if start == end else curve.sweep * (t1 - t0)
        return Arc(start, end, curve.center, sweep)
    if (t0, t1) == (0, 1):
        return Spline((start, *curve.points[1:-1], end), curve.start_direction, curve.end_direction)
    tolerance = 0.1 * _tolerance(np.array(curve.points))
    return _fit_span(curve.at, (t0, t1), (start, end), tolerance) or Line(start, end)


def _tolerance(points: Points) -> float:
    return ACCURACY * float(np.hypot(np.ptp(points.real), np.ptp(points.imag)))


def _turns(points: Points) -> Reals:
    """Return the angle between the chords at each point but the first and the last."""
    chords = np.diff(points)
    return np.asarray(abs(np.angle(chords[1:] * chords[:-1].conj())))


def _corners(points_at: Tracer, t: Reals, points: Points) -> list[float]:
    """Return the parameters at which a curve turns by a finite angle however closely it is seen."""
    turns = np.pad(_turns(points), 3)
    peak = turns[2:-2]  # This has an entry for each point.
    is_highest = (peak > turns[1:-3]) & (peak >= turns[3:-1])
    is_sharp = peak > 2 * np.minimum(turns[:-4], turns[4:]) + _CORNER_ANGLE / 2
    corners = []
    for index in np.flatnonzero(is_highest & is_sharp):
        near, at = t, int(index)
        for _ in range(9):  # Each round narrows the bracket eightfold, to about 1e-11 in the end.
            near = np.linspace(near[at - 1], near[at + 1], 17)
            step = near[1] - near[0]
            near = np.concatenate([[near[0] - step], near, [near[-1] + step]])
            local_turns = _turns(points_at(near.clip(0, 1)))
            at = 1 + int(local_turns.argmax())
            if local_turns.max() < _CORNER_ANGLE / 2:
                break
        else:
            corners.append(float(near[at]))
    return [corner for corner in corners if 1e-6 < corner < 1 - 1e-6]


def _fit_span(
    points_at: Tracer, span: tuple[float, float], ends: tuple[complex, complex], tolerance: float
) -> Curve | None:
    """Fit a line or one spline to a smooth span, halving the intervals in which it strays."""
    (t0, t1), (start, end) = span, ends
    if start == end:
        return None
    step = 1e-6 * (t1 - t0)
    first, after_first, before_last, last = points_at(np.array([t0, t0 + step, t1 - step, t1]))
    directions = complex(after_first - first) or None, complex(last - before_last) or None
    knots = np.linspace(t0, t1, 9)
    while len(knots) <= _MAX_SPLINE_POINTS:
        quarters = np.arange(4 * len(knots) - 3) / 4
        t = np.interp(quarters, np.arange(len(knots)), knots)
        # Any offset of the vertices from the curve is spread along the span.
        shift = (start - first) + (end - last - start + first) * (t - t0) / (t1 - t0)
        points = points_at(t) + shift
        if abs(((points - start) / (end - start)).imag).max() * abs(end - start) < 1e-3 * tolerance:
            return Line(start, end)
        if not np.diff(points[::4]).all():
            return None
        spline = Spline((start, *points[4:-4:4].tolist(), end), *directions)
        guess = np.interp(quarters, np.arange(len(knots)), spline.knots)
        errors = _distances(spline, points, guess)[:-1].reshape(-1, 4).max(axis=1)
        # The margin allows for the largest error lying between two test points.
        if not (strays := errors > 0.7 * tolerance).any():
            return spline
        knots = np.sort(np.append(knots, t[2::4][strays]))
    return None


def _distances(spline: Spline, points: Points, guess: Reals) -> Reals:
    """Return each point's distance from a spline, given a guess of the nearest parameter."""
    near = guess
    for _ in range(3):
        near = (near + ((points - spline.at(near)) / spline.velocity(near)).real).clip(0, 1)
    return np.asarray(abs(spline.at(near) - points))


def _follow_smooth(points_at: Tracer, knots: Reals, tolerance: float, splits: int) -> list[Curve]:
    t = np.linspace(knots[0], knots[-1], _TEST_STEPS + 1)
    points = points_at(t)
    start, end = complex(points[0]), complex(points[-1])
    if abs(points - start).max() < tolerance:
        return []
    if (curve := _single_curve(points_at, t, points, tolerance)) is not None:
        return [curve]
    if len(knots) == 2:
        if not splits:  # The span holds a cusp.
            return [Line(start, end)] if start != end else []
        knots, splits = t[:: _TEST_STEPS // 2], splits - 1
    middle = len(knots) // 2
    halves = knots[: middle + 1], knots[middle:]
    return [
        curve for half in halves for curve in _follow_smooth(points_at, half, tolerance, splits)
    ]


def _single_curve(points_at: Tracer, t: Reals, points: Points, tolerance: float) -> Curve | None:
    """Return one curve through the points, if one fits. It turns too little to form a loop."""
    start, end, chords = complex(points[0]), complex(points[-1]), np.diff(points)
    if start == end or not chords.all() or np.ptp(np.unwrap(np.angle(chords))) > np.pi:
        return None
    for simple in (Line(start, end), arc_through(start, complex(points[_TEST_STEPS // 2]), end)):
        if all(abs(simple.at(simple.nearest(p)) - p) < 0.1 * tolerance for p in points.tolist()):
            return simple
    step = 1e-4 * (t[1] - t[0])
    first, last = points_at(np.array([t[0] + step, t[-1] - step]))
    directions = complex(first - start) or chords[0], complex(end - last) or chords[-1]
    indices = np.arange(_TEST_STEPS + 1)
    for stride in _STRIDES:
        spline = Spline(tuple(points[::stride].tolist()), *directions)
        guess = np.interp(indices, indices[::stride], spline.knots)
        if _distances(spline, points, guess).max() < tolerance:
            return spline
    return None


def unfacet(chain: Sequence[Curve]) -> list[Curve]:
    """Return the lines and arcs on which a chain of element sides was laid."""
    runs: list[list[Curve]] = []
    for curve in chain:
        if runs and _continues(runs[-1], curve):
            runs[-1].append(curve)
        else:
            runs.append([curve])
    curves: list[Curve] = []
    for run in runs:
        # Three chords lie on a circle by mere symmetry.
        if len(run) < (4 if isinstance(run[0], Line) else 2):
            curves += run
            continue
        for half in (run[: len(run) // 2], run[len(run) // 2 :]):  # The whole run may be closed.
            middle = half[len(half) // 2].start if len(half) > 1 else half[0].at(0.5)
            curves.append(arc_through(half[0].start, middle, half[-1].end))
    return merge_collinear(curves, 1e-8) if chain[0].start != chain[-1].end else curves


def _continues(run: list[Curve], curve: Curve) -> bool:
    """Return whether the curve's ends lie on the run's line or circle."""
    last = run[-1]
    if type(curve) is not type(last):
        return False
    if isinstance(curve, Line):
        turn = (curve.end - curve.start) / (last.end - last.start)
        bend = abs(np.angle(turn))
        if bend > _MAX_CHORD_TURN or (bend > 1e-7 and not 2 / 3 < abs(turn) < 3 / 2):
            return False
        if len(run) == 1:
            return True
    a = run[0].start if len(run) < 3 else run[len(run) // 3].start
    b = last.start if isinstance(curve, Line) else last.at(0.5)
    c = last.end
    tested = [curve.end] if isinstance(curve, Line) else [curve.at(0.5), curve.end]
    # Four points lie on a circle or a line when their cross-ratio is real.
    return all(
        d == a or abs(np.sin(np.angle((a - c) * (b - d) / ((b - c) * (a - d))))) < 1e-7
        for d in tested
    )
