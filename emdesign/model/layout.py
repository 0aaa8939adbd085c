"""A model resolved into what can be seen of it: edges, with a region on either side.

Two layouts with the same `structure` differ only in where their edges lie, so the mesh of one can
be moved onto the other. That is the test on which the fast path rests.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from emdesign.errors import GeometryError, InputError
from emdesign.model import library
from emdesign.model.arrangement import Piece, arrange
from emdesign.model.curves import Box, Curve, Line, describe, enclosing
from emdesign.model.model import METRES, Condition, Model, Region
from emdesign.model.shapes import Outline, Shape, circle, rectangle

OUTSIDE = -1

# The default domain, in radii of the device. Cutting off a dipole's field there changes it near
# the device by about (1/reach)² in the plane and (1/reach)³ round an axis.
_PLANAR_REACH = 50
_AXISYMMETRIC_REACH = 20


class Edge(NamedTuple):
    """The part of a curve from t0 to t1. The integers index a layout's vertices and regions."""

    curve: Curve
    t0: float
    t1: float
    start: int
    end: int
    left: int
    right: int
    fixed: bool

    def at(self, fraction: Any) -> Any:
        return self.curve.at(self.t0 + (self.t1 - self.t0) * fraction)

    @property
    def length(self) -> float:
        """Exact for a line or an arc, and near enough for a spline."""
        return float(abs(self.curve.velocity((self.t0 + self.t1) / 2))) * (self.t1 - self.t0)

    def direction(self, fraction: Any) -> Any:
        velocity = self.curve.velocity(self.t0 + (self.t1 - self.t0) * fraction)
        return velocity / abs(velocity)


@dataclass(frozen=True, eq=False)
class Layout:
    """Lengths are in the model's unit. Region 0 is the air that fills the rest of the domain."""

    axisymmetric: bool
    unit: str
    depth: float
    mirrors: tuple[Condition | None, Condition | None]
    regions: tuple[Region, ...]
    vertices: tuple[complex, ...]
    edges: tuple[Edge, ...]
    extent: float
    """The diagonal of the device, without the air round it."""

    @property
    def metres(self) -> float:
        return METRES[self.unit]

    @cached_property
    def is_curved(self) -> bool:
        return not all(isinstance(edge.curve, Line) for edge in self.edges)

    @property
    def structure(self) -> tuple[object, ...]:
        permeable = [region.material.is_permeable for region in self.regions]
        return self.axisymmetric, permeable, [edge[3:] for edge in self.edges]


def lay_out(model: Model) -> Layout:
    """Resolve booleans, covering regions, the domain and its boundary conditions."""
    if not model.regions:
        raise InputError("the model has no regions; add one with model.add or model.add_coil")
    box = enclosing([region.shape._box() for region in model.regions])
    extent = math.hypot(box[2] - box[0], box[3] - box[1])
    # A power of two, so that the tolerance stays the same from one design to the next.
    tolerance = 2.0 ** math.floor(math.log2(1e-7 * extent))
    domain = model.domain or _open_space(model, box)
    regions = (Region("air", domain, library.material("air")), *model.regions)
    side = _modelled_side(model, enclosing([box, domain._box()]), tolerance)

    outlines: dict[Outline, str] = {}
    for region in model.regions:
        outlines.update(dict.fromkeys(region.shape._outlines(), f"region {region.name!r}"))
    for shape in filter(None, (domain, side)):
        outlines.update(dict.fromkeys(shape._outlines(), "the domain"))

    owners = _Owners(regions, side)
    vertices: dict[complex, int] = {}
    edges = []
    unused = set(range(len(model.boundaries)))
    for piece, left, right in _visible(arrange(outlines, tolerance), owners):
        start = vertices.setdefault(piece.start, len(vertices))
        end = vertices.setdefault(piece.end, len(vertices))
        fixed = OUTSIDE in (left, right) and _is_fixed(piece, model, tolerance, unused)
        edges.append(Edge(piece.curve, piece.t0, piece.t1, start, end, left, right, fixed))
    _check(model, regions, edges, unused)
    return Layout(
        model.axisymmetric,
        model.unit,
        model.depth,
        model.mirrors,
        regions,
        tuple(vertices),
        tuple(edges),
        extent,
    )


def _halved(model: Model) -> tuple[bool, bool]:
    """Whether only x ≥ 0, and whether only y ≥ 0, is modelled."""
    return model.axisymmetric or model.mirrors[0] is not None, model.mirrors[1] is not None


def _open_space(model: Model, box: Box) -> Shape:
    left, bottom, right, top = box
    in_x, in_y = _halved(model)
    x, y = 0 if in_x else (left + right) / 2, 0 if in_y else (bottom + top) / 2
    radius = math.hypot(max(right - x, x - left), max(top - y, y - bottom))
    return circle((x, y), radius * (_AXISYMMETRIC_REACH if model.axisymmetric else _PLANAR_REACH))


def _modelled_side(model: Model, box: Box, tolerance: float) -> Shape | None:
    """A rectangle that cuts off what lies past the axis or a mirror plane, if anything does."""
    in_x, in_y = _halved(model)
    if not ((in_x and box[0] < -tolerance) or (in_y and box[1] < -tolerance)):
        return None
    far = 2 * max(map(abs, box))
    return rectangle(0 if in_x else -far, 0 if in_y else -far, far, far)


class _Owners:
    """Decides which region holds a place, given the outlines that enclose it."""

    def __init__(self, regions: tuple[Region, ...], side: Shape | None) -> None:
        self._regions, self._side = regions, side
        self._known: dict[frozenset[Outline], int] = {}

    def of(self, inside: set[Outline], beside: Piece) -> int:
        key = frozenset(inside)
        if key not in self._known:
            self._known[key] = self._find(key, beside)
        return self._known[key]

    def _find(self, inside: frozenset[Outline], beside: Piece) -> int:
        for index in reversed(range(len(self._regions))):
            region = self._regions[index]
            if not region.shape._covers(inside):
                continue
            if self._side is not None and not self._side._covers(inside):
                if region.coil is not None:  # cutting it would crowd its turns into the rest
                    raise GeometryError(
                        f"coil {region.name!r} reaches past the axis or a mirror plane near "
                        f"{describe(beside.at(0.5))}; draw only the part that is modelled"
                    )
                return OUTSIDE
            if not self._regions[0].shape._covers(inside):
                raise GeometryError(
                    f"region {region.name!r} reaches outside the domain "
                    f"near {describe(beside.at(0.5))}"
                )
            return index
        return OUTSIDE


def _visible(pieces: list[Piece], owners: _Owners) -> list[tuple[Piece, int, int]]:
    """The pieces that part two regions, joined again where only a hidden outline had cut them."""
    sided = [
        (piece, owners.of(piece.left, piece), owners.of(piece.right, piece)) for piece in pieces
    ]
    sided = [(piece, left, right) for piece, left, right in sided if left != right]
    ends = Counter([end for piece, _, _ in sided for end in (piece.start, piece.end)])
    joined = sided[:1]
    for piece, left, right in sided[1:]:
        last = joined[-1][0]
        if piece.curve is last.curve and piece.start == last.end and ends[piece.start] == 2:
            last.t1, last.end = piece.t1, piece.end
        else:
            joined.append((piece, left, right))
    return joined


def _is_fixed(piece: Piece, model: Model, tolerance: float, unused: set[int]) -> bool:
    """The condition on a piece of the outer edge. Boundaries that apply leave `unused`."""
    probes = piece.start, piece.at(0.5), piece.end
    condition: Condition = "fixed"
    on_y_axis = max([abs(probe.real) for probe in probes]) <= tolerance
    if on_y_axis:
        condition = model.mirrors[0] or condition
    elif max([abs(probe.imag) for probe in probes]) <= tolerance:
        condition = model.mirrors[1] or condition
    for index, boundary in enumerate(model.boundaries):
        if all(
            any(abs(curve.at(curve.nearest(p)) - p) <= 4 * tolerance for curve in boundary.curves)
            for p in probes
        ):
            condition = boundary.condition
            unused.discard(index)
    return condition == "fixed" or (model.axisymmetric and on_y_axis)


def _check(model: Model, regions: tuple[Region, ...], edges: list[Edge], unused: set[int]) -> None:
    visible = {edge.left for edge in edges} | {edge.right for edge in edges}
    for index, region in enumerate(regions[1:], start=1):
        if index not in visible:
            raise GeometryError(
                f"region {region.name!r} has no area: it is empty, covered by later regions, "
                "or past the axis or a mirror plane"
            )
    if unused:
        curves = model.boundaries[min(unused)].curves
        where = f" from {describe(curves[0].start)}" if curves else ""
        raise InputError(f"no edge of the domain lies wholly along the boundary{where}")
    if not any(edge.fixed for edge in edges):
        raise InputError("every edge of the domain is natural; at least one must be fixed")
