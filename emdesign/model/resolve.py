"""Building a model's layout: the domain, the visible regions and the conditions on the edges."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emdesign.errors import GeometryError, InputError
from emdesign.geometry.arrangement import Piece
from emdesign.geometry.curves import Box, Line, enclosing, format_point
from emdesign.geometry.shapes import Shape, circle, rectangle
from emdesign.materials import library
from emdesign.model.conduction import ConductionModel
from emdesign.model.consistency import check_edges, check_electrodes, check_sources
from emdesign.model.input_notes import Note, input_notes, summarize
from emdesign.model.layout import OUTSIDE, Edge, Layout
from emdesign.model.magnetic import Model
from emdesign.model.overlay import SidedPiece, overlay
from emdesign.model.parts import Boundary, Mirror, Region
from emdesign.model.physics import CONDUCTION

# The default domain is a disc of this many times the device's radius, and a series represents the
# field outside it. The value is a heuristic choice: a larger disc needs more elements, and a
# smaller one needs more terms of the series.
_OPEN_DOMAIN_RADIUS = 4
# Points that are closer than about this fraction of the model's extent are merged. The value is a
# heuristic choice, far above rounding errors and far below any real gap.
_MERGE_TOLERANCE = 1e-7
# The air that fills the rotor is the second region, after the air that fills the domain.
_ROTOR_AIR = 1
# A device often solves a few geometries at several currents or rotor angles, so this many resolved
# geometries are kept. The number is a heuristic choice.
_KEPT_GEOMETRIES = 8
# An edge is compared with the rotor's circle at these fractions of its length.
_ROTOR_SAMPLES = np.linspace(0, 1, 17)

_Mirrors = tuple[Mirror | None, Mirror | None]


def build_layout(model: Model | ConductionModel) -> Layout:
    """Resolve a model into a checked layout, and mark the model's settings as used."""
    if (layout := model._own_layout()) is not None:
        return layout
    if not model._regions:
        raise InputError("the model has no regions; add one with model.add")
    coordinates = model.axisymmetric, model.unit, model.depth
    boundaries = tuple(model._boundaries)
    if isinstance(model, ConductionModel):
        if not boundaries:
            raise InputError("the model has no electrode; add them with model.add_electrode")
        regions = tuple(model._regions)
        drawn = _resolve(_Keyed(_geometry_key(model), model))
        check_electrodes(boundaries, drawn.vertices, drawn.edges)
        return Layout(
            *coordinates,
            regions,
            drawn.vertices,
            drawn.edges,
            boundaries,
            drawn.extent,
            model.max_elements,
            CONDUCTION,
            notes=input_notes(regions, model.unit),
        )

    drawn = _resolve(_Keyed(_geometry_key(model), model))
    regions = (*drawn.fillers, *model._regions)
    layout = Layout(
        *coordinates,
        regions,
        drawn.vertices,
        drawn.edges,
        boundaries,
        drawn.extent,
        model.max_elements,
        mirrors=model._mirrors,
        frequency=model.frequency,
        circuits=tuple(model._circuits.values()),
        applied_field=model._applied_field,
        rotor=model._rotor,
        notes=(
            *input_notes(model._regions, model.unit, model.frequency),
            *_patch_warnings(regions, drawn.under_patches),
            *model._replaced.mark_used(),
        ),
    )
    check_sources(layout)
    check_edges(layout)
    return layout


class _Geometry(NamedTuple):
    """The part of a layout that does not depend on materials, sources or the rotor's angle."""

    fillers: tuple[Region, ...]
    vertices: tuple[complex, ...]
    edges: tuple[Edge, ...]
    extent: float
    under_patches: list[tuple[int, int]]


@dataclass(frozen=True)
class _Keyed:
    """A model that a cache compares by a key."""

    key: Hashable
    model: Model | ConductionModel = field(compare=False)


def _geometry_key(model: Model | ConductionModel) -> Hashable:
    """Return everything on which `_resolve` depends, apart from the names in its errors."""
    regions = [
        (r.shape._key(), not r.winding, r.is_air, r.is_refinement_patch) for r in model._regions
    ]
    paths = [(boundary.condition, boundary.curves) for boundary in model._boundaries]
    shared = model.axisymmetric, tuple(regions), tuple(paths)
    if isinstance(model, ConductionModel):
        return shared
    radius = model._rotor and model._rotor.radius
    return shared, model.domain and model.domain._key(), model._mirrors, radius


@lru_cache(maxsize=_KEPT_GEOMETRIES)
def _resolve(keyed: _Keyed) -> _Geometry:
    """Return the visible edges of a model's regions, with their boundary conditions."""
    model = keyed.model
    box = enclosing([region.shape._box() for region in model._regions])
    extent = _diagonal(box)
    # Rounding to a power of two keeps the tolerance the same from one design to the next.
    tolerance = 2.0 ** math.floor(math.log2(_MERGE_TOLERANCE * extent))
    if isinstance(model, ConductionModel):
        axis: Mirror | None = "natural" if model.axisymmetric else None
        outer = _OuterBoundary(model._boundaries, "natural", (axis, None))
        clip = _clip_rectangle(outer.mirrors, box, tolerance)
        pieces = overlay(tuple(model._regions), clip, tolerance).pieces
        return _Geometry((), *_vertices_and_edges(pieces, outer, tolerance), extent, [])

    mirrors = ("fixed", model._mirrors[1]) if model.axisymmetric else model._mirrors
    default = "open" if model.domain is None else "fixed"
    outer = _OuterBoundary(model._boundaries, default, mirrors, model.axisymmetric)
    domain = model.domain or _open_domain(model, outer.mirrors, box)
    shapes = [domain] if model._rotor is None else [domain, circle((0, 0), model._rotor.radius)]
    air = library.built_in_material("air")
    fillers = tuple(Region("air", shape, air, is_filler=True) for shape in shapes)
    regions = (*fillers, *model._regions)
    clip = _clip_rectangle(outer.mirrors, enclosing([box, domain._box()]), tolerance)
    pieces, under_patches = overlay(regions, clip, tolerance)
    vertices, edges = _vertices_and_edges(pieces, outer, tolerance)
    if model._rotor is not None:
        edges = _mark_sliding(edges, regions, model._rotor.radius)
    extent = _device_extent(model._regions) or extent
    return _Geometry(fillers, vertices, edges, extent, under_patches)


def _patch_warnings(
    regions: Sequence[Region], under_patches: list[tuple[int, int]]
) -> tuple[str, ...]:
    """Return a warning if air that was added for its `mesh_size` has replaced a material."""
    remedy = (
        "to refine the mesh only, add the air before the other regions; "
        "to make a hole, cut it from the shape with -"
    )
    notes = []
    for patch, index in under_patches:
        if not (region := regions[index]).is_air:
            finding = (
                f"the air of region {regions[patch].name!r}, which has a mesh_size, "
                f"replaces part of {region.name!r}"
            )
            if region.winding is not None:
                finding += ", whose whole current now flows in the rest"
            notes.append(Note(finding, remedy))
    return summarize(notes) if notes else ()


def _diagonal(box: Box) -> float:
    return math.hypot(box[2] - box[0], box[3] - box[1])


def _device_extent(regions: Sequence[Region]) -> float:
    """Return the diagonal of the regions that are not air, or zero if there are none.

    Air is left out because a region of air that reaches far out would coarsen the whole mesh.
    """
    boxes = [region.shape._box() for region in regions if not region.is_air]
    return _diagonal(enclosing(boxes)) if boxes else 0.0


def _open_domain(model: Model, mirrors: _Mirrors, box: Box) -> Shape:
    """Return the default domain, a disc around the device that is centred on any mirror plane."""
    if model._rotor is not None:
        radius = model._rotor.radius
        box = enclosing([box, (-radius, -radius, radius, radius)])
    left, bottom, right, top = box
    x, y = 0 if mirrors[0] else (left + right) / 2, 0 if mirrors[1] else (bottom + top) / 2
    device_radius = math.hypot(max(right - x, x - left), max(top - y, y - bottom))
    return circle((x, y), _OPEN_DOMAIN_RADIUS * device_radius)


def _clip_rectangle(mirrors: _Mirrors, box: Box, tolerance: float) -> Shape | None:
    """Return a rectangle that clips the model at the axis or mirror planes, if it crosses any."""
    in_x, in_y = mirrors
    if not ((in_x and box[0] < -tolerance) or (in_y and box[1] < -tolerance)):
        return None
    far = 2 * max(map(abs, box))
    return rectangle(0 if in_x else -far, 0 if in_y else -far, far, far)


class _OuterBoundary:
    """The assignment of boundary conditions to the pieces of the domain's outer edge."""

    def __init__(
        self, boundaries: Sequence[Boundary], default: str, mirrors: _Mirrors, axis: bool = False
    ) -> None:
        self.boundaries, self.mirrors = boundaries, mirrors
        self._axis = axis
        latest_first = list(enumerate(boundaries))[::-1]
        self._along_paths = [(index, b) for index, b in latest_first if b.curves]
        self._default = next(
            ((b.condition, i) for i, b in latest_first if not b.curves), (default, -1)
        )
        self._path_points = [p for b in boundaries for c in b.curves for p in (c.start, c.end)]

    def condition(self, piece: Piece, tolerance: float) -> tuple[str, int]:
        """Return the condition on a piece, and the index of the boundary that set it, or -1."""
        mirror = None
        if isinstance(piece.curve, Line):
            if abs(piece.start.real) <= tolerance and abs(piece.end.real) <= tolerance:
                if self._axis:
                    return "fixed", -1
                mirror = self.mirrors[0]
            elif abs(piece.start.imag) <= tolerance and abs(piece.end.imag) <= tolerance:
                mirror = self.mirrors[1]
        for index, boundary in self._along_paths:
            if all(
                any(abs(c.at(c.nearest(p)) - p) <= 4 * tolerance for c in boundary.curves)
                for p in (piece.start, piece.at(0.5), piece.end)
            ):
                return boundary.condition, index
        return (mirror, -1) if mirror else self._default

    def split(self, piece: Piece, tolerance: float) -> list[Piece]:
        """Split a piece wherever the path of a boundary begins, bends or ends on it."""
        cuts = []
        for point in self._path_points:
            t = piece.curve.nearest(point)
            t += t < piece.t0  # The parameter of a piece of a circle may run past 1.
            if t < piece.t1 and abs(piece.curve.at(t) - point) <= 4 * tolerance:
                cuts.append((t, point))
        parts = []
        for t, point in sorted(cuts, key=lambda cut: cut[0]):
            if min(abs(point - piece.start), abs(point - piece.end)) > 8 * tolerance:
                parts.append(replace(piece, t1=t, end=point))
                piece = replace(piece, t0=t, start=point)
        return [*parts, piece]


def _vertices_and_edges(
    pieces: list[SidedPiece], outer: _OuterBoundary, tolerance: float
) -> tuple[tuple[complex, ...], tuple[Edge, ...]]:
    """Number the vertices, and turn the pieces into edges with their boundary conditions."""
    vertices: dict[complex, int] = {}
    edges = []
    for whole, left, right in pieces:
        is_outer = OUTSIDE in (left, right)
        for piece in outer.split(whole, tolerance) if is_outer else (whole,):
            start = vertices.setdefault(piece.start, len(vertices))
            end = vertices.setdefault(piece.end, len(vertices))
            condition = outer.condition(piece, tolerance) if is_outer else ("", -1)
            edges.append(Edge(piece.curve, piece.t0, piece.t1, start, end, left, right, *condition))
    for index, boundary in enumerate(outer.boundaries):
        if boundary.curves and not any(edge.boundary == index for edge in edges):
            what = f"electrode {boundary.name!r}" if boundary.name else "the boundary"
            where = format_point(boundary.curves[0].start)
            raise InputError(f"no edge of the domain lies along {what} from {where}")
    return tuple(vertices), tuple(edges)


def _mark_sliding(
    edges: tuple[Edge, ...], regions: tuple[Region, ...], radius: float
) -> tuple[Edge, ...]:
    """Mark the edges on the rotor's circle as sliding, and check that no region reaches it."""
    marked = tuple(
        edge._replace(condition="sliding") if {edge.left, edge.right} == {0, _ROTOR_AIR} else edge
        for edge in edges
    )
    for edge in marked:
        sides = [regions[index] for index in (edge.left, edge.right) if index != OUTSIDE]
        drawn = [region.name for region in sides if not region.is_filler]
        if drawn and _reaches_circle(edge, radius):
            raise GeometryError(
                f"region {drawn[0]!r} reaches the rotor's circle, which must run in undrawn air"
            )
    if not any(edge.condition == "sliding" for edge in marked):
        raise GeometryError(f"the rotor's circle of radius {radius:g} must run through undrawn air")
    return marked


def _reaches_circle(edge: Edge, radius: float) -> bool:
    """Return whether an edge touches or crosses a circle about the origin."""
    clearance = abs(abs(edge.at(0.5)) - radius) - 1e-6 * radius
    if isinstance(edge.curve, Line) and clearance > edge.length / 2:
        return False
    offsets = (abs(edge.at(_ROTOR_SAMPLES)) / radius - 1).tolist()
    return bool(min(offsets) < 1e-6 and max(offsets) > -1e-6)
