"""The conversion of a FEMM document into a layout, with one region for each meshed face."""

import cmath
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from emdesign.formats.femm.document import FemmDocument, Node, position
from emdesign.formats.femm.importer.air_gap import Gap, fill_air_gap
from emdesign.formats.femm.importer.conditions import Conditions
from emdesign.formats.femm.importer.conventions import FEMM_CONVENTIONS, convention_notes, gap_notes
from emdesign.formats.femm.importer.geometry import (
    GeometryErrorAtLine,
    Subdivision,
    assign_labels,
    chord_count,
    subdivide,
)
from emdesign.formats.femm.importer.regions import Regions, phasor
from emdesign.geometry.curves import Curve, Line, enclosing, format_point
from emdesign.geometry.shapes import Outline
from emdesign.model.base import MAX_ELEMENTS
from emdesign.model.conventions import SourceFile
from emdesign.model.input_notes import Note, summarize
from emdesign.model.layout import OUTSIDE, PERIODIC, Edge, Layout
from emdesign.model.parts import PointCondition, Region

MAX_POINTS = 1_000  # This limit on point properties is a judgement, and bounds the mesh's size.
# The mesher does not treat a joint between chords as a corner if it turns by at most this angle.
# The value is heuristic: a lower one refines more joints, and gives a larger mesh.
_MAX_CHORD_JOINT_DEGREES = 15.0
# The size of the triangle at an isolated point, as a fraction of the distance to the nearest edge
# or other point. The value is heuristic: a smaller one resolves a line current with more elements.
_POINT_TRIANGLE_FRACTION = 0.01


class FemmGeometry:
    """A document with its faces, and the face in which each label lies.

    Args:
        document: The document, after any edits.
        chorded: The indices of the arcs that are solved as chords.
        original: The geometry before the edits. If the topology is unchanged, each label stays in
            its original face.

    Attributes:
        document: The document, in which labels may have moved to stay in their faces.
        filled_document: The document with its air gap filled, from which the faces are found.
        gap: The air gap, if there is one.
        subdivision: The edges and faces.
        faces: The face of each label of `filled_document`.
    """

    def __init__(
        self, document: FemmDocument, chorded: frozenset[int], original: "FemmGeometry | None"
    ) -> None:
        self.chorded = chorded
        self.filled_document, self.gap = fill_air_gap(document)
        self.subdivision: Subdivision = subdivide(
            self.filled_document.nodes, self.filled_document.links, chorded
        )
        graph = self.subdivision.graph
        self.faces: list[int] = graph.faces_at(
            [position(label) for label in self.filled_document.labels]
        )
        if (
            original is not None
            and self.faces != original.faces
            and self.subdivision.has_same_topology(original.subdivision)
        ):
            # An edit has moved an edge past a label, so the label is moved back into its face.
            labels = list(document.labels)
            for index, (now, was) in enumerate(zip(self.faces, original.faces, strict=True)):
                if now != was != OUTSIDE and index < len(labels):
                    point = graph.inner_point(was)
                    if self.gap is not None and abs(point) < self.gap.rotor.radius:
                        point *= cmath.rect(1, self.gap.rotor.angle)
                    labels[index] = labels[index]._replace(x=point.real, y=point.imag)
            document, self.faces = document._replace(labels=tuple(labels)), original.faces
        self.document = document

    @cached_property
    def layout(self) -> Layout:
        """The layout of the document, with the default limit on the number of elements."""
        return _LayoutBuilder(self).layout(MAX_ELEMENTS)


def layout_of_document(geometry: FemmGeometry, max_elements: int) -> Layout:
    """Return the layout of a document, whose mesh may have at most `max_elements` elements."""
    return replace(geometry.layout, max_elements=max_elements)


class _LayoutBuilder:
    def __init__(self, geometry: FemmGeometry) -> None:
        self._geometry, self._document = geometry, geometry.filled_document
        self._graph = geometry.subdivision.graph
        document, subdivision = self._document, geometry.subdivision
        labels, self._notes = assign_labels(document, subdivision, geometry.faces)
        meshed = [face for face, label in enumerate(labels) if document.labels[label].block]
        if not meshed:
            raise GeometryErrorAtLine(
                document.problem.line, "the model has no closed region with a block label"
            )
        self._region_of = {face: index for index, face in enumerate(meshed)}
        resolved = Regions(document, [(self._graph.faces[face], labels[face]) for face in meshed])
        self._regions, self._circuits = resolved.regions, resolved.circuits
        sides = [[self._region_of.get(f, OUTSIDE) for f in pair] for pair in self._graph.sides]
        conditions = Conditions(document, subdivision, [(a >= 0, b >= 0) for a, b in sides])
        self._boundaries = conditions.boundaries
        self._notes += resolved.notes + conditions.notes
        self._notes += convention_notes(
            document, [document.labels[labels[face]] for face in meshed]
        )
        if geometry.gap is not None:
            self._notes += gap_notes(document, geometry.gap, self._graph, labels)
        self._check_dangling_edges()
        self._vertices: dict[complex, int] = {}
        self._edges: list[Edge] = []
        self._chord_joints: list[int] = []
        for (curve, _), links, (left, right) in zip(
            self._graph.edges, subdivision.links, sides, strict=True
        ):
            if max(left, right) >= 0:
                self._add_edge(self._edge(curve, left, right), links, conditions.boundary_of_link)

    def layout(self, max_elements: int) -> Layout:
        problem, gap = self._document.problem, self._geometry.gap
        device = [region for region in self._regions if not region.is_filler] or self._regions
        left, bottom, right, top = enclosing([region.shape._box() for region in device])
        conditions = self._point_conditions()
        document = self._geometry.document
        return Layout(
            problem.axisymmetric,
            problem.unit,
            problem.depth,
            tuple(_with_gap_groups(region, gap) for region in self._regions),
            tuple(self._vertices),
            tuple(self._edges),
            tuple(self._boundaries),
            math.hypot(right - left, top - bottom),
            max_elements,
            frequency=problem.frequency,
            circuits=self._circuits,
            rotor=gap.rotor if gap else None,
            point_conditions=(*conditions, *self._gauge_conditions(conditions)),
            chord_joints=tuple(self._chord_joints),
            conventions=FEMM_CONVENTIONS,
            source=SourceFile(document, frozenset(b.name for b in document.blocks if b.coercivity)),
            notes=summarize(self._notes),
        )

    def _check_dangling_edges(self) -> None:
        document, dangling = self._document, self._geometry.subdivision.dangling
        marked = [index for index in dangling if document.links[index].boundary]
        faces = self._graph.faces_at([dangling[index] for index in marked]) if marked else []
        for link, face in zip((document.links[index] for index in marked), faces, strict=True):
            if face in self._region_of:
                name = document.boundaries[link.boundary - 1].name
                cause = f"boundary {name!r} is not supported on an edge inside a single region"
                raise GeometryErrorAtLine(link.line, cause)

    def _vertex(self, point: complex) -> int:
        return self._vertices.setdefault(point, len(self._vertices))

    def _edge(self, curve: Curve, left: int, right: int) -> Edge:
        return Edge(curve, 0, 1, self._vertex(curve.start), self._vertex(curve.end), left, right)

    def _add_edge(self, edge: Edge, links: list[int], boundary_of: dict[int, int]) -> None:
        """Add an edge with the condition that its links, the axis or the air gap give it."""
        link, gap = self._document.links[links[0]], self._geometry.gap
        tolerance = 4 * self._graph.tolerance
        if boundaries := [boundary_of[index] for index in links if index in boundary_of]:
            condition = self._boundaries[boundaries[-1]].condition
            edge = edge._replace(condition=condition, boundary=boundaries[-1])
        if self._document.problem.axisymmetric:
            left, _, right, _ = edge.curve.box()
            if left < -max(tolerance, 1e-4 * edge.length):
                where = format_point(edge.at(0.5))
                raise GeometryErrorAtLine(
                    link.line, f"the edge through {where} reaches past the axis"
                )
            if right <= tolerance:
                edge = edge._replace(condition="fixed", boundary=-1)
        if gap is not None and links[0] in gap.links:
            edge = edge._replace(condition="sliding")
        is_chorded = links[0] in self._geometry.chorded
        is_smooth = is_chorded and link.angle <= _MAX_CHORD_JOINT_DEGREES * chord_count(link)
        if is_smooth and abs(edge.curve.end - position(self._document.nodes[link.end])) > tolerance:
            self._chord_joints.append(edge.end)
        self._edges.append(edge)

    def _point_conditions(self) -> list[PointCondition]:
        """Return the line currents and prescribed potentials at points, and A = 0 on the axis."""
        document, tolerance = self._document, 4 * self._graph.tolerance
        conditions: dict[int, PointCondition] = {}
        marked = [node for node in document.nodes if node.property]
        if len(marked) > MAX_POINTS:
            raise GeometryErrorAtLine(
                marked[-1].line, f"over {MAX_POINTS:,} nodes have a point property"
            )
        points, vertices = np.array(list(map(position, marked))), np.array(list(self._vertices))
        for node, face in zip(
            marked, self._graph.faces_at(points.tolist()) if marked else (), strict=True
        ):
            distances = abs(vertices - position(node))
            if distances.min() <= tolerance:
                vertex = int(distances.argmin())
            elif face in self._region_of:
                others = abs(points - position(node))
                vertex = self._add_point_triangle(
                    node, face, others[others > tolerance].min(initial=math.inf)
                )
            else:
                finding = f"the point at {format_point(position(node))} lies in no meshed region"
                self._notes.append(Note(finding, "move it into one, or its property does nothing"))
                continue
            source = document.points[node.property - 1]
            if source.current_re or source.current_im:
                current = phasor(document, source.current_re, source.current_im)
                conditions[vertex] = PointCondition(vertex, None, current)
            else:
                potential = phasor(document, source.potential_re, source.potential_im)
                conditions[vertex] = PointCondition(vertex, potential)
        if document.problem.axisymmetric:
            fixed = {
                end
                for edge in self._edges
                if edge.condition == "fixed"
                for end in (edge.start, edge.end)
            }
            on_axis = {*np.flatnonzero(vertices.real <= tolerance).tolist()} - fixed
            conditions.update({vertex: PointCondition(vertex, 0) for vertex in sorted(on_axis)})
        return list(conditions.values())

    def _add_point_triangle(self, node: Node, face: int, distance_to_others: float) -> int:
        """Make an isolated point a vertex of a tiny triangle, and return the vertex's index.

        The mesh is graded toward the triangle.
        """
        point, host = position(node), self._region_of[face]
        size = _POINT_TRIANGLE_FRACTION * min(
            distance_to_others, self._graph.clearance(face, point)
        )
        if size < self._graph.tolerance:
            raise GeometryErrorAtLine(
                node.line,
                f"the point at {format_point(point)} lies on an edge, but is not an end of one",
            )
        corners = [point, point + size, point + cmath.rect(size, math.pi / 3)]
        sides = [Line(corners[k - 1], corners[k]) for k in range(3)]
        self._edges += [self._edge(line, len(self._regions), host) for line in sides]
        self._chord_joints += map(self._vertex, corners)
        region = self._regions[host]
        material = replace(region.material, conductivity=0) if region.winding else region.material
        self._regions.append(
            replace(region, shape=Outline([*sides]), material=material, winding=None)
        )
        return self._vertex(point)

    def _gauge_conditions(self, conditions: list[PointCondition]) -> list[PointCondition]:
        """Return A = 0 at one far vertex of each connected part in which nothing else fixes A."""
        regions, edges = self._regions, self._edges
        # The graph has a node for each region and each boundary, and a last one for a fixed A.
        ground = len(regions) + len(self._boundaries)
        prescribed = {
            condition.vertex for condition in conditions if condition.potential is not None
        }
        pairs = [i for i, b in enumerate(self._boundaries) if b.condition in PERIODIC][::2]
        joins = [(len(regions) + index, len(regions) + index + 1) for index in pairs]
        for edge in edges:
            inside = max(edge.left, edge.right)
            is_robin = edge.boundary >= 0 and self._boundaries[edge.boundary].coefficients[0]
            if (
                edge.condition in ("fixed", "antiperiodic")
                or is_robin
                or prescribed & {edge.start, edge.end}
            ):
                joins.append((inside, ground))
            if edge.condition in PERIODIC:
                joins.append((inside, len(regions) + edge.boundary))
            elif OUTSIDE not in (edge.left, edge.right):
                joins.append((edge.left, edge.right))
        for index, region in enumerate(regions):
            if self._document.problem.frequency and region.has_eddy_currents and not region.winding:
                joins.append((index, ground))
        rows, columns = np.array([*joins, (ground, ground)]).T
        links = sparse.coo_array((np.ones(len(rows)), (rows, columns)))
        parts = connected_components(links, directed=False)[1]
        if (parts[: len(regions)] == parts[ground]).all():
            return []
        points, chord_joints = list(self._vertices), set(self._chord_joints)
        middle = sum(points) / len(points)
        ends = [
            (end, parts[max(edge.left, edge.right)])
            for edge in edges
            for end in (edge.start, edge.end)
        ]
        ends.sort(key=lambda end: (end[0] not in chord_joints, abs(points[end[0]] - middle)))
        farthest = {part: vertex for vertex, part in ends if part != parts[ground]}
        return [PointCondition(vertex, 0, is_gauge=True) for vertex in farthest.values()]


def _with_gap_groups(region: Region, gap: Gap | None) -> Region:
    """Add the air gap's names to the groups of a region that lies within the gap."""
    if gap is None or region.is_filler:
        return region
    is_within = abs(next(region.shape._outlines()).curves[0].start) < gap.rotor.radius
    return replace(region, groups=(*region.groups, *gap.names)) if is_within else region
