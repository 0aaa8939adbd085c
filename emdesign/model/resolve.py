"""From a model to its layout: the domain, the regions in it, and the conditions on its edges."""

import math
from collections.abc import Sequence

from emdesign.errors import GeometryError, InputError, resolve_name
from emdesign.model import library
from emdesign.model.arrangement import Piece
from emdesign.model.conduction import ConductionModel
from emdesign.model.curves import Arc, Box, Line, describe, enclosing
from emdesign.model.layout import OUTSIDE, Edge, Layout
from emdesign.model.model import Model
from emdesign.model.overlay import overlay
from emdesign.model.parts import Boundary, Mirror, Region
from emdesign.model.shapes import Shape, circle, rectangle

_REACH = 4  # of the default domain, in radii of the device; a series takes over from there
_ROTOR_AIR = 1

_Mirrors = tuple[Mirror | None, Mirror | None]


def lay_out(model: Model | ConductionModel) -> Layout:
    if not model._regions:
        raise InputError("the model has no regions; add one with model.add")
    box = enclosing([region.shape._box() for region in model._regions])
    extent = math.hypot(box[2] - box[0], box[3] - box[1])
    # A power of two, so that the tolerance stays the same from one design to the next.
    tolerance = 2.0 ** math.floor(math.log2(1e-7 * extent))
    frame = model.axisymmetric, model.unit, model.depth
    boundaries = tuple(model._boundaries)
    if isinstance(model, ConductionModel):
        if not boundaries:
            raise InputError("the model has no electrode; add them with model.electrode")
        regions = tuple(model._regions)
        rim = _Rim(boundaries, "natural", ("natural" if model.axisymmetric else None, None))
        side = _modelled_side(rim.mirrors, box, tolerance)
        drawn = _draw(regions, side, rim, tolerance)
        return Layout(*frame, regions, *drawn, boundaries, extent, model.max_elements, False)

    mirrors = ("fixed", model._mirrors[1]) if model.axisymmetric else model._mirrors
    rim = _Rim(boundaries, "open" if model.domain is None else "fixed", mirrors, model.axisymmetric)
    domain = model.domain or _open_space(model, rim.mirrors, box)
    fillers = [domain] if model._rotor is None else [domain, circle((0, 0), model._rotor.radius)]
    air = library.material("air")
    regions = (*[Region("air", shape, air, is_filler=True) for shape in fillers], *model._regions)
    side = _modelled_side(rim.mirrors, enclosing([box, domain._box()]), tolerance)
    vertices, edges = _draw(regions, side, rim, tolerance)
    layout = Layout(
        *frame,
        regions,
        vertices,
        edges if model._rotor is None else _mark_sliding(edges, regions, model._rotor.radius),
        boundaries,
        extent,
        model.max_elements,
        mirrors=model._mirrors,
        frequency=model.frequency,
        circuits=tuple(model._circuits.values()),
        applied_field=model._applied_field,
        rotor=model._rotor,
    )
    _check_sources(layout)
    _check_edges(layout)
    return layout


def _open_space(model: Model, mirrors: _Mirrors, box: Box) -> Shape:
    if model._rotor is not None:
        radius = model._rotor.radius
        box = enclosing([box, (-radius, -radius, radius, radius)])
    left, bottom, right, top = box
    x, y = 0 if mirrors[0] else (left + right) / 2, 0 if mirrors[1] else (bottom + top) / 2
    return circle((x, y), _REACH * math.hypot(max(right - x, x - left), max(top - y, y - bottom)))


def _modelled_side(mirrors: _Mirrors, box: Box, tolerance: float) -> Shape | None:
    """A rectangle that cuts off what lies past the axis or a mirror plane, if anything does."""
    in_x, in_y = mirrors
    if not ((in_x and box[0] < -tolerance) or (in_y and box[1] < -tolerance)):
        return None
    far = 2 * max(map(abs, box))
    return rectangle(0 if in_x else -far, 0 if in_y else -far, far, far)


class _Rim:
    """Decides the condition on each piece of the outer edge."""

    def __init__(
        self, boundaries: Sequence[Boundary], default: str, mirrors: _Mirrors, axis: bool = False
    ) -> None:
        self.boundaries, self.mirrors = boundaries, mirrors
        self._default, self._axis = default, axis

    def condition(self, piece: Piece, tolerance: float) -> tuple[str, int]:
        mirror = None
        if isinstance(piece.curve, Line):
            if abs(piece.start.real) <= tolerance and abs(piece.end.real) <= tolerance:
                if self._axis:
                    return "fixed", -1
                mirror = self.mirrors[0]
            elif abs(piece.start.imag) <= tolerance and abs(piece.end.imag) <= tolerance:
                mirror = self.mirrors[1]
        for index in reversed(range(len(self.boundaries))):
            curves = self.boundaries[index].curves
            if (curves or not mirror) and all(
                not curves or any(abs(c.at(c.nearest(p)) - p) <= 4 * tolerance for c in curves)
                for p in (piece.start, piece.at(0.5), piece.end)
            ):
                return self.boundaries[index].condition, index
        return mirror or self._default, -1


def _draw(
    regions: tuple[Region, ...], side: Shape | None, rim: _Rim, tolerance: float
) -> tuple[tuple[complex, ...], tuple[Edge, ...]]:
    vertices: dict[complex, int] = {}
    edges = []
    for piece, left, right in overlay(regions, side, tolerance):
        start = vertices.setdefault(piece.start, len(vertices))
        end = vertices.setdefault(piece.end, len(vertices))
        condition = rim.condition(piece, tolerance) if OUTSIDE in (left, right) else ("", -1)
        edges.append(Edge(piece.curve, piece.t0, piece.t1, start, end, left, right, *condition))
    for index, boundary in enumerate(rim.boundaries):
        if boundary.curves and not any(edge.boundary == index for edge in edges):
            what = f"electrode {boundary.name!r}" if boundary.name else "the boundary"
            where = describe(boundary.curves[0].start)
            raise InputError(f"no edge of the domain lies wholly along {what} from {where}")
    return tuple(vertices), tuple(edges)


def _mark_sliding(
    edges: tuple[Edge, ...], regions: tuple[Region, ...], radius: float
) -> tuple[Edge, ...]:
    marked = tuple(
        edge._replace(condition="sliding") if {edge.left, edge.right} == {0, _ROTOR_AIR} else edge
        for edge in edges
    )
    for edge in marked:
        sides = [regions[index] for index in (edge.left, edge.right) if index != OUTSIDE]
        drawn = [region.name for region in sides if not region.is_filler]
        offsets = [abs(edge.at(k / 16)) / radius - 1 for k in range(17)]
        if drawn and min(offsets) < 1e-6 and max(offsets) > -1e-6:
            raise GeometryError(
                f"region {drawn[0]!r} reaches the rotor's circle, which must run in undrawn air"
            )
    if not any(edge.condition == "sliding" for edge in marked):
        raise GeometryError(f"the rotor's circle of radius {radius:g} must run through undrawn air")
    return marked


def _check_sources(layout: Layout) -> None:
    idle = {circuit.name for circuit in layout.circuits}
    names = idle.copy()
    for region in layout.regions:
        if region.winding is not None:
            if (name := region.winding.circuit) not in names:
                spelt = resolve_name(name, names, "circuit")
                raise InputError(f"unknown circuit {name!r}; did you mean {spelt!r}?")
            idle.discard(name)
    if idle:
        raise InputError(f"no coil or conductor is in circuit {min(idle)!r}")
    Bx, By = layout.applied_field
    if layout.axisymmetric and Bx:
        raise InputError("a field that is applied round an axis must run along it: give (0, Bz)")
    for mirror, across, along in zip(layout.mirrors, (Bx, By), (By, Bx), strict=True):
        if (mirror == "fixed" and across) or (mirror == "natural" and along):
            raise InputError(f"the applied field does not have the symmetry of a {mirror} plane")


def _check_edges(layout: Layout) -> None:
    holds = layout.conditions & {"fixed", "open", "antiperiodic"}
    if not (holds or any(boundary.coefficients[0] for boundary in layout.boundaries)):
        raise InputError("every edge of the domain is natural; at least one must be fixed")
    for index, region in enumerate(layout.regions):
        if region.angular_speed:
            for edge in layout.edges:
                is_round = isinstance(edge.curve, Arc) and (
                    abs(edge.curve.center) < 1e-6 * layout.extent
                )
                is_cut = edge.condition in ("periodic", "antiperiodic")
                if index in (edge.left, edge.right) and not (is_round or is_cut):
                    raise GeometryError(
                        f"region {region.name!r} spins, so must be a disc or ring about the origin"
                    )
