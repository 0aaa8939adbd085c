"""Lines, arcs and splines that follow a curve which is known only by its points."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from emdesign._types import Points, Reals
from emdesign.geometry.curves import Curve, Line, Spline
from emdesign.geometry.loops import joined
from emdesign.geometry.noding import arc_through

ACCURACY = 1e-5  # of the curve's size
_MOST_SPLITS = 6  # between two knots
_FACET = np.radians(25)  # the most that chords turn where they stand for an arc

Tracer = Callable[[Reals], Points]


def follow(points_at: Tracer, knots: Sequence[float]) -> list[Curve]:
    """Follow a curve from its first knot to its last. It has corners only at knots."""
    t = np.array(knots)
    sample = points_at(np.interp(np.arange(0, len(t) - 1, 0.25), np.arange(len(t)), t))
    tolerance = ACCURACY * float(np.hypot(np.ptp(sample.real), np.ptp(sample.imag)))
    if not 0 < tolerance < np.inf:
        return []
    step = 1e-5 * np.diff(t)
    here = points_at(t[1:-1])
    before, after = here - points_at(t[1:-1] - step[:-1]), points_at(t[1:-1] + step[1:]) - here
    is_corner = (abs(np.angle(after * before.conj())) > 0.01) | (after * before == 0)
    stops = [0, *(np.flatnonzero(is_corner) + 1), len(t) - 1]
    return [
        curve
        for first, last in pairwise(stops)
        for curve in _smooth(points_at, t[first : last + 1], tolerance, _MOST_SPLITS)
    ]


def _smooth(points_at: Tracer, knots: Reals, tolerance: float, splits: int) -> list[Curve]:
    t = np.linspace(knots[0], knots[-1], 97)
    points = points_at(t)
    start, end = complex(points[0]), complex(points[-1])
    if abs(points - start).max() < tolerance:
        return []
    if (curve := _single(points_at, t, points, tolerance)) is not None:
        return [curve]
    if len(knots) == 2:
        if not splits:  # at a cusp
            return [Line(start, end)] if start != end else []
        knots, splits = t[::48], splits - 1
    middle = len(knots) // 2
    halves = knots[: middle + 1], knots[middle:]
    return [curve for half in halves for curve in _smooth(points_at, half, tolerance, splits)]


def _single(points_at: Tracer, t: Reals, points: Points, tolerance: float) -> Curve | None:
    """One curve through the points, if any will do. With no more than half a turn, none loops."""
    start, end, chords = complex(points[0]), complex(points[-1]), np.diff(points)
    if start == end or not chords.all() or np.ptp(np.unwrap(np.angle(chords))) > np.pi:
        return None
    for simple in (Line(start, end), arc_through(start, complex(points[48]), end)):
        if all(abs(simple.at(simple.nearest(p)) - p) < 0.1 * tolerance for p in points.tolist()):
            return simple
    step = 1e-4 * (t[1] - t[0])
    first, last = points_at(np.array([t[0] + step, t[-1] - step]))
    ways = complex(first - start) or chords[0], complex(end - last) or chords[-1]
    for stride in (24, 12, 8, 6):
        spline = Spline(tuple(points[::stride].tolist()), *ways)
        near = np.interp(np.arange(97), np.arange(0, 97, stride), spline.knots)
        for _ in range(3):
            near = (near + ((points - spline.at(near)) / spline.velocity(near)).real).clip(0, 1)
        if abs(spline.at(near) - points).max() < tolerance:
            return spline
    return None


def unfacet(chain: Sequence[Curve]) -> list[Curve]:
    """The lines and arcs on which a chain of element sides was laid."""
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
        for half in (run[: len(run) // 2], run[len(run) // 2 :]):  # the whole may be closed
            middle = half[len(half) // 2].start if len(half) > 1 else half[0].at(0.5)
            curves.append(arc_through(half[0].start, middle, half[-1].end))
    return joined(curves, 1e-8) if chain[0].start != chain[-1].end else curves


def _continues(run: list[Curve], curve: Curve) -> bool:
    """Whether the curve's ends lie on the run's line or circle."""
    last = run[-1]
    if type(curve) is not type(last):
        return False
    if isinstance(curve, Line):
        turn = (curve.end - curve.start) / (last.end - last.start)
        bend = abs(np.angle(turn))
        if bend > _FACET or (bend > 1e-7 and not 2 / 3 < abs(turn) < 3 / 2):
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
