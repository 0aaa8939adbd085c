"""FEMM's air-gap boundary: its empty ring becomes two rings of air that slide on one another."""

import cmath
import math
from itertools import pairwise
from typing import NamedTuple

from emdesign.formats.femm.figure import FaultAt, whole_curves
from emdesign.model.curves import Arc, Isometry
from emdesign.model.parts import Rotor
from emdesign.model.sketch import (
    ANTIPERIODIC,
    GAP,
    PERIODIC,
    Block,
    BoundaryProperty,
    Label,
    Link,
    Node,
    Sketch,
    moved,
    place,
)

AIR_GAP = Block("air gap")
_NEAR = 1e-4  # as a share of a radius, or in radians


class Gap(NamedTuple):
    name: str
    rotor: Rotor
    links: range
    """Those of the circle on which the rotor slides."""


class _Rim(NamedTuple):
    """Its first and last nodes are the same if it is a whole circle."""

    first: int
    last: int
    sweep: float


def with_gap(sketch: Sketch) -> tuple[Sketch, Gap | None]:
    """The sketch with its gap filled in. What it had keeps its place in each table."""
    kinds = [0, *(boundary.kind for boundary in sketch.boundaries)]
    if not (links := [link for link in sketch.links if kinds[link.boundary] >= GAP]):
        return sketch, None
    given = sketch.boundaries[links[0].boundary - 1]
    inner, outer = _rims(sketch, links, given)
    near, far = place(sketch.nodes[inner.first]), place(sketch.nodes[outer.first])
    is_whole = inner.first == inner.last
    # A rotor's sector is meshed in line with the stator's, and then turned to where it was drawn.
    angle = 0.0 if is_whole else cmath.phase(near / far)
    if abs(angle) > 1e-9:
        sketch = _turned_back(sketch, (abs(near) + abs(far)) / 2, angle)
    nodes, added, boundaries = list(sketch.nodes), list(sketch.links), list(sketch.boundaries)
    start = far * (1 + abs(near / far)) / 2
    sweep = math.tau if is_whole else inner.sweep
    middle = [len(nodes), len(nodes) + 1, len(nodes) + 2 * (not is_whole)]
    for step in range(3 - is_whole):
        point = start * cmath.rect(1, sweep * step / 2)
        nodes.append(Node(point.real, point.imag))
    added += [Link(a, b, math.degrees(sweep / 2), line=given.line) for a, b in pairwise(middle)]
    for rim in () if is_whole else (inner, outer):
        kind = PERIODIC if given.kind == GAP else ANTIPERIODIC
        boundaries.append(BoundaryProperty(given.name, kind, line=given.line))
        for ends in ((rim.first, middle[0]), (rim.last, middle[2])):
            added.append(Link(*ends, boundary=len(boundaries), line=given.line))
    # A hole that marked the ring goes where it marks nothing.
    beyond = 10 * max(abs(place(node)) for node in nodes)
    labels = [
        label._replace(x=beyond, block=0) if abs(near) < abs(place(label)) < abs(far) else label
        for label in sketch.labels
    ]
    for radius in (abs(near), abs(far)):
        point = cmath.rect((radius + abs(start)) / 2, cmath.phase(start) + sweep / 3)
        labels.append(Label(point.real, point.imag, len(sketch.blocks) + 1))
    filled = sketch._replace(
        boundaries=tuple(boundaries),
        blocks=(*sketch.blocks, AIR_GAP),
        nodes=tuple(nodes),
        links=tuple(added),
        labels=tuple(labels),
    )
    rotor = Rotor(abs(start), angle, math.radians(given.inner_angle - given.outer_angle))
    return filled, Gap(given.name, rotor, range(len(sketch.links), len(sketch.links) + 2))


def _turned_back(sketch: Sketch, radius: float, angle: float) -> Sketch:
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


def _rims(sketch: Sketch, links: list[Link], given: BoundaryProperty) -> tuple[_Rim, _Rim]:
    def refuse(line: int, cause: str) -> FaultAt:
        return FaultAt(line, f"the air gap {given.name!r} {cause}")

    if sketch.problem.axisymmetric:
        raise refuse(given.line, "needs a planar model")
    radii = []
    for link in links:
        arc = next(iter(whole_curves(sketch.nodes, link)), None)
        if link.boundary != links[0].boundary:
            raise refuse(link.line, "is one of several, and more than one is not supported")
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
    if inner.first == inner.last and given.kind != GAP:
        raise refuse(given.line, "is a whole circle, so cannot be antiperiodic")
    return inner, outer
