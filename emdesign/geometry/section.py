"""A cross-section that was read from a file, whose regions can be used as shapes."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import NamedTuple, cast

import numpy as np

from emdesign._types import Points
from emdesign.errors import InputError, resolve_name
from emdesign.geometry.curves import (
    Arc,
    Box,
    Curve,
    Isometry,
    Line,
    enclosing,
    format_point,
    polyline,
)
from emdesign.geometry.loops import area, chains, merge_collinear, simple_loops
from emdesign.geometry.paths import ArcStep, SplineStep, Step, as_point
from emdesign.geometry.shapes import Outline, Shape

# A point for a region's label is sought on horizontal scan lines, at the midpoints of the longest
# spans that lie inside the region. The first candidate with nearly the largest clearance is taken,
# which favours the middle line. These heuristic choices affect only where the point lies.
_SCAN_LINES = 15
_SPANS_PER_LINE = 3
_GOOD_CLEARANCE = 0.95


class DrawnOutline(Outline):
    """An outline from a file. It keeps its unit, so that a model in another unit can warn."""

    def __init__(self, curves: list[Curve], unit: str, file: str) -> None:
        super().__init__(curves)
        self.unit, self.file = unit, file

    def _transform(self, motion: Isometry) -> DrawnOutline:
        moved = [curve.transform(motion) for curve in self.curves]
        return DrawnOutline(moved, self.unit, self.file)


@dataclass(frozen=True, eq=False)
class Enclosure(Shape):
    """The points that lie inside an odd number of outlines, none of which crosses another."""

    outlines: tuple[Outline, ...]

    def _outlines(self) -> Iterator[Outline]:
        return iter(self.outlines)

    def _covers(self, inside: Collection[Outline]) -> bool:
        return len(self._outline_set.intersection(inside)) % 2 == 1

    @cached_property
    def _outline_set(self) -> frozenset[Outline]:
        return frozenset(self.outlines)

    def _key(self) -> Hashable:
        return "odd", *[outline.curves for outline in self.outlines]

    def _box(self) -> Box:
        return enclosing([outline.box for outline in self.outlines])

    def _transform(self, motion: Isometry) -> Shape:
        return Enclosure(tuple(cast(Outline, each._transform(motion)) for each in self.outlines))


@dataclass(frozen=True, eq=False)
class Patch:
    """A part of the plane, given by the directed curves that have the part on their left."""

    border: Sequence[Curve]

    @cached_property
    def area(self) -> float:
        """The area, without that of the holes."""
        return area(self.border)

    @cached_property
    def shape(self) -> Enclosure:
        """The patch as a shape, with collinear lines and concentric arcs merged."""
        return Enclosure(
            tuple(Outline(merge_collinear(loop)) for loop in simple_loops(self.border))
        )

    def contains(self, point: complex) -> bool:
        """Return whether a point lies inside the patch."""
        return sum(outline.encloses(point) for outline in self.shape.outlines) % 2 == 1

    @cached_property
    def rings(self) -> list[Points]:
        """Closed polygons, anticlockwise around the patch and clockwise around its holes."""
        return [
            np.concatenate([*(polyline(curve, 0, 1, 2)[:-1] for curve in loop), [loop[0].start]])
            for loop in simple_loops(self.border)
        ]

    @cached_property
    def interior_point(self) -> tuple[complex, float]:
        """An interior point that is far from the border, and its distance from the border."""
        starts = np.concatenate([ring[:-1] for ring in self.rings])
        sides = np.concatenate([np.diff(ring) for ring in self.rings])
        candidates = []
        # The small offset keeps the scan lines off the vertices of regular drawings.
        heights = (np.arange(_SCAN_LINES) + 0.5001) / _SCAN_LINES
        for fraction in sorted(heights, key=lambda height: abs(height - 0.5)):
            rise = starts.imag.min() + fraction * np.ptp(starts.imag) - starts.imag
            cut = (rise > 0) != (rise > sides.imag)
            crossings = np.sort(starts[cut] + sides[cut] * rise[cut] / sides.imag[cut])
            spans = crossings[: len(crossings) // 2 * 2].reshape(-1, 2)
            longest = np.argsort(-abs(np.diff(spans)[:, 0]))[:_SPANS_PER_LINE]
            candidates += list(spans[longest].mean(axis=1))
        along = (np.array(candidates)[:, None] - starts) / sides
        clearance = abs((along.real.clip(0, 1) - along) * sides).min(axis=1)
        best = (clearance > _GOOD_CLEARANCE * clearance.max()).argmax()
        return complex(candidates[best]), float(clearance[best])


class Part(NamedTuple):
    """A numbered region of a `Section`.

    Attributes:
        number: The number by which `section[number]` gives the region's shape.
        names: The layers or physical groups to which the region belongs.
        area: The area, in the square of the section's unit.
        point: A point (x, y) well inside the region, in the section's unit.
    """

    number: int
    names: tuple[str, ...]
    area: float
    point: tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Section:
    """The regions of a drawing or a mesh, as `read_dxf`, `read_msh` and `read_gmsh` return them.

    `section["rotor"]` is the shape of a layer or a physical group, and `section[3]` is the shape of
    the region with that number. Iterating over a section gives the names that have a region.

    Attributes:
        unit: The unit of all the section's lengths. Give the model the same unit.
        skipped: The number of entities of each kind that the file holds but that were not read.
        open_ends: The points (x, y) at which a curve ends without meeting another curve.
    """

    unit: str
    _file: str
    _numbered: Mapping[int, Patch]
    _named: Mapping[str, Patch | str]
    """The patch of each name, or a message that says why the name has no region."""
    _whole: Patch
    _names_of: Callable[[int], tuple[str, ...]]
    _lines: Mapping[str, Sequence[Curve]]
    skipped: Mapping[str, int] = field(default_factory=dict)
    open_ends: tuple[tuple[float, float], ...] = ()
    _shape_at_point: dict[complex, Shape] = field(default_factory=dict)
    _shape_of_patch: dict[Patch, Shape] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Section of {self._file}: {len(self._numbered)} regions, in {self.unit}>"

    def __getitem__(self, key: str | int) -> Shape:
        """Return the shape of a region.

        Args:
            key: The name of a layer or a physical group, or the number of a region.

        Returns:
            The shape, in the section's unit.

        Raises:
            InputError: The key is unknown, or its layer encloses no region.
        """
        return self._shape(self._patch(key))

    def __iter__(self) -> Iterator[str]:
        """Iterate over the names that have a region."""
        return (name for name, patch in self._named.items() if isinstance(patch, Patch))

    def at(self, x: float, y: float) -> Shape:
        """Return the shape of the region that contains a point.

        Args:
            x: The first coordinate, in the section's unit.
            y: The second coordinate, in the section's unit.

        Returns:
            The shape, in the section's unit.

        Raises:
            InputError: The point lies on a curve, or inside no closed region.
            GeometryError: The point is not finite.
        """
        point = as_point((x, y))
        if point not in self._shape_at_point:
            self._shape_at_point[point] = self._shape(self._patch_containing(point))
        return self._shape_at_point[point]

    def area(self, key: str | int) -> float:
        """Return the area of a region.

        Args:
            key: The name of a layer or a physical group, or the number of a region.

        Returns:
            The area, in the square of the section's unit.

        Raises:
            InputError: The key is unknown, or its layer encloses no region.
        """
        return self._patch(key).area

    @property
    def whole(self) -> Shape:
        """The union of all the regions, which can serve as a model's domain."""
        return self._shape(self._whole)

    @cached_property
    def regions(self) -> tuple[Part, ...]:
        """The numbered regions, each with its names, its area and a point inside it."""
        points = [patch.interior_point[0] for patch in self._numbered.values()]
        return tuple(
            Part(number, self._names_of(number), patch.area, (point.real, point.imag))
            for (number, patch), point in zip(self._numbered.items(), points, strict=True)
        )

    def paths(self, key: str | int) -> list[list[Step]]:
        """Return the curves of a layer or a physical curve, as paths for boundaries and electrodes.

        Args:
            key: The name of the layer, or the name or number of the physical curve.

        Returns:
            One path for each unbroken chain of curves, in the section's unit. A path starts at the
            end that is nearer the origin.

        Raises:
            InputError: No layer or physical curve has this name.
        """
        name = resolve_name(str(key), self._lines, f"curve of {self._file}")
        return [list(path) for path in self._paths[name]]

    @cached_property
    def _paths(self) -> dict[str, list[list[Step]]]:
        return {
            name: [_steps(merge_collinear(chain)) for chain in chains(curves)]
            for name, curves in self._lines.items()
        }

    def _shape(self, patch: Patch) -> Shape:
        if patch not in self._shape_of_patch:
            loops = (list(outline.curves) for outline in patch.shape.outlines)
            outlines = tuple(DrawnOutline(loop, self.unit, self._file) for loop in loops)
            self._shape_of_patch[patch] = Enclosure(outlines)
        return self._shape_of_patch[patch]

    def _patch(self, key: str | int) -> Patch:
        if isinstance(key, Integral):
            if key not in self._numbered:
                numbers = ", ".join(map(str, self._numbered))
                is_gapless = max(self._numbered) == len(self._numbered)
                known = f"1 to {len(self._numbered)}" if is_gapless else numbers
                raise InputError(f"{self._file} has no region {key}; its numbers are {known}")
            return self._numbered[int(key)]
        if not isinstance(key, str):
            raise InputError(
                f"a region has a name or a number, not {key!r}; for a point use at(x, y)"
            )
        patch = self._named[resolve_name(key, self._named, f"region of {self._file}")]
        if isinstance(patch, str):
            raise InputError(f"{self._file}: {patch}")
        return patch

    def _patch_containing(self, point: complex) -> Patch:
        where = f"the point {format_point(point)}"
        for patch in sorted(self._numbered.values(), key=lambda patch: patch.area):
            left, bottom, right, top = patch.shape._box()
            if left <= point.real <= right and bottom <= point.imag <= top:
                gap = min(abs(curve.at(curve.nearest(point)) - point) for curve in patch.border)
                if gap < 1e-9 * (right - left):
                    raise InputError(f"{where} is on a line of {self._file}, not within a region")
                if patch.contains(point):
                    return patch
        hint = ""
        if self.open_ends:
            end = min(map(as_point, self.open_ends), key=lambda end: abs(end - point))
            hint = f"; the nearest open end is at {format_point(end)}"
        raise InputError(f"no closed region of {self._file} holds {where}{hint}")


def _steps(chain: Sequence[Curve]) -> list[Step]:
    """Convert a chain of curves to the steps of a path."""
    steps: list[Step] = [(chain[0].start.real, chain[0].start.imag)]
    for curve in chain:
        if isinstance(curve, Line):
            steps.append((curve.end.real, curve.end.imag))
        elif isinstance(curve, Arc):
            # An arc is halved, because one step cannot be a whole circle.
            half = math.degrees(curve.sweep / 2)
            steps += [ArcStep(end, None, None, None, half) for end in (curve.at(0.5), curve.end)]
        else:
            steps.append(SplineStep(curve.points[1:], curve.start_direction, curve.end_direction))
    return steps
