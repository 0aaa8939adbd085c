"""The edges and boundary conditions of a solved model, as FEMM's nodes, links and properties."""

import cmath
import math
from itertools import pairwise
from typing import Any

import numpy as np

from emdesign.checks import evaluate_formula
from emdesign.errors import InputError
from emdesign.fem.mortar import distances_along
from emdesign.formats.femm.document import (
    ANTIPERIODIC,
    EXTERNAL,
    MIXED,
    BoundaryProperty,
    Label,
    Link,
    Node,
)
from emdesign.formats.femm.document import PERIODIC as PERIODIC_KIND
from emdesign.geometry.arrangement import merge_points
from emdesign.geometry.curves import Arc, Line, format_point
from emdesign.mesh.mesh import Mesh
from emdesign.model.layout import OUTSIDE, PERIODIC, Edge
from emdesign.physics.exterior import RETURN

_Segment = tuple[complex, complex, float]
"""The start and end of a line or an arc, and its sweep in radians, which is zero for a line."""

# An applied field is prescribed at this many radii of the open boundary. The value is heuristic: a
# dipole's field falls as 1/r² or faster, and a wider ring needs more elements.
_APPLIED_FIELD_RADIUS = 10
# The largest angle of a chord. Chords of 1° change the area of a circle by 0.005 %.
_CHORD_DEGREES = 1.0
# The sliding circle lies in a narrow gap and a spline has no exact arcs, so both get finer chords.
# The values are heuristic: finer chords make FEMM's mesh larger.
_SLIDING_CHORD_DEGREES = 0.25
_CHORDS_PER_SPLINE_FACET = 3.5
# The Kelvin disc has half the radius of the model, so a centre at 1.7 radii keeps the two apart.
_KELVIN_DISC_OFFSET = 1.7


class DocumentEdges:
    """The edges of a mesh's layout, converted for FEMM.

    Args:
        mesh: The mesh, whose elements give the shape of splines and the chords of arcs.
        groups: The FEMM group of each region.

    Attributes:
        labels: The block labels of the air that replaces an open boundary.
        outer: The fields of `FemmProblem` that locate that air in an axisymmetric model.
    """

    def __init__(self, mesh: Mesh, groups: list[int]) -> None:
        self._mesh, self._layout = mesh, mesh.layout
        self._boundaries: dict[BoundaryProperty, int] = {}
        self._segments: list[tuple[_Segment, float, int, int]] = []
        self.labels: list[Label] = []
        self.outer: dict[str, Any] = {}
        layout, self._groups = self._layout, [*groups, 0]
        for index, edge in enumerate(layout.edges):
            if edge.condition not in ("open", "sliding", *PERIODIC):
                self._add_edge(index, 0, 1, self._condition(index))
        for index in [i for i, b in enumerate(layout.boundaries) if b.condition in PERIODIC][::2]:
            self._add_periodic(index)
        if layout.rotor is not None:
            self._add_sliding(layout.rotor.radius, layout.rotor.angle)
        if "open" in layout.conditions:
            self._add_exterior([edge for edge in layout.edges if edge.condition == "open"])

    def tables(self) -> tuple[tuple[BoundaryProperty, ...], tuple[Node, ...], tuple[Link, ...]]:
        """Return the boundary properties, nodes and links of the document."""
        tolerance = 1e-7 * self._layout.extent
        vertex = merge_points(
            [end for segment, *_ in self._segments for end in segment[:2]], tolerance
        )
        numbers = {point: number for number, point in enumerate(dict.fromkeys(vertex.values()))}
        links = []
        for (start, end, sweep), chord, boundary, group in self._segments:
            first, last = (
                numbers[vertex[p]] for p in ((start, end) if sweep > 0 else (end, start))
            )
            size = chord if sweep else -1
            links.append(Link(first, last, math.degrees(abs(sweep)), size, boundary, 0, group))
        coordinates = np.array(list(numbers)).view(np.float64).reshape(-1, 2)
        nodes = (
            Node(x, y)
            for x, y in np.where(abs(coordinates) < 1e-5 * tolerance, 0, coordinates).tolist()
        )
        return tuple(self._boundaries), tuple(nodes), tuple(links)

    def _add_edge(self, index: int, start: float, end: float, boundary: int) -> None:
        """Add the part of a layout's edge between two fractions of its length."""
        edge, chain = self._layout.edges[index], self._mesh.topology.edge_nodes[index]
        group = max(self._groups[edge.left], self._groups[edge.right])
        if isinstance(edge.curve, Line):
            self._add((edge.at(start), edge.at(end), 0), boundary, group)
        elif isinstance(edge.curve, Arc):
            sweep = edge.curve.sweep * (edge.t1 - edge.t0)
            # Each of our elements gets several chords, so chords are short where a gap is narrow.
            chord = min(_CHORD_DEGREES, math.degrees(abs(sweep)) / (2 * len(chain)))
            for segment in _split_arc(edge.curve.center, edge.at(start), sweep * (end - start)):
                self._add(segment, boundary, group, chord)
        elif edge.condition in PERIODIC:
            raise InputError("FEMM cannot represent a periodic side that is a spline")
        else:  # A spline becomes one arc through the three nodes of each facet.
            for a, b, c in self._mesh.nodes[self._mesh.topology.along([index])].tolist():
                sweep = 2 * cmath.phase((c - b) / (b - a))
                chord = min(_CHORD_DEGREES, math.degrees(abs(sweep)) / _CHORDS_PER_SPLINE_FACET)
                self._add((a, c, sweep * (abs(sweep) > 1e-4)), boundary, group, chord)

    def _add(
        self, segment: _Segment, boundary: int, group: int = 0, chord: float = _CHORD_DEGREES
    ) -> None:
        self._segments.append((segment, chord, boundary, group))

    def _boundary_number(self, name: str, **fields: Any) -> int:
        """Return the number of a boundary property, which is added if it is new."""
        return self._boundaries.setdefault(
            BoundaryProperty(name, **fields), len(self._boundaries) + 1
        )

    def _new_periodic_pair(self, is_opposite: bool) -> int:
        kind = ANTIPERIODIC if is_opposite else PERIODIC_KIND
        return self._boundary_number(f"pair {len(self._boundaries) + 1}", kind=kind)

    def _condition(self, index: int) -> int:
        """Return the number of the boundary property for an edge, or 0 if it needs none."""
        layout, edge = self._layout, self._layout.edges[index]
        if edge.condition == "mixed":
            c0, c1 = layout.boundaries[edge.boundary].coefficients
            parts = {"c0_re": c0.real, "c0_im": c0.imag, "c1_re": c1.real, "c1_im": c1.imag}
            return self._boundary_number("mixed", kind=MIXED, **parts)
        if edge.condition in ("", "natural"):
            return 0
        if edge.condition != "fixed":
            raise InputError(f"FEMM has no {edge.condition} boundary")
        potential = layout.boundaries[edge.boundary].potential if edge.boundary >= 0 else None
        if not callable(potential):
            return self._prescribed(np.array([potential or 0, 0, 0]))
        points = self._mesh.nodes[self._mesh.topology.edge_nodes[index]]
        values = evaluate_formula(potential, points, "a boundary's potential", True)
        terms = np.column_stack([np.ones(len(points)), points.real, points.imag])
        fit = np.linalg.lstsq(terms, values, rcond=1e-9)[0]
        if abs(terms @ fit - values).max() > 1e-6 * abs(values).max():
            where = format_point(edge.at(0.5))
            raise InputError(f"FEMM needs a potential that is linear, unlike that at {where}")
        return self._prescribed(fit)

    def _prescribed(self, terms: Any) -> int:
        """Return the number of a property that prescribes A = a0 + a1 x + a2 y.

        The potential of the applied field is added to the three complex coefficients in `terms`.
        """
        layout = self._layout
        Bx, By = (B * layout.metres for B in layout.applied_field)
        terms = terms + np.array([0, By / 2, 0] if layout.axisymmetric else [0, -By, Bx])
        phase = float(np.angle((terms**2).sum())) / 2
        terms = terms * cmath.rect(1, -phase)
        if abs(terms.imag).max() > 1e-6 * abs(terms).max():
            raise InputError("FEMM needs the potential on a boundary to have one phase")
        a0, a1, a2 = terms.real.tolist()
        name = "prescribed A" if terms.any() else "A=0"
        return self._boundary_number(name, a0=a0, a1=a1, a2=a2, phase=math.degrees(phase))

    def _add_periodic(self, boundary: int) -> None:
        """Add a pair of periodic sides, each cut wherever the other is.

        FEMM couples one edge to one edge, so the two sides must be divided alike.
        """
        layout, sides = self._layout, []
        for index in (boundary, boundary + 1):
            edges = [i for i, edge in enumerate(layout.edges) if edge.boundary == index]
            sides.append((edges, distances_along(self._mesh, index, edges)))
        cuts = np.sort(np.concatenate([ends.ravel() for _, ends in sides]))
        cuts = cuts[np.append(True, np.diff(cuts) > 1e-6 * layout.extent)]
        for low, high in pairwise(cuts):
            contains = [(ends - (low + high) / 2).prod(axis=1) < 0 for _, ends in sides]
            if all(each.any() for each in contains):
                number = self._new_periodic_pair(
                    layout.boundaries[boundary].condition == "antiperiodic"
                )
                for (edges, ends), each in zip(sides, contains, strict=True):
                    first, last = ends[each.argmax()]
                    fractions = (np.array([low, high]) - first) / (last - first)
                    start, end = np.where(
                        abs(fractions - fractions.round()) < 1e-5, fractions.round(), fractions
                    )
                    self._add_edge(edges[each.argmax()], start, end, number)

    def _add_sliding(self, radius: float, angle: float) -> None:
        """Add the sliding circle, with periodic arcs where a rotor sector overhangs its stator."""
        edges = [e for e in self._layout.edges if e.condition == "sliding" and e.left == OUTSIDE]
        period = sum(edge.length for edge in edges) / radius
        first = next((e for e in edges if all(e.start != o.end for o in edges)), None)
        if first is None:  # The rotor is a full circle.
            for segment in _split_arc(0, radius, math.tau):
                self._add(segment, 0, chord=_SLIDING_CHORD_DEGREES)
            return
        copy, offset = divmod(angle + 1e-9, period)
        offset *= offset > 1e-6
        for copies, low, high in ((copy, offset, period), (copy + 1, 0, offset)):
            turn = cmath.rect(1, copies * period)
            for start, end, sweep in _split_arc(0, first.at(0) * cmath.rect(1, low), high - low):
                number = 0
                if abs(turn - 1) > 1e-6:
                    number = self._new_periodic_pair(
                        "antiperiodic" in self._layout.conditions and copies % 2 == 1
                    )
                    self._add(
                        (start * turn, end * turn, sweep), number, chord=_SLIDING_CHORD_DEGREES
                    )
                self._add((start, end, sweep), number, chord=_SLIDING_CHORD_DEGREES)

    def _add_exterior(self, edges: list[Edge]) -> None:
        """Replace an open boundary by the second disc of a Kelvin transformation.

        That disc cannot carry an applied field, so a model with one gets a wide ring of air.
        """
        layout, arc = self._layout, edges[0].curve
        assert isinstance(arc, Arc)
        center, radius, is_applied = arc.center, arc.radius, any(layout.applied_field)
        vertical_mirror = "natural" if layout.axisymmetric else layout.mirrors[0]
        first_direction = -1j if vertical_mirror and not layout.mirrors[1] else 1
        sweep = math.tau / 2 ** (bool(vertical_mirror) + bool(layout.mirrors[1]))
        zero = self._prescribed(np.zeros(3))
        if is_applied:
            image_center = center
            inner_radius, outer_radius = radius, _APPLIED_FIELD_RADIUS * radius
        else:
            # A net planar current returns on a far circle, whose image is a small hole in the disc.
            has_return = not (layout.axisymmetric or "fixed" in layout.mirrors)
            image_center = center + 1j * _KELVIN_DISC_OFFSET * radius
            inner_radius, outer_radius = has_return * radius / 2 / RETURN, radius / 2
            self.outer = {
                "outer_z": image_center.imag,
                "outer_radius": outer_radius,
                "inner_radius": radius,
            }

        def image_point(direction: complex, distance: float) -> complex:
            return image_center + distance * (direction if is_applied else direction.conjugate())

        sense = 1 if is_applied else -1
        for edge in edges:
            edge_sweep = math.copysign(edge.length / radius, edge.curve.sweep)  # type: ignore[union-attr]
            for start, end, part in _split_arc(center, edge.at(0), edge_sweep):
                number = 0 if is_applied else self._new_periodic_pair(False)
                self._add((start, end, part), number)
                first, last = (
                    image_point((p - center) / radius, outer_radius) for p in (start, end)
                )
                self._add((first, last, sense * part), number or zero)
        if inner_radius and not is_applied:
            for segment in _split_arc(
                image_center, image_point(first_direction, inner_radius), -sweep
            ):
                self._add(segment, zero)
            if sweep == math.tau:
                self.labels.append(Label(image_center.real, image_center.imag))
        for direction in (
            (first_direction, first_direction * cmath.rect(1, sweep)) if sweep < math.tau else ()
        ):
            mirror = vertical_mirror if abs(direction.imag) > 0.5 else layout.mirrors[1]
            self._add(
                (image_point(direction, inner_radius), image_point(direction, outer_radius), 0),
                zero * (mirror == "fixed"),
            )
        point = image_point(
            first_direction * cmath.rect(1, sweep / 3), (inner_radius + outer_radius) / 2
        )
        flags = EXTERNAL * (layout.axisymmetric and not is_applied)
        self.labels.append(Label(point.real, point.imag, block=1, flags=flags))


def _split_arc(center: complex, start: complex, sweep: float) -> list[_Segment]:
    """Split an arc into equal parts of at most half a turn, the most that FEMM allows."""
    count = math.ceil(abs(sweep) / math.pi - 1e-7)
    points = [
        center + (start - center) * cmath.rect(1, sweep * k / max(count, 1))
        for k in range(count + 1)
    ]
    return [(first, last, sweep / count) for first, last in pairwise(points)]
