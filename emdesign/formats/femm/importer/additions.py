"""The overlay of the regions that a user adds on the layout of an imported model."""

from dataclasses import replace

from emdesign.errors import GeometryError, InputError
from emdesign.formats.femm.importer.graph import PlanarGraph, point_left_of
from emdesign.geometry.curves import Arc, Curve, Line, format_point
from emdesign.model.consistency import check_circuits
from emdesign.model.layout import OUTSIDE, Edge, Layout
from emdesign.model.parts import Circuit, Region


def overlay_regions(
    layout: Layout, regions: list[Region], circuits: list[Circuit], tolerance: float
) -> Layout:
    """Return the layout with these regions laid over it and these circuits added.

    Points closer than `tolerance`, in the model's unit, are merged.
    """
    taken = {*(r.name for r in layout.regions), *(c.name for c in layout.circuits)}
    for name in {*(r.name for r in regions), *(c.name for c in circuits)} & taken:
        raise InputError(f"the file already has a region or a circuit named {name!r}")
    curves = [edge.curve for edge in layout.edges]
    curves += [c for region in regions for each in region.shape._outlines() for c in each.curves]
    if not all(isinstance(curve, Line | Arc) for curve in curves):
        raise InputError(
            "a shape that is added to a FEMM model can have lines and arcs, but no spline"
        )
    graph = PlanarGraph([part for curve in curves for part in _split_circle(curve)], tolerance)
    in_file, owners = _face_owners(layout, regions, graph)
    notes = _patch_warnings((*layout.regions, *regions), in_file, owners)
    owners.append(OUTSIDE)
    for index, region in enumerate(regions, start=len(layout.regions)):
        if index not in owners:
            raise GeometryError(f"region {region.name!r} has no area: it is empty or covered")

    vertices: dict[complex, int] = {}
    edges = []
    for (curve, (source, *_)), (left, right) in zip(graph.edges, graph.sides, strict=True):
        if owners[left] != owners[right]:
            start, end = (vertices.setdefault(p, len(vertices)) for p in (curve.start, curve.end))
            edge = Edge(curve, 0, 1, start, end, owners[left], owners[right])
            if source < len(layout.edges):
                original = layout.edges[source]
                edge = edge._replace(condition=original.condition, boundary=original.boundary)
            edges.append(edge)
    new_index = {old: vertices[p] for old, p in enumerate(layout.vertices) if p in vertices}
    for point_condition in layout.point_conditions:
        if point_condition.vertex not in new_index:
            where = format_point(layout.vertices[point_condition.vertex])
            raise GeometryError(
                f"an added region covers the point at {where}, which has a property"
            )
    combined = replace(
        layout,
        regions=(*layout.regions, *regions),
        vertices=tuple(vertices),
        edges=tuple(edges),
        circuits=(*layout.circuits, *circuits),
        point_conditions=tuple(
            point_condition._replace(vertex=new_index[point_condition.vertex])
            for point_condition in layout.point_conditions
        ),
        notes=(*layout.notes, *notes),
        chord_joints=tuple(new_index[old] for old in layout.chord_joints if old in new_index),
    )
    check_circuits(combined, {circuit.name for circuit in circuits})
    return combined


def _split_circle(curve: Curve) -> list[Curve]:
    """Split a full circle in two, as each curve of a graph needs two distinct ends."""
    if not isinstance(curve, Arc) or curve.start != curve.end:
        return [curve]
    opposite, half = 2 * curve.center - curve.start, curve.sweep / 2
    return [curve._replace(end=opposite, sweep=half), curve._replace(start=opposite, sweep=half)]


def _face_owners(
    layout: Layout, regions: list[Region], graph: PlanarGraph
) -> tuple[list[int], list[int]]:
    """Return the region of each face in the file, and that with the added regions laid over it."""
    points = [point_left_of(face.outline.curves[0], 8 * graph.tolerance) for face in graph.faces]
    original = PlanarGraph([edge.curve for edge in layout.edges], graph.tolerance)
    region_of_face = {OUTSIDE: OUTSIDE}
    for (_, (source, *_)), faces in zip(original.edges, original.sides, strict=True):
        edge = layout.edges[source]
        region_of_face.update(zip(faces, (edge.left, edge.right), strict=True))
    in_file = [region_of_face[face] for face in original.faces_at(points)]
    owners = in_file.copy()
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
    return in_file, owners


def _patch_warnings(
    regions: tuple[Region, ...], in_file: list[int], owners: list[int]
) -> list[str]:
    """Warn of air that was added with a mesh size and replaces some of the file's material."""
    return [
        f"the air of {regions[new].name!r} replaces part of {regions[old].name!r}; to refine the "
        "mesh there, keep the patch within the air, or use refine"
        for old, new in sorted(set(zip(in_file, owners, strict=True)))
        if new != old and regions[new].is_refinement_patch and not regions[old].is_air
    ]
