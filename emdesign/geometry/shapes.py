"""Plane shapes: closed outlines, and boolean combinations of them."""

from __future__ import annotations

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Literal

from emdesign.errors import GeometryError, InputError
from emdesign.geometry.curves import Arc, Box, Curve, Isometry, Line, enclosing, format_point
from emdesign.geometry.paths import Point, Step, as_point, trace


class Shape(ABC):
    """A part of the plane, as `rectangle`, `circle` and `polygon` return it.

    `a | b` is the union of two shapes, `a & b` their intersection and `a - b` their difference. A
    shape is immutable, so every operation returns a new shape.
    """

    def __or__(self, other: Shape) -> Shape:
        return self._combine("|", other)

    def __add__(self, other: Shape) -> Shape:
        raise InputError("shapes are united with |, as in a | b")

    def __and__(self, other: Shape) -> Shape:
        return self._combine("&", other)

    def __sub__(self, other: Shape) -> Shape:
        return self._combine("-", other)

    def translate(self, dx: float, dy: float) -> Shape:
        """Move the shape.

        Args:
            dx: The displacement along x or r, in the model's unit.
            dy: The displacement along y or z, in the model's unit.

        Returns:
            The moved copy.

        Raises:
            InputError: A displacement is not a number.
            GeometryError: A displacement is not finite.
        """
        return self._transform(Isometry(shift=as_point((dx, dy))))

    def rotate(self, angle: float, about: Point = (0, 0)) -> Shape:
        """Rotate the shape about a point.

        Args:
            angle: The angle in degrees, anticlockwise.
            about: The centre of rotation (x, y), in the model's unit.

        Returns:
            The rotated copy.

        Raises:
            InputError: The angle is not a number, or the centre is not a pair of numbers.
            GeometryError: The angle or the centre is not finite.
        """
        if not isinstance(angle, Real):
            raise InputError(f"rotate takes an angle in degrees and then a point, not {angle!r}")
        if not math.isfinite(angle):
            raise GeometryError(f"a shape cannot be rotated by {angle} degrees")
        rotation, pivot = cmath.rect(1, math.radians(angle)), as_point(about)
        return self._transform(Isometry(rotation, pivot - rotation * pivot))

    def mirror(self, *, x: float | None = None, y: float | None = None) -> Shape:
        """Reflect the shape in a vertical or a horizontal line.

        Args:
            x: The position of a vertical line, in the model's unit.
            y: The position of a horizontal line, in the model's unit.

        Returns:
            The mirror image alone. `shape | shape.mirror(x=0)` gives both halves.

        Raises:
            InputError: Both lines or neither are given, or the position is not a number.
            GeometryError: The position is not finite.
        """
        if isinstance(x, bool) or isinstance(y, bool):
            raise InputError("mirror takes the place of the line, as in shape.mirror(x=0)")
        if x is not None and y is None:
            return self._transform(Isometry(-1, 2 * as_point((x, 0)), flip=True))
        if y is not None and x is None:
            return self._transform(Isometry(1, 2 * as_point((0, y)), flip=True))
        raise InputError("mirror takes either x or y, as in shape.mirror(x=0)")

    def _combine(self, operator: Literal["|", "&", "-"], other: Shape) -> Shape:
        if not isinstance(other, Shape):
            raise InputError(f"a shape combines with another shape, not with {other!r}")
        # The combination stays flat, so that cutting many slots does not exceed Python's stack.
        if isinstance(self, Combination) and self.operator == operator:
            return Combination(operator, (*self.parts, other))
        return Combination(operator, (self, other))

    def _inner_point(self) -> complex:
        """Return a point inside the shape, or on its outline if a grid search finds none."""
        left, bottom, right, top = self._box()
        outlines = list(self._outlines())
        for cells in (1, 3, 9, 27, 81):
            for i, j in product(range(cells), repeat=2):
                # The uneven offsets keep the points off the outlines of regular shapes.
                x, y = (i + 0.4142) / cells, (j + 0.4567) / cells
                point = complex(left + x * (right - left), bottom + y * (top - bottom))
                if self._covers([outline for outline in outlines if outline.encloses(point)]):
                    return point
        return outlines[0].curves[0].start

    @abstractmethod
    def _outlines(self) -> Iterator[Outline]:
        """Yield the outlines from which the shape is made."""

    @abstractmethod
    def _covers(self, inside: Collection[Outline]) -> bool:
        """Return whether the shape contains the points that lie inside exactly these outlines."""

    @abstractmethod
    def _box(self) -> Box:
        """Return a bounding box of the shape, which need not be the smallest."""

    @abstractmethod
    def _key(self) -> Hashable:
        """Return a value that is equal for shapes which are built alike from equal curves."""

    @abstractmethod
    def _transform(self, motion: Isometry) -> Shape:
        """Return the image of the shape under an isometry."""


class Outline(Shape):
    """The inside of one closed chain of curves, which is stored anticlockwise."""

    def __init__(self, curves: list[Curve]) -> None:
        if sum(curve.swept_area() for curve in curves) < 0:
            curves = [curve.reverse() for curve in reversed(curves)]
        self.curves = tuple(curves)
        self.boxes = [curve.box() for curve in curves]
        self.box = enclosing(self.boxes)

    def encloses(self, point: complex) -> bool:
        """Return whether a point lies inside the outline, by its winding number."""
        left, bottom, right, top = self.box
        if not (left < point.real < right and bottom < point.imag < top):
            return False
        return sum([curve.angle_from(point) for curve in self.curves]) > math.pi

    def _outlines(self) -> Iterator[Outline]:
        yield self

    def _covers(self, inside: Collection[Outline]) -> bool:
        return self in inside

    def _box(self) -> Box:
        return self.box

    def _key(self) -> Hashable:
        return self.curves

    def _transform(self, motion: Isometry) -> Shape:
        return Outline([curve.transform(motion) for curve in self.curves])


@dataclass(frozen=True, eq=False)
class Combination(Shape):
    """The union or the intersection of shapes, or the first shape minus all the others."""

    operator: Literal["|", "&", "-"]
    parts: tuple[Shape, ...]

    def _outlines(self) -> Iterator[Outline]:
        for part in self.parts:
            yield from part._outlines()

    def _covers(self, inside: Collection[Outline]) -> bool:
        # A part covers a point only if one of its outlines encloses the point.
        near = {index for outline in inside for index in self._parts_by_outline.get(outline, ())}
        covered = {index for index in near if self.parts[index]._covers(inside)}
        if self.operator == "-":
            return covered == {0}
        return bool(covered) if self.operator == "|" else len(covered) == len(self.parts)

    @cached_property
    def _parts_by_outline(self) -> dict[Outline, list[int]]:
        return shapes_by_outline(self.parts)

    def _key(self) -> Hashable:
        return self.operator, *[part._key() for part in self.parts]

    def _box(self) -> Box:
        if self.operator == "-":
            return self.parts[0]._box()
        boxes = [part._box() for part in self.parts]
        if self.operator == "|":
            return enclosing(boxes)
        left, bottom, right, top = zip(*boxes, strict=True)
        box = max(left), max(bottom), min(right), min(top)
        return box if box[0] < box[2] and box[1] < box[3] else boxes[0]

    def _transform(self, motion: Isometry) -> Shape:
        return Combination(self.operator, tuple(part._transform(motion) for part in self.parts))


def shapes_by_outline(shapes: Iterable[Shape]) -> dict[Outline, list[int]]:
    """Return, for each outline, the indices of the shapes that are made from it."""
    indices: dict[Outline, list[int]] = {}
    for index, shape in enumerate(shapes):
        for outline in shape._outlines():
            indices.setdefault(outline, []).append(index)
    return indices


def polygon(steps: Iterable[Step]) -> Shape:
    """Make the shape inside a path, which is closed with a straight line if it is open.

    Args:
        steps: Points (x, y) in the model's unit, with `arc` and `spline` steps among them. The path
            may run clockwise or anticlockwise.

    Returns:
        The shape. If its outline crosses itself, that is reported when the model is solved or
        plotted.

    Raises:
        InputError: A point is not a pair of numbers, or the path starts with a curved step.
        GeometryError: The path has fewer than three different points and no curve, a point is not
            finite, or an arc or a spline is impossible.
    """
    curves = trace(steps)
    if curves and curves[-1].end != curves[0].start:
        curves.append(Line(curves[-1].end, curves[0].start))
    if len(curves) < 3 and all(isinstance(curve, Line) for curve in curves):
        raise GeometryError("a polygon needs at least three different points")
    return Outline(curves)


def rectangle(x0: float, y0: float, x1: float, y1: float) -> Shape:
    """Make a rectangle whose sides are parallel to the axes.

    Args:
        x0: The position of the left side, in the model's unit.
        y0: The position of the bottom, in the model's unit.
        x1: The position of the right side, in the model's unit.
        y1: The position of the top, in the model's unit.

    Returns:
        The shape.

    Raises:
        InputError: A coordinate is not a number.
        GeometryError: A coordinate is not finite, or the width or the height is not above zero.
    """
    a, c = as_point((x0, y0)), as_point((x1, y1))
    if not (a.real < c.real and a.imag < c.imag):
        raise GeometryError(
            f"the rectangle from {format_point(a)} to {format_point(c)} is impossible: "
            "its second corner must lie to the right of its first, and above it"
        )
    b, d = complex(c.real, a.imag), complex(a.real, c.imag)
    return Outline([Line(a, b), Line(b, c), Line(c, d), Line(d, a)])


def circle(center: Point, radius: float) -> Shape:
    """Make a disc.

    Args:
        center: The centre (x, y), in the model's unit.
        radius: The radius, in the model's unit.

    Returns:
        The shape.

    Raises:
        InputError: The centre is not a pair of numbers, or the radius is not a number.
        GeometryError: The centre or the radius is not finite, or the radius is not above zero.
    """
    middle = as_point(center)
    if not isinstance(radius, Real):
        raise InputError(f"a circle takes a centre and then a radius, not {radius!r}")
    if not 0 < radius < math.inf:
        raise GeometryError(f"a circle's radius must be above zero, not {radius:g}")
    return Outline([Arc(middle + radius, middle + radius, middle, math.tau)])
