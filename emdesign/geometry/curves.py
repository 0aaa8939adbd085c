"""Lines, arcs and splines, each traced by a parameter t from 0 to 1."""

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
"""Left, bottom, right, top."""


def cross(a: Any, b: Any) -> Any:
    """The cross product of plane vectors, or of arrays of them."""
    return a.real * b.imag - a.imag * b.real


def format_point(point: complex) -> str:
    """A point as a user would type it."""
    return f"({point.real + 0.0:.6g}, {point.imag + 0.0:.6g})"


def box_of(points: Points | list[complex]) -> Box:
    xs, ys = np.real(points), np.imag(points)
    return float(xs.min()), float(ys.min()), float(xs.max()), float(ys.max())


def enclosing(boxes: list[Box]) -> Box:
    left, bottom, right, top = zip(*boxes, strict=True)
    return min(left), min(bottom), max(right), max(top)


class Isometry(NamedTuple):
    """A reflection in the x axis if `flip`, then a turn about the origin, then a shift."""

    turn: complex = 1
    shift: complex = 0
    flip: bool = False

    def __call__(self, point: complex) -> complex:
        return self.turn * (point.conjugate() if self.flip else point) + self.shift


class Line(NamedTuple):
    start: complex
    end: complex

    def at(self, t: Any) -> Any:
        return self.start + (self.end - self.start) * t

    def velocity(self, t: Any) -> Any:
        return self.end - self.start + 0 * t

    def nearest(self, point: complex) -> float:
        """The parameter of the curve's point nearest to `point`."""
        return min(1.0, max(0.0, ((point - self.start) / (self.end - self.start)).real))

    def angle_from(self, point: complex) -> float:
        """The signed angle that the curve subtends at `point`."""
        return cmath.phase((self.end - point) / (self.start - point))

    def swept_area(self) -> float:
        """The signed area between the curve and the origin."""
        return float(cross(self.start, self.end) / 2)

    def box(self) -> Box:
        left, right = self.start.real, self.end.real
        bottom, top = self.start.imag, self.end.imag
        if left > right:
            left, right = right, left
        if bottom > top:
            bottom, top = top, bottom
        return left, bottom, right, top

    def chord_count(self) -> int:
        """How many chords follow the whole curve closely."""
        return 1

    def reverse(self) -> Line:
        return Line(self.end, self.start)

    def transform(self, motion: Isometry) -> Line:
        return Line(motion(self.start), motion(self.end))


class Arc(NamedTuple):
    """A circular arc. `sweep` is in radians, anticlockwise; a full turn makes a circle."""

    start: complex
    end: complex
    center: complex
    sweep: float

    @property
    def radius(self) -> float:
        return abs(self.start - self.center)

    def at(self, t: Any) -> Any:
        return self.center + (self.start - self.center) * math.e ** (1j * self.sweep * t)

    def velocity(self, t: Any) -> Any:
        return 1j * self.sweep * (self.at(t) - self.center)

    def nearest(self, point: complex) -> float:
        t = self._angle_between(self.start - self.center, point - self.center) / self.sweep
        return t if t <= 1 else float(abs(point - self.end) < abs(point - self.start))

    def angle_from(self, point: complex) -> float:
        if abs(point - self.center) >= self.radius:
            return cmath.phase((self.end - point) / (self.start - point))
        if self.start == self.end:
            return self.sweep
        return self._angle_between(self.start - point, self.end - point)

    def swept_area(self) -> float:
        segment = self.radius**2 * (self.sweep - math.sin(self.sweep))
        return float(cross(self.start, self.end) + segment) / 2

    def box(self) -> Box:
        extremes = (self.center + self.radius * direction for direction in (1, 1j, -1, -1j))
        points = [
            self.start,
            self.end,
            *(extreme for extreme in extremes if 0 < self.nearest(extreme) < 1),
        ]
        return enclosing([(p.real, p.imag, p.real, p.imag) for p in points])

    def chord_count(self) -> int:
        return math.ceil(abs(self.sweep) / math.radians(5))

    def reverse(self) -> Arc:
        return Arc(self.end, self.start, self.center, -self.sweep)

    def transform(self, motion: Isometry) -> Arc:
        sweep = -self.sweep if motion.flip else self.sweep
        return Arc(motion(self.start), motion(self.end), motion(self.center), sweep)

    def _angle_between(self, first: complex, second: complex) -> float:
        """The angle from one direction to another, going round the way the arc does."""
        return cmath.phase(second / first) % math.copysign(math.tau, self.sweep)


@dataclass(frozen=True)
class Spline:
    """A cubic spline through `points`, parameterised by chord length.

    An end with no given direction has no curvature.
    """

    points: tuple[complex, ...]
    start_direction: complex | None = None
    end_direction: complex | None = None

    @property
    def start(self) -> complex:
        return self.points[0]

    @property
    def end(self) -> complex:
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
        """The parameter at each of the points."""
        return self._cubics.knots

    @cached_property
    def _polyline(self) -> Points:
        return polyline(self, 0, 1, density=4)

    def at(self, t: Any) -> Any:
        return self._cubics.value(t)

    def velocity(self, t: Any) -> Any:
        return self._cubics.slope(t)

    def nearest(self, point: complex) -> float:
        if point in (self.start, self.end):
            return float(point != self.start)
        t = float(np.argmin(abs(self._polyline - point))) / (len(self._polyline) - 1)
        for _ in range(4):  # quadratic convergence for the points that matter: those on the curve
            step = float(((point - self.at(t)) / self.velocity(t)).real)
            before, t = t, min(1.0, max(0.0, t + step))
            if abs(t - before) < 1e-12:
                break
        return t

    def angle_from(self, point: complex) -> float:
        rays = self._polyline - point
        return float(np.angle(rays[1:] / rays[:-1]).sum())

    def swept_area(self) -> float:
        return float(cross(self._polyline[:-1], self._polyline[1:]).sum() / 2)

    def box(self) -> Box:
        # The curve bulges past its chords by less than their second difference.
        bulge = float(abs(np.diff(self._polyline, 2)).max())
        left, bottom, right, top = box_of(self._polyline)
        return left - bulge, bottom - bulge, right + bulge, top + bulge

    def chord_count(self) -> int:
        return max(24, 8 * (len(self.points) - 1))

    def reverse(self) -> Spline:
        first, last = self.end_direction, self.start_direction
        return Spline(self.points[::-1], first and -first, last and -last)

    def transform(self, motion: Isometry) -> Spline:
        points = tuple(motion(point) for point in self.points)
        turn = motion._replace(shift=0)
        first, last = self.start_direction, self.end_direction
        return Spline(points, first and turn(first), last and turn(last))


Curve: TypeAlias = Line | Arc | Spline


def polyline(curve: Curve, t0: float, t1: float, density: int = 1) -> Points:
    """Points at equal steps of t from t0 to t1, close enough for their chords to stand in."""
    count = (
        1
        if isinstance(curve, Line)
        else max(2, math.ceil(density * curve.chord_count() * (t1 - t0)))
    )
    return np.asarray(curve.at(np.linspace(t0, t1, count + 1)), dtype=np.complex128)
