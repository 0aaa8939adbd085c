"""Paths as users write them: lists of points, with `arc` and `spline` steps among them."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

from emdesign.errors import GeometryError, InputError
from emdesign.geometry.curves import Arc, Curve, Line, Spline, format_point
from emdesign.geometry.intersections import self_crossing

Point: TypeAlias = Sequence[float]

# An arc that turns by fewer radians than this becomes a line, because rounding would spoil its
# distant centre.
_MIN_SWEEP = 1e-6
# The ends of an arc may differ by this fraction in their distance from a given centre. The value is
# a heuristic choice that accepts coordinates typed with five digits.
_RADIUS_TOLERANCE = 1e-4


def as_point(point: Any) -> complex:
    """Convert a user's pair (x, y) to the complex number x + iy, and check that it is finite."""
    try:
        x, y = point
        value = complex(x, y)
    except (TypeError, ValueError):
        raise InputError(f"a point is a pair of numbers, not {point!r}") from None
    if not cmath.isfinite(value):
        raise GeometryError(f"the point {format_point(value)} is not finite")
    return value


def _optional_point(point: Point | None) -> complex | None:
    return None if point is None else as_point(point)


@dataclass(frozen=True)
class ArcStep:
    """A step of a path along a circular arc. The fields are the arguments of `arc`."""

    end: complex
    center: complex | None
    through: complex | None
    radius: float | None
    angle: float | None

    def curve(self, start: complex, previous: Curve | None) -> Curve:
        """Return the arc from `start`, which by default is tangent to the `previous` curve."""
        if start == self.end:
            raise GeometryError(f"an arc starts and ends at {format_point(start)}; use a circle")
        sweep = self._sweep(start, previous)
        if not abs(sweep) < math.tau - _MIN_SWEEP:
            raise GeometryError(
                f"the arc to {format_point(self.end)} would turn a full circle or more"
            )
        if abs(sweep) < _MIN_SWEEP:
            return Line(start, self.end)
        center = (start + self.end) / 2 + 0.5j * (self.end - start) / math.tan(sweep / 2)
        return Arc(start, self.end, center, sweep)

    def _sweep(self, start: complex, previous: Curve | None) -> float:
        """Return the angle by which the arc turns, in radians, anticlockwise."""
        chord = self.end - start
        if self.angle is not None:
            return math.radians(self.angle)
        if self.center is not None:
            return self._sweep_about(start, self.center)
        if self.through is not None:
            if self.through in (start, self.end):
                raise GeometryError(f"the arc to {format_point(self.end)} goes through its own end")
            return 2 * cmath.phase((self.end - self.through) / (self.through - start))
        if self.radius is not None:
            if not abs(chord) <= 2 * abs(self.radius) * (1 + 1e-12):
                raise GeometryError(
                    f"an arc of radius {abs(self.radius):g} cannot reach "
                    f"from {format_point(start)} to {format_point(self.end)}"
                )
            return 2 * math.asin(max(-1.0, min(1.0, abs(chord) / (2 * self.radius))))
        if previous is None:
            raise InputError("the first arc of a path needs a center, through, radius or angle")
        return 2 * cmath.phase(chord / previous.velocity(1.0))

    def _sweep_about(self, start: complex, center: complex) -> float:
        first, last = start - center, self.end - center
        if not math.isclose(abs(first), abs(last), rel_tol=_RADIUS_TOLERANCE):
            raise GeometryError(
                f"the ends of the arc to {format_point(self.end)} are {abs(first):.6g} and "
                f"{abs(last):.6g} from its center"
            )
        sweep = cmath.phase(last / first)
        return math.pi if abs(sweep) > math.pi - 1e-9 else sweep


@dataclass(frozen=True)
class SplineStep:
    """A step of a path along a cubic spline. The fields are the arguments of `spline`."""

    points: tuple[complex, ...]
    start_direction: complex | None
    end_direction: complex | None

    def curve(self, start: complex, previous: Curve | None) -> Curve:
        """Return the spline from `start`, and check that it does not cross itself."""
        points = [start]
        for point in self.points:
            if point != points[-1]:
                points.append(point)
        if len(points) < 2:
            raise GeometryError(f"the spline at {format_point(start)} has no length")
        curve = Spline(tuple(points), self.start_direction, self.end_direction)
        if (crossing := self_crossing(curve)) is not None:
            raise GeometryError(f"a spline crosses itself near {format_point(crossing)}")
        return curve


Step: TypeAlias = Point | ArcStep | SplineStep


def arc(
    to: Point,
    *,
    center: Point | None = None,
    through: Point | None = None,
    radius: float | None = None,
    angle: float | None = None,
) -> ArcStep:
    """Make a step of a path along a circular arc that starts at the previous point.

    Give at most one of `center`, `through`, `radius` and `angle`. With none of them, the arc is
    tangent to the previous step.

    Args:
        to: The end point (x, y), in the model's unit.
        center: The centre (x, y), in the model's unit. The arc takes the shorter way around it, and
            a half circle goes anticlockwise.
        through: A point (x, y) on the arc, in the model's unit.
        radius: The radius, in the model's unit. The shorter arc is taken, which turns anticlockwise
            if the radius is positive.
        angle: The angle by which the arc turns, in degrees, anticlockwise if positive.

    Returns:
        A step for `polygon` or for any other path. An impossible arc is reported when the path is
        used.

    Raises:
        InputError: More than one option is given, or an argument has the wrong type.
        GeometryError: A point is not finite.
    """
    if sum(option is not None for option in (center, through, radius, angle)) > 1:
        raise InputError("an arc takes one of center, through, radius and angle")
    if not all(isinstance(size, Real | None) for size in (radius, angle)):
        raise InputError("the radius or the angle of an arc must be a number")
    return ArcStep(as_point(to), _optional_point(center), _optional_point(through), radius, angle)


def spline(
    points: Iterable[Point],
    *,
    start_direction: Point | None = None,
    end_direction: Point | None = None,
) -> SplineStep:
    """Make a step of a path along a cubic spline that starts at the previous point.

    Args:
        points: The points (x, y) through which the spline passes, in the model's unit. The spline
            ends at the last one.
        start_direction: The tangent at the start, as a dimensionless vector (x, y) in the direction
            of travel. By default the spline has no curvature at its start.
        end_direction: The tangent at the end, as a dimensionless vector (x, y) in the direction of
            travel. By default the spline has no curvature at its end.

    Returns:
        A step for `polygon` or for any other path.

    Raises:
        InputError: A point or a direction is not a pair of numbers.
        GeometryError: A point is not finite, or a direction is (0, 0).
    """
    if any(isinstance(direction, Real) for direction in (start_direction, end_direction)):
        raise InputError("the direction at the end of a spline is a vector, such as (0, 1)")
    directions = _optional_point(start_direction), _optional_point(end_direction)
    if 0 in directions:
        raise GeometryError("the direction at the end of a spline must not be (0, 0)")
    return SplineStep(tuple(map(as_point, points)), *directions)


def trace(steps: Iterable[Step]) -> list[Curve]:
    """Return the curves that the steps of a path draw. Repeated points are skipped."""
    curves: list[Curve] = []
    position: complex | None = None
    for step in steps:
        if isinstance(step, ArcStep | SplineStep):
            if position is None:
                raise InputError("a path starts with a point, not with an arc or a spline")
            curves.append(step.curve(position, curves[-1] if curves else None))
            position = curves[-1].end
        else:
            point = as_point(step)
            if position is not None and point != position:
                curves.append(Line(position, point))
            position = point
    return curves
