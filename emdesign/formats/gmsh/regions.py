"""Turning the surfaces and physical groups of a gmsh model into a section.

A mesh can be morphed only between designs whose curves come in the same order. So the order here
follows gmsh's tags and never the coordinates.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from emdesign.errors import GeometryError
from emdesign.formats.fitting import trimmed
from emdesign.formats.gmsh.entities import Entities
from emdesign.geometry.arrangement import arrange
from emdesign.geometry.curves import Curve, format_point
from emdesign.geometry.loops import area
from emdesign.geometry.noding import diagonal
from emdesign.geometry.section import Patch, Section
from emdesign.geometry.shapes import Outline

_RESOLUTION = 1e-7  # Points this close, as a fraction of the size, coincide, as they do in a model.


class Surface(NamedTuple):
    """A checked surface.

    Attributes:
        loops: The anticlockwise outer loop, and then the clockwise loop of each hole.
        is_outer_loop_first: Whether gmsh lists the outer loop before the holes.
    """

    loops: list[list[Curve]]
    is_outer_loop_first: bool


def check_surfaces(entities: Entities) -> dict[int, Surface]:
    """Return each surface as oriented loops, or raise a GeometryError if one is impossible."""
    return {
        tag: _surface([piece for c in curves for piece in entities.curves[c]], f"surface {tag}")
        for tag, curves in entities.surfaces.items()
    }


def region_names(entities: Entities) -> dict[str, list[int]]:
    """Return the surfaces of each name: those of the physical groups, or else of the CAD file."""
    members: dict[str, list[int]] = defaultdict(list)
    for number, group in entities.surface_groups.items():
        members[group.name or str(number)] += group.members
    if not members:
        for tag, names in entities.surface_names.items():
            for name in names:
                members[name].append(tag)
    return dict(members)


def build_section(
    entities: Entities,
    surfaces: Mapping[int, Surface],
    unit: str,
    source_name: str,
    expected_names: Collection[str] = (),
) -> Section:
    """Return the section of a gmsh model.

    Args:
        entities: The model.
        surfaces: The result of `check_surfaces`.
        unit: The unit of the model's coordinates.
        source_name: The name of the file or function, for messages.
        expected_names: The regions of the default design. Asking for one that this design lacks
            rejects the design, whereas an unknown name stops a study.
    """
    patches: dict[tuple[int, ...], Patch] = {}

    def patch_of(tags: Sequence[int]) -> Patch:
        key = tuple(sorted(set(tags)))
        return patches.setdefault(key, Patch(_UnionBorder([surfaces[tag] for tag in key])))

    names: Mapping[int, tuple[str, ...]]
    if groups := entities.surface_groups:
        numbered = {number: patch_of(group.members) for number, group in groups.items()}
        names = {number: (group.name,) if group.name else () for number, group in groups.items()}
    else:
        numbered, names = {tag: patch_of([tag]) for tag in surfaces}, entities.surface_names
    regions = _Regions({name: patch_of(tags) for name, tags in region_names(entities).items()})
    for name in expected_names:
        regions.setdefault(name, f"{source_name}: region {name!r} is empty in this design")
    paths = {
        key: [piece for tag in group.members for piece in entities.curves[tag]]
        for number, group in entities.curve_groups.items()
        for key in (str(number), group.name or str(number))
    }
    left_out = entities.ungrouped_count
    return Section(
        unit,
        source_name,
        numbered,
        regions,
        patch_of(list(surfaces)),
        names.__getitem__,
        paths,
        {"surface in no physical group": left_out} if left_out else {},
    )


class _Regions(dict[str, Patch | str]):
    """The regions by name. A string in place of a region is the reason to reject the design."""

    def __getitem__(self, name: str) -> Patch:
        if isinstance(region := super().__getitem__(name), str):
            raise GeometryError(region)
        return region


def _surface(curves: list[Curve], label: str) -> Surface:
    loops = _closed_loops(curves, label)
    areas = [area(loop) for loop in loops]
    tolerance = _RESOLUTION * diagonal(curves) if curves else 0.0
    if not loops or min(map(abs, areas)) <= tolerance**2:
        raise GeometryError(f"{label}, or a hole in it, has no area")
    outer = max(range(len(loops)), key=lambda index: abs(areas[index]))
    oriented = [
        loop if (signed_area > 0) == (index == outer) else [c.reverse() for c in reversed(loop)]
        for index, (loop, signed_area) in enumerate(zip(loops, areas, strict=True))
    ]
    oriented.insert(0, oriented.pop(outer))
    # gmsh does not check that loops are simple, or that holes lie inside their surface.
    rim, *holes = outlines = [Outline(loop) for loop in oriented]
    for piece in arrange(dict.fromkeys(outlines, label), tolerance):
        for inside in (piece.left, piece.right) if holes else ():
            if len(inside) > 2 or (inside and rim not in inside):
                raise GeometryError(
                    f"a hole in {label} overlaps another hole or lies outside the surface, "
                    f"near {format_point(piece.at(0.5))}"
                )
    if 2 * abs(areas[outer]) - sum(map(abs, areas)) <= _RESOLUTION * abs(areas[outer]):
        raise GeometryError(f"the holes in {label} leave it no area")
    return Surface(oriented, outer == 0)


def _closed_loops(curves: list[Curve], label: str) -> list[list[Curve]]:
    """Join curves of either direction into loops that pass through no vertex twice."""
    leaving: dict[complex, dict[int, Curve]] = defaultdict(dict)
    for index, curve in enumerate(curves):
        leaving[curve.end][index] = curve.reverse()
        leaving[curve.start][index] = curve
    loops = []
    for first in curves:
        trail: list[Curve] = []
        visited: dict[complex, int] = {}
        vertex = first.start
        while choices := leaving[vertex]:
            visited[vertex] = len(trail)
            trail.append(choices.pop(index := min(choices)))
            vertex = trail[-1].end
            leaving[vertex].pop(index, None)
            if (position := visited.get(vertex)) is not None:
                loops.append(trail[position:])
                del trail[position:]
                for curve in loops[-1]:
                    del visited[curve.start]
        if trail:
            raise GeometryError(f"the outline of {label} is open at {format_point(vertex)}")
    return loops


class _UnionBorder(Sequence[Curve]):
    """The curves that have a union of surfaces on their left. They are found on first use.

    The surfaces may overlap, or touch without sharing their curves.
    """

    def __init__(self, surfaces: list[Surface]) -> None:
        self._surfaces = surfaces

    def __len__(self) -> int:
        return len(self._curves)

    def __getitem__(self, index: Any) -> Any:
        return self._curves[index]

    def __iter__(self) -> Iterator[Curve]:
        return iter(self._curves)

    @cached_property
    def _curves(self) -> list[Curve]:
        curves = [curve for surface in self._surfaces for loop in surface.loops for curve in loop]
        if len(self._surfaces) == 1:
            return curves
        owners = {
            Outline(loop): index
            for index, surface in enumerate(self._surfaces)
            for loop in surface.loops
        }

        def is_covered(inside: set[Outline]) -> bool:
            return any(count % 2 for count in Counter(map(owners.get, inside)).values())

        border = []
        for piece in arrange(dict.fromkeys(owners, "a surface"), _RESOLUTION * diagonal(curves)):
            if (is_on_left := is_covered(piece.left)) != is_covered(piece.right):
                curve = trimmed(piece.curve, piece.t0, piece.t1, piece.start, piece.end)
                border.append(curve if is_on_left else curve.reverse())
        return border
