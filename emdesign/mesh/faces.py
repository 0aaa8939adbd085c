"""The connected faces of a layout, each as an outer loop of edges and its holes."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from emdesign._types import Points
from emdesign.errors import GeometryError
from emdesign.geometry.boxes import as_boxes, boxes_round, overlapping
from emdesign.geometry.curves import box_of, cross, format_point
from emdesign.model.layout import OUTSIDE, Layout

Loop = list[int]
"""The edges of a loop in order, numbered from 1 and negative where they are traversed backward."""


class Face(NamedTuple):
    """A connected part of a region.

    Attributes:
        region: The index of the region in the layout.
        loops: The outer loop, followed by the loops around the holes.
        rings: The positions of the vertex nodes along each loop.
    """

    region: int
    loops: list[Loop]
    rings: list[Points]

    @property
    def area(self) -> float:
        """The area of the outer ring minus those of the holes."""
        return sum(map(ring_area, self.rings))


def find_faces(layout: Layout, chains: list[Points]) -> list[Face]:
    """Return the faces in order of region. `chains` holds each edge's nodes from start to end."""

    def walk(step: int) -> Points:
        return chains[step - 1] if step > 0 else chains[-step - 1][::-1]

    faces: list[tuple[float, Face]] = []
    holes = []
    for region, loop in _loops(layout, chains):
        ring = np.concatenate([walk(step)[:-1] for step in loop])
        if (area := ring_area(ring)) > 0:
            faces.append((area, Face(region, [loop], [ring])))
        else:
            holes.append((region, loop, ring))
    faces.sort(key=lambda face: face[0])
    with_holes = {region for region, _, _ in holes}
    hosts = [face for _, face in faces if face.region in with_holes]
    probes = np.array([(ring[0] + ring[1]) / 2 for _, _, ring in holes], dtype=np.complex128)
    boxes = as_boxes([box_of(face.rings[0]) for face in hosts])
    nearby = overlapping(boxes_round(probes), boxes)
    for (region, loop, ring), point, near in zip(holes, probes, nearby, strict=True):
        candidates = (hosts[index] for index in near if hosts[index].region == region)
        enclosing = (face for face in candidates if _encloses(face.rings[0], point))
        if (smallest := next(enclosing, None)) is None:
            raise _grazing_error(point)
        smallest.loops.append(loop)
        smallest.rings.append(ring)
    return sorted((face for _, face in faces), key=lambda face: face.region)


def ring_area(ring: Points) -> float:
    """Return the area of a closed polygon, which is negative if the polygon runs clockwise."""
    offsets = ring - ring[0]
    return float(cross(offsets[:-1], offsets[1:]).sum() / 2)


def _loops(layout: Layout, chains: list[Points]) -> list[tuple[int, Loop]]:
    """Return the closed loops of edges, each with the index of the region on its left."""
    leaving: dict[tuple[int, int], list[tuple[int, complex]]] = {}
    arriving: dict[int, tuple[int, int, complex]] = {}
    for number, (edge, chain) in enumerate(zip(layout.edges, chains, strict=True), start=1):
        forward, backward = chain[1] - chain[0], chain[-2] - chain[-1]
        if edge.left != OUTSIDE:
            leaving.setdefault((edge.left, edge.start), []).append((number, forward))
            arriving[number] = edge.left, edge.end, backward
        if edge.right != OUTSIDE:
            leaving.setdefault((edge.right, edge.end), []).append((-number, backward))
            arriving[-number] = edge.right, edge.start, forward

    loops = []
    while arriving:
        loop = [next(iter(arriving))]
        while True:
            region, vertex, backward = arriving.pop(loop[-1])
            # The sharpest left turn keeps the loop in one face where a region touches itself.
            turns = [
                (cmath.phase(backward / direction) % math.tau, step)
                for step, direction in leaving.get((region, vertex), ())
            ]
            step = min(turns, default=(0, 0))[1]
            if step == loop[0]:
                break
            if step not in arriving:
                raise _grazing_error(layout.vertices[vertex])
            loop.append(step)
        loops.append((region, loop))
    return loops


def _encloses(ring: Points, point: complex) -> bool:
    rays = ring - point
    return bool(np.angle(np.append(rays[1:], rays[0]) / rays).sum() > math.pi)


def _grazing_error(point: complex) -> GeometryError:
    return GeometryError(
        f"outlines graze each other near {format_point(point)}; "
        "make them meet, overlap or stand apart"
    )
