"""FEMM's air-gap boundary: its empty ring becomes two rings of air that slide on one another."""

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
    moved,
    place,
)
from emdesign.formats.femm.importer.geometry import FaultAt, whole_curves
from emdesign.geometry.curves import Arc, Isometry
from emdesign.model.parts import GapPart, Rotor

AIR_GAP = Block("air gap")
_NEAR = 1e-4  # as a share of a radius, or in radians


class Gap(NamedTuple):
    names: tuple[str, ...]
    """Those of its boundary properties: one for each of `parts`."""
    parts: list[GapPart]
    rotor: Rotor
    links: range
    """Those of the circle on which the rotor slides."""


class _Rim(NamedTuple):
    """Its first and last nodes are the same if it is a whole circle."""

    first: int
    last: int
    sweep: float


def with_gap(sketch: FemmDocument) -> tuple[FemmDocument, Gap | None]:
    """The sketch with its gap filled in. What it had keeps its place in each table."""
    kinds = [0, *(boundary.kind for boundary in sketch.boundaries)]
    if not (links := [link for link in sketch.links if kinds[link.boundary] >= GAP]):
        return sketch, None
    parts, rims = _parts_and_rims(sketch, links)
    given = sketch.boundaries[parts[0].boundary - 1]
    near, far = (place(sketch.nodes[rim.first]) for rim in rims[0])
    is_whole = rims[0][0].first == rims[-1][0].last
    # A rotor's sector is meshed in line with the stator's, and then turned to where it was drawn.
    angle = 0.0 if is_whole and len(parts) == 1 else cmath.phase(near / far)
    if abs(angle) > 1e-9:
        sketch = _turned_back(sketch, (abs(near) + abs(far)) / 2, angle)
    nodes, added, boundaries = list(sketch.nodes), list(sketch.links), list(sketch.boundaries)
    start = far * (1 + abs(near / far)) / 2

    # The circle on which the rotor slides has two arcs in each part.
    halves = [inner.sweep / 2 for inner, _ in rims for _ in range(2)]
    halves = [half * math.tau / sum(halves) for half in halves] if is_whole else halves
    points = [start * cmath.rect(1, turn) for turn in accumulate(halves, initial=0.0)]
    middle = [
        *range(len(nodes), len(nodes) + len(halves)),
        len(nodes) + len(halves) * (not is_whole),
    ]
    nodes += [Node(point.real, point.imag) for point in points[: len(points) - is_whole]]
    for ends, half in zip(pairwise(middle), halves, strict=True):
        added.append(Link(*ends, math.degrees(half), line=given.line))
    sliding = range(len(sketch.links), len(added))

    kind = PERIODIC if math.prod(part.sign for part in parts) > 0 else ANTIPERIODIC
    for side in (0, 1):
        if not is_whole:
            boundaries.append(BoundaryProperty(given.name, kind, line=given.line))
            for ends in ((rims[0][side].first, middle[0]), (rims[-1][side].last, middle[-1])):
                added.append(Link(*ends, boundary=len(boundaries), line=given.line))
        # The solver ties these seams between the parts to one another.
        for index in range(0 if is_whole and len(parts) > 1 else 1, len(parts)):
            added.append(Link(rims[index][side].first, middle[2 * index], line=given.line))

    # A hole that marked the ring goes where it marks nothing.
    beyond = 10 * max(abs(place(node)) for node in nodes)
    labels = [
        label._replace(x=beyond, block=0) if abs(near) < abs(place(label)) < abs(far) else label
        for label in sketch.labels
    ]
    for radius in (abs(near), abs(far)):
        for begin, half in zip(points[::2], halves[::2], strict=False):
            point = cmath.rect((radius + abs(start)) / 2, cmath.phase(begin) + 2 * half / 3)
            labels.append(Label(point.real, point.imag, len(sketch.blocks) + 1))
    filled = sketch._replace(
        boundaries=tuple(boundaries),
        blocks=(*sketch.blocks, AIR_GAP),
        nodes=tuple(nodes),
        links=tuple(added),
        labels=tuple(labels),
    )
    names = tuple(sketch.boundaries[part.boundary - 1].name for part in parts)
    rotor = Rotor(abs(start), angle, parts[0].slip, tuple(parts))
    return filled, Gap(names, parts, rotor, sliding)


def _parts_and_rims(
    sketch: FemmDocument, links: list[Link]
) -> tuple[list[GapPart], list[tuple[_Rim, _Rim]]]:
    """The parts in anticlockwise order, and the inner and the outer rim of each."""
    rims = {
        number: _rims(sketch, [link for link in links if link.boundary == number])
        for number in dict.fromkeys(link.boundary for link in links)
    }
    parts = gap_parts(sketch)
    for before, after in pairwise(parts):
        ends = zip(rims[before.boundary], rims[after.boundary], strict=True)
        if any(one.last != other.first for one, other in ends):
            first, second = (sketch.boundaries[part.boundary - 1] for part in (before, after))
            raise FaultAt(
                second.line,
                f"the air gaps {first.name!r} and {second.name!r} are not neighbouring parts of "
                "one ring, and more than one air gap is not supported",
            )
    ordered = [rims[part.boundary] for part in parts]
    if ordered[0][0].first == ordered[-1][0].last and math.prod(p.sign for p in parts) < 0:
        given = sketch.boundaries[parts[0].boundary - 1]
        cause = f"the air gap {given.name!r} is a whole circle, so cannot be antiperiodic"
        raise FaultAt(given.line, cause)
    return parts, ordered


def _turned_back(sketch: FemmDocument, radius: float, angle: float) -> FemmDocument:
    back = Isometry(cmath.rect(1, -angle))
    nodes = (moved(node, back) if abs(place(node)) < radius else node for node in sketch.nodes)
    labels = list(sketch.labels)
    for index, label in enumerate(labels):
        if abs(place(label)) < radius:
            if label.formula:
                cause = (
                    "a direction's formula is not supported if an air gap's rims are out of line"
                )
                raise FaultAt(label.line, cause)
            labels[index] = moved(label, back, direction=label.direction - math.degrees(angle))
    return sketch._replace(nodes=tuple(nodes), labels=tuple(labels))


def _rims(sketch: FemmDocument, links: list[Link]) -> tuple[_Rim, _Rim]:
    given = sketch.boundaries[links[0].boundary - 1]

    def refuse(line: int, cause: str) -> FaultAt:
        return FaultAt(line, f"the air gap {given.name!r} {cause}")

    if sketch.problem.axisymmetric:
        raise refuse(given.line, "needs a planar model")
    radii = []
    for link in links:
        arc = next(iter(whole_curves(sketch.nodes, link)), None)
        if not isinstance(arc, Arc) or abs(arc.center) > _NEAR * arc.radius:
            raise refuse(link.line, "is supported only on arcs about the origin")
        radii.append(arc.radius)
    rims = []
    for radius in (min(radii), max(radii)):
        own = [link for link, r in zip(links, radii, strict=True) if abs(r / radius - 1) < _NEAR]
        starts, ends = {link.start for link in own}, {link.end for link in own}
        if len(starts - ends) > 1 or not len(starts) == len(ends) == len(own) < len(links):
            raise refuse(given.line, "needs an inner and an outer rim, each without a break")
        first, last = (min(a - b or starts) for a, b in ((starts, ends), (ends, starts)))
        rims.append(_Rim(first, last, math.radians(sum(link.angle for link in own))))
    inner, outer = rims
    if abs(inner.sweep - outer.sweep) > _NEAR:
        raise refuse(given.line, "needs rims that sweep the same angle")
    return inner, outer
