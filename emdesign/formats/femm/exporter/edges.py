"""The edges and boundaries of a solved model, as a FEMM sketch would have them."""

import cmath
import math
from itertools import pairwise
from typing import Any

import numpy as np

from emdesign.checks import evaluate_formula
from emdesign.errors import InputError
from emdesign.fem.mortar import distances_along
from emdesign.formats.femm import document
from emdesign.formats.femm.document import BoundaryProperty, Label, Link, Node
from emdesign.geometry.arrangement import merge
from emdesign.geometry.curves import Arc, Line, format_point
from emdesign.mesh.mesh import Mesh
from emdesign.model.layout import OUTSIDE, PERIODIC, Edge
from emdesign.physics.exterior import RETURN

_Stroke = tuple[complex, complex, float]
"""A start, an end, and the radians swept between them."""

_FAR = 10  # radii of an open boundary, at which an applied field is prescribed
_CHORD = 1.0  # degrees


class DocumentEdges:
    """`labels` mark the air that stands for an open boundary, and `outer` is its place."""

    def __init__(self, mesh: Mesh, groups: list[int]) -> None:
        self._mesh, self._layout = mesh, mesh.layout
        self._boundaries: dict[BoundaryProperty, int] = {}
        self._drawn: list[tuple[_Stroke, float, int, int]] = []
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
            self._add_outside([edge for edge in layout.edges if edge.condition == "open"])

    def tables(self) -> tuple[tuple[BoundaryProperty, ...], tuple[Node, ...], tuple[Link, ...]]:
        near = 1e-7 * self._layout.extent
        vertex = merge([end for stroke, *_ in self._drawn for end in stroke[:2]], near)
        numbers = {point: number for number, point in enumerate(dict.fromkeys(vertex.values()))}
        links = []
        for (start, end, sweep), chord, boundary, group in self._drawn:
            first, last = (
                numbers[vertex[p]] for p in ((start, end) if sweep > 0 else (end, start))
            )
            size = chord if sweep else -1
            links.append(Link(first, last, math.degrees(abs(sweep)), size, boundary, 0, group))
        places = np.array(list(numbers)).view(np.float64).reshape(-1, 2)
        nodes = (Node(x, y) for x, y in np.where(abs(places) < 1e-5 * near, 0, places).tolist())
        return tuple(self._boundaries), tuple(nodes), tuple(links)

    def _add_edge(self, index: int, start: float, end: float, boundary: int) -> None:
        edge, chain = self._layout.edges[index], self._mesh.topology.edge_nodes[index]
        group = max(self._groups[edge.left], self._groups[edge.right])
        if isinstance(edge.curve, Line):
            self._add((edge.at(start), edge.at(end), 0), boundary, group)
        elif isinstance(edge.curve, Arc):
            sweep = edge.curve.sweep * (edge.t1 - edge.t0)
            # Several chords to each of our elements, which are short where a gap is narrow.
            chord = min(_CHORD, math.degrees(abs(sweep)) / (2 * len(chain)))
            for stroke in _halves(edge.curve.center, edge.at(start), sweep * (end - start)):
                self._add(stroke, boundary, group, chord)
        elif edge.condition in PERIODIC:
            raise InputError("a periodic side that is a spline has no like in FEMM")
        else:  # an arc through the three nodes of each element
            for a, b, c in self._mesh.nodes[self._mesh.topology.along([index])].tolist():
                sweep = 2 * cmath.phase((c - b) / (b - a))
                chord = min(_CHORD, math.degrees(abs(sweep)) / 3.5)
                self._add((a, c, sweep * (abs(sweep) > 1e-4)), boundary, group, chord)

    def _add(self, stroke: _Stroke, boundary: int, group: int = 0, chord: float = _CHORD) -> None:
        self._drawn.append((stroke, chord, boundary, group))

    def _number(self, name: str, **fields: Any) -> int:
        return self._boundaries.setdefault(
            BoundaryProperty(name, **fields), len(self._boundaries) + 1
        )

    def _pair(self, is_opposite: bool) -> int:
        kind = document.ANTIPERIODIC if is_opposite else document.PERIODIC
        return self._number(f"pair {len(self._boundaries) + 1}", kind=kind)

    def _condition(self, index: int) -> int:
        layout, edge = self._layout, self._layout.edges[index]
        if edge.condition == "mixed":
            c0, c1 = layout.boundaries[edge.boundary].coefficients
            parts = {"c0_re": c0.real, "c0_im": c0.imag, "c1_re": c1.real, "c1_im": c1.imag}
            return self._number("mixed", kind=document.MIXED, **parts)
        if edge.condition != "fixed":
            return 0
        given = layout.boundaries[edge.boundary].potential if edge.boundary >= 0 else None
        if not callable(given):
            return self._prescribed(np.array([given or 0, 0, 0]))
        points = self._mesh.nodes[self._mesh.topology.edge_nodes[index]]
        values = evaluate_formula(given, points, "a boundary's potential", True)
        terms = np.column_stack([np.ones(len(points)), points.real, points.imag])
        fit = np.linalg.lstsq(terms, values, rcond=1e-9)[0]
        if abs(terms @ fit - values).max() > 1e-6 * abs(values).max():
            raise InputError(
                f"FEMM needs a potential that is linear, unlike that at {format_point(edge.at(0.5))}"
            )
        return self._prescribed(fit)

    def _prescribed(self, terms: Any) -> int:
        layout = self._layout
        Bx, By = (B * layout.metres for B in layout.applied_field)
        terms = terms + np.array([0, By / 2, 0] if layout.axisymmetric else [0, -By, Bx])
        phase = float(np.angle((terms**2).sum())) / 2
        terms = terms * cmath.rect(1, -phase)
        if abs(terms.imag).max() > 1e-6 * abs(terms).max():
            raise InputError("FEMM needs the potential on a boundary to have one phase")
        a0, a1, a2 = terms.real.tolist()
        name = "prescribed A" if terms.any() else "A=0"
        return self._number(name, a0=a0, a1=a1, a2=a2, phase=math.degrees(phase))

    def _add_periodic(self, boundary: int) -> None:
        """FEMM ties edge to edge, so each side is cut wherever the other is."""
        layout, sides = self._layout, []
        for index in (boundary, boundary + 1):
            edges = [i for i, edge in enumerate(layout.edges) if edge.boundary == index]
            sides.append((edges, distances_along(self._mesh, index, edges)))
        cuts = np.sort(np.concatenate([ends.ravel() for _, ends in sides]))
        cuts = cuts[np.append(True, np.diff(cuts) > 1e-6 * layout.extent)]
        for low, high in pairwise(cuts):
            holds = [(ends - (low + high) / 2).prod(axis=1) < 0 for _, ends in sides]
            if all(each.any() for each in holds):
                number = self._pair(layout.boundaries[boundary].condition == "antiperiodic")
                for (edges, ends), each in zip(sides, holds, strict=True):
                    first, last = ends[each.argmax()]
                    shares = (np.array([low, high]) - first) / (last - first)
                    start, end = np.where(
                        abs(shares - shares.round()) < 1e-5, shares.round(), shares
                    )
                    self._add_edge(edges[each.argmax()], start, end, number)

    def _add_sliding(self, radius: float, angle: float) -> None:
        """Where a turned sector does not face its stator, periodic arcs tie the two."""
        edges = [e for e in self._layout.edges if e.condition == "sliding" and e.left == OUTSIDE]
        period = sum(edge.length for edge in edges) / radius
        first = next((e for e in edges if all(e.start != o.end for o in edges)), None)
        if first is None:
            for stroke in _halves(0, radius, math.tau):
                self._add(stroke, 0, chord=_CHORD / 4)
            return
        copy, offset = divmod(angle + 1e-9, period)
        offset *= offset > 1e-6
        for copies, low, high in ((copy, offset, period), (copy + 1, 0, offset)):
            turn = cmath.rect(1, copies * period)
            for start, end, sweep in _halves(0, first.at(0) * cmath.rect(1, low), high - low):
                number = 0
                if abs(turn - 1) > 1e-6:
                    number = self._pair(
                        "antiperiodic" in self._layout.conditions and copies % 2 == 1
                    )
                    self._add((start * turn, end * turn, sweep), number, chord=_CHORD / 4)
                self._add((start, end, sweep), number, chord=_CHORD / 4)

    def _add_outside(self, edges: list[Edge]) -> None:
        """Kelvin's second disc; or, as that cannot carry an applied field, a wide ring of air."""
        layout, arc = self._layout, edges[0].curve
        assert isinstance(arc, Arc)
        center, radius, is_applied = arc.center, arc.radius, any(layout.applied_field)
        upright = "natural" if layout.axisymmetric else layout.mirrors[0]
        low = -1j if upright and not layout.mirrors[1] else 1
        sweep = math.tau / 2 ** (bool(upright) + bool(layout.mirrors[1]))
        zero = self._prescribed(np.zeros(3))
        if is_applied:
            image, near, far = center, radius, _FAR * radius
        else:
            has_return = not (layout.axisymmetric or "fixed" in layout.mirrors)
            image, near, far = center + 1.7j * radius, has_return * radius / 2 / RETURN, radius / 2
            self.outer = {"outer_z": image.imag, "outer_radius": far, "inner_radius": radius}

        def imaged(way: complex, distance: float) -> complex:
            return image + distance * (way if is_applied else way.conjugate())

        sense = 1 if is_applied else -1
        for edge in edges:
            turned = math.copysign(edge.length / radius, edge.curve.sweep)  # type: ignore[union-attr]
            for start, end, part in _halves(center, edge.at(0), turned):
                number = 0 if is_applied else self._pair(False)
                self._add((start, end, part), number)
                first, last = (imaged((p - center) / radius, far) for p in (start, end))
                self._add((first, last, sense * part), number or zero)
        if near and not is_applied:
            for stroke in _halves(image, imaged(low, near), -sweep):
                self._add(stroke, zero)
            if sweep == math.tau:
                self.labels.append(Label(image.real, image.imag))
        for way in (low, low * cmath.rect(1, sweep)) if sweep < math.tau else ():
            mirror = upright if abs(way.imag) > 0.5 else layout.mirrors[1]
            self._add((imaged(way, near), imaged(way, far), 0), zero * (mirror == "fixed"))
        point = imaged(low * cmath.rect(1, sweep / 3), (near + far) / 2)
        flags = document.EXTERNAL * (layout.axisymmetric and not is_applied)
        self.labels.append(Label(point.real, point.imag, block=1, flags=flags))


def _halves(center: complex, start: complex, sweep: float) -> list[_Stroke]:
    """An arc in equal parts of at most half a turn, which is all that FEMM draws."""
    count = math.ceil(abs(sweep) / math.pi - 1e-7)
    points = [
        center + (start - center) * cmath.rect(1, sweep * k / max(count, 1))
        for k in range(count + 1)
    ]
    return [(first, last, sweep / count) for first, last in pairwise(points)]
