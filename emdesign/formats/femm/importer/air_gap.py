"""FEMM's air-gap boundary, whose empty ring becomes two rings of air with a sliding interface."""

import cmath
import math
from itertools import accumulate, pairwise
from typing import NamedTuple

from emdesign.formats.femm.document import (
    ANTIPERIODIC,
    GAP,
    PERIODIC,
    Block,
    BoundaryProperty,
    FemmDocument,
    Label,
    Link,
    Node,
    gap_parts,
    position,
    transformed,
)
from emdesign.formats.femm.importer.geometry import GeometryErrorAtLine, exact_curves
from emdesign.geometry.curves import Arc, Isometry
from emdesign.model.parts import GapPart, Rotor

AIR_GAP = Block("air gap")
# Rims must be concentric and sweep equal angles to this tolerance, as a fraction of the radius or
# in radians. The value is heuristic, and allows for coordinates that were typed with few digits.
_RIM_TOLERANCE = 1e-4


class Gap(NamedTuple):
    """The air gap of a document.

    Attributes:
        names: The name of the boundary property of each part.
        parts: The sectors of the gap, in anticlockwise order.
        rotor: The sliding circle and the rotor's angle.
        links: The indices of the links that form the sliding circle.
    """

    names: tuple[str, ...]
    parts: list[GapPart]
    rotor: Rotor
    links: range


class _Rim(NamedTuple):
    """The inner or outer arc of a gap. Its first and last nodes are equal for a full circle."""

    first: int
    last: int
    sweep: float


def fill_air_gap(document: FemmDocument) -> tuple[FemmDocument, Gap | None]:
    """Return the document with its air gap filled with air, and the gap if it has one.

    New items are appended, so existing items keep their indices.
    """
    kinds = [0, *(boundary.kind for boundary in document.boundaries)]
    if not (links := [link for link in document.links if kinds[link.boundary] >= GAP]):
        return document, None
    parts, rims = _parts_and_rims(document, links)
    boundary = document.boundaries[parts[0].boundary - 1]
    inner_start, outer_start = (position(document.nodes[rim.first]) for rim in rims[0])
    is_full_circle = rims[0][0].first == rims[-1][0].last
    # A rotor sector is meshed aligned with the stator, and then rotated to where it was drawn.
    angle = 0.0 if is_full_circle and len(parts) == 1 else cmath.phase(inner_start / outer_start)
    if abs(angle) > 1e-9:
        document = _rotate_rotor_back(document, (abs(inner_start) + abs(outer_start)) / 2, angle)
    nodes, added, boundaries = list(document.nodes), list(document.links), list(document.boundaries)
    start = outer_start * (1 + abs(inner_start / outer_start)) / 2

    # The circle on which the rotor slides has two arcs in each part.
    half_sweeps = [inner.sweep / 2 for inner, _ in rims for _ in range(2)]
    half_sweeps = (
        [half * math.tau / sum(half_sweeps) for half in half_sweeps]
        if is_full_circle
        else half_sweeps
    )
    points = [start * cmath.rect(1, turn) for turn in accumulate(half_sweeps, initial=0.0)]
    sliding_nodes = [
        *range(len(nodes), len(nodes) + len(half_sweeps)),
        len(nodes) + len(half_sweeps) * (not is_full_circle),
    ]
    nodes += [Node(point.real, point.imag) for point in points[: len(points) - is_full_circle]]
    for ends, half in zip(pairwise(sliding_nodes), half_sweeps, strict=True):
        added.append(Link(*ends, math.degrees(half), line=boundary.line))
    sliding = range(len(document.links), len(added))

    kind = PERIODIC if math.prod(part.sign for part in parts) > 0 else ANTIPERIODIC
    for side in (0, 1):
        if not is_full_circle:
            boundaries.append(BoundaryProperty(boundary.name, kind, line=boundary.line))
            for ends in (
                (rims[0][side].first, sliding_nodes[0]),
                (rims[-1][side].last, sliding_nodes[-1]),
            ):
                added.append(Link(*ends, boundary=len(boundaries), line=boundary.line))
        # The solver couples these radial edges between the parts to one another.
        for index in range(0 if is_full_circle and len(parts) > 1 else 1, len(parts)):
            added.append(
                Link(rims[index][side].first, sliding_nodes[2 * index], line=boundary.line)
            )

    # A label within the ring is moved outside the model, so that the others keep their indices.
    far_outside = 10 * max(abs(position(node)) for node in nodes)
    labels = [
        label._replace(x=far_outside, block=0)
        if abs(inner_start) < abs(position(label)) < abs(outer_start)
        else label
        for label in document.labels
    ]
    for radius in (abs(inner_start), abs(outer_start)):
        for begin, half in zip(points[::2], half_sweeps[::2], strict=False):
            point = cmath.rect((radius + abs(start)) / 2, cmath.phase(begin) + 2 * half / 3)
            labels.append(Label(point.real, point.imag, len(document.blocks) + 1))
    filled_document = document._replace(
        boundaries=tuple(boundaries),
        blocks=(*document.blocks, AIR_GAP),
        nodes=tuple(nodes),
        links=tuple(added),
        labels=tuple(labels),
    )
    names = tuple(document.boundaries[part.boundary - 1].name for part in parts)
    rotor = Rotor(abs(start), angle, parts[0].slip, tuple(parts))
    return filled_document, Gap(names, parts, rotor, sliding)


def _parts_and_rims(
    document: FemmDocument, links: list[Link]
) -> tuple[list[GapPart], list[tuple[_Rim, _Rim]]]:
    """Return the parts in anticlockwise order, and the inner and the outer rim of each."""
    rims = {
        number: _rims(document, [link for link in links if link.boundary == number])
        for number in dict.fromkeys(link.boundary for link in links)
    }
    parts = gap_parts(document)
    for before, after in pairwise(parts):
        ends = zip(rims[before.boundary], rims[after.boundary], strict=True)
        if any(one.last != other.first for one, other in ends):
            first, second = (document.boundaries[part.boundary - 1] for part in (before, after))
            raise GeometryErrorAtLine(
                second.line,
                f"the air gaps {first.name!r} and {second.name!r} are not neighbouring parts of "
                "one ring, and more than one air gap is not supported",
            )
    ordered = [rims[part.boundary] for part in parts]
    if ordered[0][0].first == ordered[-1][0].last and math.prod(p.sign for p in parts) < 0:
        boundary = document.boundaries[parts[0].boundary - 1]
        cause = f"the air gap {boundary.name!r} is a whole circle, so cannot be antiperiodic"
        raise GeometryErrorAtLine(boundary.line, cause)
    return parts, ordered


def _rotate_rotor_back(document: FemmDocument, radius: float, angle: float) -> FemmDocument:
    """Rotate all nodes and labels within `radius` clockwise by `angle` radians."""
    back = Isometry(cmath.rect(1, -angle))
    nodes = (
        transformed(node, back) if abs(position(node)) < radius else node for node in document.nodes
    )
    labels = list(document.labels)
    for index, label in enumerate(labels):
        if abs(position(label)) < radius:
            if label.formula:
                cause = (
                    "a direction's formula is not supported if an air gap's rims are out of line"
                )
                raise GeometryErrorAtLine(label.line, cause)
            labels[index] = transformed(
                label, back, direction=label.direction - math.degrees(angle)
            )
    return document._replace(nodes=tuple(nodes), labels=tuple(labels))


def _rims(document: FemmDocument, links: list[Link]) -> tuple[_Rim, _Rim]:
    """Return the inner and the outer rim that the links of one gap property form."""
    boundary = document.boundaries[links[0].boundary - 1]

    def gap_error(line: int, cause: str) -> GeometryErrorAtLine:
        return GeometryErrorAtLine(line, f"the air gap {boundary.name!r} {cause}")

    if document.problem.axisymmetric:
        raise gap_error(boundary.line, "needs a planar model")
    radii = []
    for link in links:
        arc = next(iter(exact_curves(document.nodes, link)), None)
        if not isinstance(arc, Arc) or abs(arc.center) > _RIM_TOLERANCE * arc.radius:
            raise gap_error(link.line, "is supported only on arcs about the origin")
        radii.append(arc.radius)
    rims = []
    for radius in (min(radii), max(radii)):
        rim_links = [
            link
            for link, r in zip(links, radii, strict=True)
            if abs(r / radius - 1) < _RIM_TOLERANCE
        ]
        starts, ends = {link.start for link in rim_links}, {link.end for link in rim_links}
        if len(starts - ends) > 1 or not len(starts) == len(ends) == len(rim_links) < len(links):
            raise gap_error(boundary.line, "needs an inner and an outer rim, each without a break")
        first, last = (min(a - b or starts) for a, b in ((starts, ends), (ends, starts)))
        rims.append(_Rim(first, last, math.radians(sum(link.angle for link in rim_links))))
    inner, outer = rims
    if abs(inner.sweep - outer.sweep) > _RIM_TOLERANCE:
        raise gap_error(boundary.line, "needs rims that sweep the same angle")
    return inner, outer
