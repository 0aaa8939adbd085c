"""Regions that a user adds to an imported model, laid over its layout."""

from dataclasses import replace

from emdesign.errors import GeometryError, InputError
from emdesign.formats.femm.importer.graph import Graph, beside
from emdesign.geometry.curves import Arc, Curve, Line, format_point
from emdesign.model.consistency import check_circuits
from emdesign.model.layout import OUTSIDE, Edge, Layout
from emdesign.model.parts import Circuit, Region


def with_additions(
    layout: Layout, regions: list[Region], circuits: list[Circuit], tolerance: float
) -> Layout:
    taken = {*(r.name for r in layout.regions), *(c.name for c in layout.circuits)}
    for name in {*(r.name for r in regions), *(c.name for c in circuits)} & taken:
        raise InputError(f"the file already has a region or a circuit named {name!r}")
    curves = [edge.curve for edge in layout.edges]
    curves += [c for region in regions for each in region.shape._outlines() for c in each.curves]
    if not all(isinstance(curve, Line | Arc) for curve in curves):
        raise InputError(
            "a shape that is added to a FEMM model can have lines and arcs, but no spline"
        )
    graph = Graph([part for curve in curves for part in _open(curve)], tolerance)
    owners = [*_owners(layout, regions, graph), OUTSIDE]
    for index, region in enumerate(regions, start=len(layout.regions)):
        if index not in owners:
            raise GeometryError(f"region {region.name!r} has no area: it is empty or covered")

    vertices: dict[complex, int] = {}
    edges = []
    for (curve, (source, *_)), (left, right) in zip(graph.strokes, graph.sides, strict=True):
        if owners[left] != owners[right]:
            start, end = (vertices.setdefault(p, len(vertices)) for p in (curve.start, curve.end))
            condition = layout.edges[source][7:9] if source < len(layout.edges) else ("", -1)
            edges.append(Edge(curve, 0, 1, start, end, owners[left], owners[right], *condition))
    number = {old: vertices[p] for old, p in enumerate(layout.vertices) if p in vertices}
    for pin in layout.point_conditions:
        if pin.vertex not in number:
            where = format_point(layout.vertices[pin.vertex])
            raise GeometryError(
                f"an added region covers the point at {where}, which has a property"
            )
    whole = replace(
        layout,
        regions=(*layout.regions, *regions),
        vertices=tuple(vertices),
        edges=tuple(edges),
        circuits=(*layout.circuits, *circuits),
        point_conditions=tuple(
            pin._replace(vertex=number[pin.vertex]) for pin in layout.point_conditions
        ),
        chord_joints=tuple(number[old] for old in layout.chord_joints if old in number),
    )
    check_circuits(whole, {circuit.name for circuit in circuits})
    return whole


def _open(curve: Curve) -> list[Curve]:
    """A graph's curves need two ends, so a circle is halved."""
    if not isinstance(curve, Arc) or curve.start != curve.end:
        return [curve]
    across, half = 2 * curve.center - curve.start, curve.sweep / 2
    return [curve._replace(end=across, sweep=half), curve._replace(start=across, sweep=half)]


def _owners(layout: Layout, regions: list[Region], graph: Graph) -> list[int]:
    """The region of each face: the last added one that covers it, or else the file's."""
    points = [beside(face.outline.curves[0], 8 * graph.tolerance) for face in graph.faces]
    before = Graph([edge.curve for edge in layout.edges], graph.tolerance)
    held = {OUTSIDE: OUTSIDE}
    for (_, (source, *_)), faces in zip(before.strokes, before.sides, strict=True):
        held.update(zip(faces, layout.edges[source][5:7], strict=True))
    owners = [held[face] for face in before.faces_at(points)]
    for index, region in enumerate(regions, start=len(layout.regions)):
        outlines = list(region.shape._outlines())
        for face, point in enumerate(points):
            if region.shape._covers([outline for outline in outlines if outline.encloses(point)]):
                if owners[face] != OUTSIDE:
                    owners[face] = index
                elif not (layout.axisymmetric and point.real < 0 and region.winding is None):
                    where = format_point(point)
                    raise GeometryError(
                        f"region {region.name!r} leaves the meshed space near {where}"
                    )
    return owners
