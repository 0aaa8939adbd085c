"""A cross-section from a drawing or a mesh, whose regions are shapes like any other."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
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
from emdesign.geometry.loops import area, chains, joined, simple_loops
from emdesign.geometry.paths import ArcStep, SplineStep, Step, as_point
from emdesign.geometry.shapes import Outline, Shape


class DrawnOutline(Outline):
    """An outline from a file. It keeps its unit, so that a model in another one can warn."""

    def __init__(self, curves: list[Curve], unit: str, file: str) -> None:
        super().__init__(curves)
        self.unit, self.file = unit, file

    def _transform(self, motion: Isometry) -> DrawnOutline:
        moved = [curve.transform(motion) for curve in self.curves]
        return DrawnOutline(moved, self.unit, self.file)


@dataclass(frozen=True, eq=False)
class Enclosure(Shape):
    """What lies within an odd number of outlines, none of which crosses another."""

    outlines: tuple[Outline, ...]

    def _outlines(self) -> Iterator[Outline]:
        return iter(self.outlines)

    def _covers(self, inside: Container[Outline]) -> bool:
        return sum([outline in inside for outline in self.outlines]) % 2 == 1

    def _box(self) -> Box:
        return enclosing([outline.box for outline in self.outlines])

    def _transform(self, motion: Isometry) -> Shape:
        return Enclosure(tuple(cast(Outline, each._transform(motion)) for each in self.outlines))


@dataclass(frozen=True, eq=False)
class Patch:
    """A part of the plane, by the curves that have it on their left."""

    border: Sequence[Curve]

    @cached_property
    def area(self) -> float:
        return area(self.border)

    @cached_property
    def shape(self) -> Enclosure:
        return Enclosure(tuple(Outline(joined(loop)) for loop in simple_loops(self.border)))

    def contains(self, point: complex) -> bool:
        return sum(outline.encloses(point) for outline in self.shape.outlines) % 2 == 1

    @cached_property
    def rings(self) -> list[Points]:
        """Closed polygons, anticlockwise round the patch and clockwise round its holes."""
        return [
            np.concatenate([*(polyline(curve, 0, 1, 2)[:-1] for curve in loop), [loop[0].start]])
            for loop in simple_loops(self.border)
        ]

    @cached_property
    def heart(self) -> tuple[complex, float]:
        """A point far from the border, and how far."""
        starts = np.concatenate([ring[:-1] for ring in self.rings])
        sides = np.concatenate([np.diff(ring) for ring in self.rings])
        candidates = []
        for fraction in sorted(
            (np.arange(15) + 0.5001) / 15, key=lambda fraction: abs(fraction - 0.5)
        ):
            rise = starts.imag.min() + fraction * np.ptp(starts.imag) - starts.imag
            cut = (rise > 0) != (rise > sides.imag)
            crossings = np.sort(starts[cut] + sides[cut] * rise[cut] / sides.imag[cut])
            spans = crossings[: len(crossings) // 2 * 2].reshape(-1, 2)
            candidates += list(spans[np.argsort(-abs(np.diff(spans)[:, 0]))[:3]].mean(axis=1))
        along = (np.array(candidates)[:, None] - starts) / sides
        clearance = abs((along.real.clip(0, 1) - along) * sides).min(axis=1)
        best = (clearance > 0.95 * clearance.max()).argmax()
        return complex(candidates[best]), float(clearance[best])


class Part(NamedTuple):
    """A numbered region. Its area and the point inside it are in the section's unit."""

    number: int
    names: tuple[str, ...]
    area: float
    point: tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Section:
    """The regions of a drawing or a mesh, as `read_dxf` and `read_msh` give them.

    `section["rotor"]` is the shape of a layer or a physical group, and `section[3]` that of a
    region by its number.

    Attributes:
        unit: That of all its lengths. Give the model the same.
        skipped: How many things of each kind the file holds that were not read.
        open_ends: The points at which a curve ends without meeting another.
    """

    unit: str
    _file: str
    _numbered: Mapping[int, Patch]
    _named: Mapping[str, Patch | str]
    """A text says why the name gives no region."""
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
        return self._shape(self._patch(key))

    def __iter__(self) -> Iterator[str]:
        """The names that give a region."""
        return (name for name, patch in self._named.items() if isinstance(patch, Patch))

    def at(self, x: float, y: float) -> Shape:
        """The region that holds this point."""
        point = as_point((x, y))
        if point not in self._shape_at_point:
            self._shape_at_point[point] = self._shape(self._patch_containing(point))
        return self._shape_at_point[point]

    def area(self, key: str | int) -> float:
        """Of a region, by name or number, in the square of the section's unit."""
        return self._patch(key).area

    @property
    def whole(self) -> Shape:
        """All the regions together, to serve as a model's domain."""
        return self._shape(self._whole)

    @cached_property
    def regions(self) -> tuple[Part, ...]:
        points = [patch.heart[0] for patch in self._numbered.values()]
        return tuple(
            Part(number, self._names_of(number), patch.area, (point.real, point.imag))
            for (number, patch), point in zip(self._numbered.items(), points, strict=True)
        )

    def paths(self, key: str | int) -> list[list[Step]]:
        """The curves of a layer or a physical curve, as paths for boundaries and electrodes.

        There is one for each unbroken run, from its end that is nearer the origin.
        """
        name = resolve_name(str(key), self._lines, f"curve of {self._file}")
        return [list(path) for path in self._paths[name]]

    @cached_property
    def _paths(self) -> dict[str, list[list[Step]]]:
        return {
            name: [_steps(joined(chain)) for chain in chains(curves)]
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
    steps: list[Step] = [(chain[0].start.real, chain[0].start.imag)]
    for curve in chain:
        if isinstance(curve, Line):
            steps.append((curve.end.real, curve.end.imag))
        elif isinstance(curve, Arc):  # in halves, since a step cannot be a whole circle
            half = math.degrees(curve.sweep / 2)
            steps += [ArcStep(end, None, None, None, half) for end in (curve.at(0.5), curve.end)]
        else:
            steps.append(SplineStep(curve.points[1:], curve.start_direction, curve.end_direction))
    return steps
