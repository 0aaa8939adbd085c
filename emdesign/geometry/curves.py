"""Lines, arcs and splines, each with a parameter t that runs from 0 to 1.

The three classes have the same methods. Points are complex numbers, x + iy.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from emdesign._types import Points, Reals
from emdesign.geometry.cubics import Cubics, spline_slopes

Box: TypeAlias = tuple[float, float, float, float]
"""A bounding box, as its left, bottom, right and top coordinates."""

# These numbers set how closely a polyline follows a curve. They are heuristic choices: more chords
# resolve closer crossings and narrower gaps, and take longer to search.
_ARC_CHORD_ANGLE = math.radians(5)
_CHORDS_PER_SPLINE_INTERVAL = 8
_MIN_SPLINE_CHORDS = 24


def cross(a: Any, b: Any) -> Any:
    """Return the cross product of two plane vectors, or of two arrays of them."""
    return a.real * b.imag - a.imag * b.real


def format_point(point: complex) -> str:
    """Format a point as a user would type it."""
    return f"({point.real + 0.0:.6g}, {point.imag + 0.0:.6g})"


def box_of(points: Points | list[complex]) -> Box:
    """Return the bounding box of points."""
    xs, ys = np.real(points), np.imag(points)
    return float(xs.min()), float(ys.min()), float(xs.max()), float(ys.max())


def enclosing(boxes: list[Box]) -> Box:
    """Return the smallest box that contains all the boxes."""
    left, bottom, right, top = zip(*boxes, strict=True)
    return min(left), min(bottom), max(right), max(top)


class Isometry(NamedTuple):
    """A reflection in the x axis, followed by a rotation and a translation.

    Attributes:
        turn: The rotation about the origin, as a complex factor.
        shift: The translation.
        flip: Whether the reflection is applied.
    """

    turn: complex = 1
    shift: complex = 0
    flip: bool = False

    def __call__(self, point: complex) -> complex:
        """Return the image of a point."""
        return self.turn * (point.conjugate() if self.flip else point) + self.shift


class Line(NamedTuple):
    """A straight line segment."""

    start: complex
    end: complex

    def at(self, t: Any) -> Any:
        """Return the point at the parameter t, which may be an array."""
        return self.start + (self.end - self.start) * t

    def velocity(self, t: Any) -> Any:
        """Return the derivative of the position with respect to t."""
        return self.end - self.start + 0 * t

    def nearest(self, point: complex) -> float:
        """Return the parameter at which the line is nearest to a point."""
        return min(1.0, max(0.0, ((point - self.start) / (self.end - self.start)).real))

    def angle_from(self, point: complex) -> float:
        """Return the signed angle that the line subtends at a point, in radians."""
        return cmath.phase((self.end - point) / (self.start - point))

    def swept_area(self) -> float:
        """Return the signed area between the line and the origin."""
        start, end = self
        return float(start.real * end.imag - start.imag * end.real) / 2

    def box(self) -> Box:
        """Return a bounding box of the line."""
        left, right = self.start.real, self.end.real
        bottom, top = self.start.imag, self.end.imag
        if left > right:
            left, right = right, left
        if bottom > top:
            bottom, top = top, bottom
        return left, bottom, right, top

    def chord_count(self) -> int:
        """Return the number of chords that approximate the whole line."""
        return 1

    def reverse(self) -> Line:
        """Return the same line in the opposite direction."""
        return Line(self.end, self.start)

    def transform(self, motion: Isometry) -> Line:
        """Return the image of the line under an isometry."""
        return Line(motion(self.start), motion(self.end))


class Arc(NamedTuple):
    """A circular arc. `sweep` is in radians, anticlockwise, and a full turn makes a circle."""

    start: complex
    end: complex
    center: complex
    sweep: float

    @property
    def radius(self) -> float:
        """The distance from the centre to the arc."""
        return abs(self.start - self.center)

    def at(self, t: Any) -> Any:
        """Return the point at the parameter t, which may be an array."""
        return self.center + (self.start - self.center) * math.e ** (1j * self.sweep * t)

    def velocity(self, t: Any) -> Any:
        """Return the derivative of the position with respect to t."""
        return 1j * self.sweep * (self.at(t) - self.center)

    def nearest(self, point: complex) -> float:
        """Return the parameter at which the arc is nearest to a point."""
        t = self._angle_between(self.start - self.center, point - self.center) / self.sweep
        return t if t <= 1 else float(abs(point - self.end) < abs(point - self.start))

    def angle_from(self, point: complex) -> float:
        """Return the signed angle that the arc subtends at a point, in radians."""
        if abs(point - self.center) >= self.radius:
            return cmath.phase((self.end - point) / (self.start - point))
        if self.start == self.end:
            return self.sweep
        return self._angle_between(self.start - point, self.end - point)

    def swept_area(self) -> float:
        """Return the signed area between the arc and the origin."""
        segment = self.radius**2 * (self.sweep - math.sin(self.sweep))
        return float(cross(self.start, self.end) + segment) / 2

    def box(self) -> Box:
        """Return a bounding box of the arc."""
        start, end, center, sweep = self
        offset, turn = start - center, math.copysign(math.tau, sweep)
        radius, xs, ys = abs(offset), [start.real, end.real], [start.imag, end.imag]
        for direction in (1, 1j, -1, -1j):
            extreme = center + radius * direction
            if 0 < cmath.phase((extreme - center) / offset) % turn / sweep < 1:
                xs.append(extreme.real)
                ys.append(extreme.imag)
        return min(xs), min(ys), max(xs), max(ys)

    def chord_count(self) -> int:
        """Return the number of chords that approximate the whole arc."""
        return math.ceil(abs(self.sweep) / _ARC_CHORD_ANGLE)

    def reverse(self) -> Arc:
        """Return the same arc in the opposite direction."""
        return Arc(self.end, self.start, self.center, -self.sweep)

    def transform(self, motion: Isometry) -> Arc:
        """Return the image of the arc under an isometry."""
        sweep = -self.sweep if motion.flip else self.sweep
        return Arc(motion(self.start), motion(self.end), motion(self.center), sweep)

    def _angle_between(self, first: complex, second: complex) -> float:
        """Return the angle from one direction to another, in the arc's sense of rotation."""
        return cmath.phase(second / first) % math.copysign(math.tau, self.sweep)


@dataclass(frozen=True)
class Spline:
    """A cubic spline through `points`, parametrized by chord length.

    The spline has no curvature at an end whose direction is not given.
    """

    points: tuple[complex, ...]
    start_direction: complex | None = None
    end_direction: complex | None = None

    @property
    def start(self) -> complex:
        """The first point."""
        return self.points[0]

    @property
    def end(self) -> complex:
        """The last point."""
        return self.points[-1]

    @cached_property
    def _cubics(self) -> Cubics:
        points = np.array(self.points, dtype=np.complex128)
        distance = np.append(0, np.cumsum(abs(points[1:] - points[:-1])))
        knots, directions = distance / distance[-1], (self.start_direction, self.end_direction)
        first, last = (
            direction and distance[-1] * direction / abs(direction) for direction in directions
        )
        return Cubics.through(knots, points, spline_slopes(knots, points, first, last))

    @property
    def knots(self) -> Reals:
        """The value of the parameter at each of the points."""
        return self._cubics.knots

    @cached_property
    def _polyline(self) -> Points:
        return polyline(self, 0, 1, density=4)

    def at(self, t: Any) -> Any:
        """Return the point at the parameter t, which may be an array."""
        return self._cubics.value(t)

    def velocity(self, t: Any) -> Any:
        """Return the derivative of the position with respect to t."""
        return self._cubics.slope(t)

    def nearest(self, point: complex) -> float:
        """Return the parameter at which the spline is nearest to a point."""
        if point in (self.start, self.end):
            return float(point != self.start)
        t = float(np.argmin(abs(self._polyline - point))) / (len(self._polyline) - 1)
        # Four Gauss-Newton steps suffice, as they converge quadratically for a point on the curve.
        for _ in range(4):
            step = float(((point - self.at(t)) / self.velocity(t)).real)
            before, t = t, min(1.0, max(0.0, t + step))
            if abs(t - before) < 1e-12:
                break
        return t

    def angle_from(self, point: complex) -> float:
        """Return the signed angle that the spline subtends at a point, in radians."""
        rays = self._polyline - point
        return float(np.angle(rays[1:] / rays[:-1]).sum())

    def swept_area(self) -> float:
        """Return the signed area between the chords of the spline and the origin."""
        return float(cross(self._polyline[:-1], self._polyline[1:]).sum() / 2)

    def box(self) -> Box:
        """Return a bounding box of the spline."""
        # The curve deviates from its chords by less than their second difference.
        bulge = float(abs(np.diff(self._polyline, 2)).max())
        left, bottom, right, top = box_of(self._polyline)
        return left - bulge, bottom - bulge, right + bulge, top + bulge

    def chord_count(self) -> int:
        """Return the number of chords that approximate the whole spline."""
        return max(_MIN_SPLINE_CHORDS, _CHORDS_PER_SPLINE_INTERVAL * (len(self.points) - 1))

    def reverse(self) -> Spline:
        """Return the same spline in the opposite direction."""
        first, last = self.end_direction, self.start_direction
        return Spline(self.points[::-1], first and -first, last and -last)

    def transform(self, motion: Isometry) -> Spline:
        """Return the image of the spline under an isometry."""
        points = tuple(motion(point) for point in self.points)
        turn = motion._replace(shift=0)
        first, last = self.start_direction, self.end_direction
        return Spline(points, first and turn(first), last and turn(last))


Curve: TypeAlias = Line | Arc | Spline


def polyline(curve: Curve, t0: float, t1: float, density: int = 1) -> Points:
    """Return points at equal steps of the parameter from t0 to t1, which approximate the curve.

    `density` multiplies the curve's usual number of chords.
    """
    count = 1
    if not isinstance(curve, Line):
        count = max(2, math.ceil(density * curve.chord_count() * (t1 - t0)))
    return np.asarray(curve.at(np.linspace(t0, t1, count + 1)), dtype=np.complex128)
