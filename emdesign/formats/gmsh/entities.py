"""The surfaces, curves and physical groups of gmsh's current model, as plain data."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from emdesign._types import Points, Reals
from emdesign.errors import GeometryError, InputError
from emdesign.formats.fitting import follow_in_fixed_pieces
from emdesign.formats.gmsh.cad_names import label_names
from emdesign.geometry.curves import Arc, Curve, Line, format_point
from emdesign.geometry.noding import MAX_CURVES, arc_through

# A curve is a line or an arc, and a surface is flat, if it deviates by less than this fraction of
# its size. That is the resolution of a model, and covers the nine digits of an IGES file.
_EXACT = 1e-7
# These are the parameter fractions at which a curve's shape is tested. A curve that gmsh calls a
# line may still have corners, so its type alone does not decide.
_FEW_SAMPLES = np.array([0, 0.13, 1 / 3, 0.5, 2 / 3, 0.89, 1])
_MANY_SAMPLES = np.linspace(0, 1, 121)

_NEEDS_SECTION = (
    "but a plane cross-section is needed; save one face or a section of the solid, in the xy plane"
)


class Group(NamedTuple):
    """A physical group, with its name (which may be empty) and the tags of its entities."""

    name: str
    members: tuple[int, ...]


class Entities(NamedTuple):
    """The plane geometry of a gmsh model. All keys are gmsh's tags.

    Attributes:
        curves: The pieces of each curve, in order. A curve of no length has none.
        surfaces: The curves around each surface, in gmsh's order.
        surface_names: The names that surfaces have in a CAD file.
        surface_groups: The physical surfaces.
        curve_groups: The physical curves.
        ungrouped_count: The number of surfaces that were left out as they are in no physical group.
    """

    curves: Mapping[int, list[Curve]]
    surfaces: Mapping[int, list[int]]
    surface_names: Mapping[int, tuple[str, ...]]
    surface_groups: Mapping[int, Group]
    curve_groups: Mapping[int, Group]
    ungrouped_count: int

    def vertices(self, surface: int) -> Points:
        """Return the ends of the curves around a surface."""
        curves = [pieces for tag in self.surfaces[surface] if (pieces := self.curves[tag])]
        return np.array([end for pieces in curves for end in (pieces[0].start, pieces[-1].end)])


def read_entities(model: Any, scale: float) -> Entities:
    """Read a synchronized gmsh model, and multiply its coordinates by `scale`.

    Raises:
        InputError: The model is a solid or a mesh, or does not lie in the xy plane.
        GeometryError: The model has no surface, or a coordinate that is not finite.
    """
    if model.getEntities(3):
        raise InputError(f"it holds a solid, {_NEEDS_SECTION}")
    if not (every_surface := [tag for _, tag in model.getEntities(2)]):
        raise GeometryError("it has no surfaces; make a plane surface from each closed outline")
    surface_groups, curve_groups = _groups(model, 2), _groups(model, 1)
    grouped = {tag for group in surface_groups.values() for tag in group.members}
    surfaces = {tag: _boundary(model, tag) for tag in sorted(grouped or every_surface)}
    owners = {curve: f"curve {curve}" for group in curve_groups.values() for curve in group.members}
    owners |= {curve: f"surface {tag}" for tag, curves in surfaces.items() for curve in curves}
    if len(owners) > MAX_CURVES:
        raise InputError(f"it has more than the limit of {MAX_CURVES:,} curves")
    sampler = _Sampler(model, scale)
    curves = {tag: sampler.curve(tag, owner) for tag, owner in owners.items()}
    for tag in surfaces:
        sampler.sample_interior(tag)
    sampler.check_plane()
    names = {tag: label_names(model.getEntityName(2, tag)) for tag in surfaces}
    ungrouped_count = len(every_surface) - len(surfaces)
    return Entities(curves, surfaces, names, surface_groups, curve_groups, ungrouped_count)


def _groups(model: Any, dimension: int) -> dict[int, Group]:
    return {
        tag: Group(
            model.getPhysicalName(dimension, tag),
            tuple(dict.fromkeys(model.getEntitiesForPhysicalGroup(dimension, tag).tolist())),
        )
        for _, tag in model.getPhysicalGroups(dimension)
    }


def _boundary(model: Any, surface: int) -> list[int]:
    """Return the curves around a surface. A seam, which is listed twice, is left out."""
    if model.getType(2, surface).startswith("Discrete"):
        raise InputError(f"surface {surface} is only a mesh; read a .msh file with read_msh")
    listed = Counter(abs(tag) for _, tag in model.getBoundary([(2, surface)], False, False))
    return [tag for tag, count in listed.items() if count % 2]


class _Sampler:
    """A reader of curves, which remembers the points that it has seen to check that all is flat."""

    def __init__(self, model: Any, scale: float) -> None:
        self._model, self._scale = model, scale
        self._vertices: dict[int, complex] = {}
        self._seen: list[tuple[str, Reals]] = []

    def curve(self, tag: int, owner: str) -> list[Curve]:
        """Return the pieces of a curve. `owner` names the curve or its surface in messages."""
        model = self._model
        (first,), (last,) = model.getParametrizationBounds(1, tag)

        def coordinates_at(fractions: Reals) -> Reals:
            parameters = first + (last - first) * fractions
            return np.asarray(model.getValue(1, tag, parameters).reshape(-1, 3) * self._scale)

        is_simple = model.getType(1, tag) in ("Line", "Circle")
        coordinates = coordinates_at(_FEW_SAMPLES if is_simple else _MANY_SAMPLES)
        if not np.isfinite(coordinates).all():
            raise GeometryError(f"{owner} has a point that is not finite")
        self._seen.append((owner, coordinates))
        points: list[complex] = _in_plane(coordinates).tolist()
        start, end = self._ends(tag, points[0], points[-1])
        if not (size := max(abs(point - points[0]) for point in points)):
            return []
        if (exact := _line_or_arc(start, end, points, _EXACT * size)) is not None:
            return [exact]
        if np.ptp(coordinates[:, 2]) > _EXACT * size:
            return []  # The check of the plane reports this curve.
        pieces = follow_in_fixed_pieces(lambda t: _in_plane(coordinates_at(t)), start, end)
        if not pieces:
            raise GeometryError(f"curve {tag} near {format_point(start)} cannot be followed")
        return pieces

    def sample_interior(self, surface: int) -> None:
        """Note a point inside a surface that may bulge out of the plane of its boundary."""
        if self._model.getType(2, surface) != "Plane":
            low, high = self._model.getParametrizationBounds(2, surface)
            point = self._model.getValue(2, surface, 0.6 * low + 0.4 * high)
            self._seen.append((f"surface {surface}", point.reshape(1, 3) * self._scale))

    def check_plane(self) -> None:
        """Raise an InputError unless all points lie in the xy plane, or in one parallel to it."""
        if not self._seen:
            raise InputError(f"it holds the closed surface of a solid, {_NEEDS_SECTION}")
        cloud = np.concatenate([points for _, points in self._seen])
        extent = np.ptp(cloud, axis=0)
        if extent[2] <= (tolerance := 10 * _EXACT * extent.max()):
            return
        owner, points = max(self._seen, key=lambda seen: abs(seen[1][:, 2]).max())
        z = points[abs(points[:, 2]).argmax(), 2]
        finding = f"{owner} does not lie in the xy plane: it reaches z = {z:.6g}"
        # An IGES file usually holds a solid as loose faces, which no rotation would make plane.
        normal = np.linalg.svd(cloud - cloud.mean(axis=0), full_matrices=False).Vh[-1]
        if np.ptp(cloud @ normal) > tolerance:
            raise InputError(f"{finding}. The geometry is three-dimensional, {_NEEDS_SECTION}")
        raise InputError(f"{finding}; rotate the drawing into that plane")

    def _ends(self, tag: int, first: complex, last: complex) -> tuple[complex, complex]:
        """Return the curve's vertices, which neighbouring curves share to the last digit."""
        vertices = [self._vertex(v) for v in self._model.getAdjacencies(1, tag)[1].tolist()]
        if not vertices:
            return first, first
        start, end = vertices[0], vertices[-1]
        is_reversed = abs(end - first) + abs(start - last) < abs(start - first) + abs(end - last)
        return (end, start) if is_reversed else (start, end)

    def _vertex(self, tag: int) -> complex:
        if tag not in self._vertices:
            x, y, _ = self._model.getValue(0, tag, []).tolist()
            self._vertices[tag] = complex(x, y) * self._scale
        return self._vertices[tag]


def _in_plane(coordinates: Reals) -> Points:
    return np.asarray(coordinates[:, 0] + 1j * coordinates[:, 1])


def _line_or_arc(
    start: complex, end: complex, points: list[complex], tolerance: float
) -> Curve | None:
    """Return the line, arc or circle from `start` to `end`, if the points lie on one."""
    count = len(points)
    curve: Curve
    try:
        if start == end:
            part = arc_through(points[0], points[count // 3], points[2 * count // 3])
            if not isinstance(part, Arc):
                return None
            curve = Arc(start, start, part.center, math.copysign(math.tau, part.sweep))
            sampled: Curve = curve._replace(start=points[0], end=points[0])
        else:
            # A CAD file's vertices may lie slightly off its curves, so the test uses the samples.
            curve, sampled = Line(start, end), Line(points[0], points[-1])
            if not _passes_through(sampled, points, tolerance):
                curve = arc_through(start, points[count // 2], end)
                sampled = arc_through(points[0], points[count // 2], points[-1])
            else:
                return curve
    except (GeometryError, ZeroDivisionError):  # Some of the points coincide.
        return None
    return curve if _passes_through(sampled, points, tolerance) else None


def _passes_through(curve: Curve, points: list[complex], tolerance: float) -> bool:
    return all(abs(curve.at(curve.nearest(point)) - point) <= tolerance for point in points[1:-1])
