"""From a sketch to its layout, with no overlay of shapes: its faces are its regions."""

import cmath
import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from emdesign.formats.femm.document import FemmDocument, Node, place
from emdesign.formats.femm.importer.air_gap import Gap, with_gap
from emdesign.formats.femm.importer.conditions import Conditions
from emdesign.formats.femm.importer.conventions import FEMM_CONVENTIONS, convention_notes, gap_notes
from emdesign.formats.femm.importer.geometry import (
    FaultAt,
    Figure,
    chord_count,
    draw,
    label_of_faces,
)
from emdesign.formats.femm.importer.regions import Regions, phasor
from emdesign.geometry.curves import Curve, Line, enclosing, format_point
from emdesign.geometry.shapes import Outline
from emdesign.model.conventions import SourceFile
from emdesign.model.input_notes import Note, summarize
from emdesign.model.layout import OUTSIDE, PERIODIC, Edge, Layout
from emdesign.model.parts import PointCondition, Region

MAX_POINTS = 1_000
_BLUNT = 15.0  # degrees: between chords that turn less, there is no corner
_SPECK = 0.01  # of the room round a lone point


class FemmGeometry:
    """A sketch as it is drawn, with the face of each label."""

    def __init__(
        self, sketch: FemmDocument, chorded: frozenset[int], like: "FemmGeometry | None"
    ) -> None:
        self.chorded = chorded
        self.filled, self.gap = with_gap(sketch)
        self.figure: Figure = draw(self.filled.nodes, self.filled.links, chorded)
        graph = self.figure.graph
        self.faces: list[int] = graph.faces_at([place(label) for label in self.filled.labels])
        if like is not None and self.faces != like.faces and self.figure.is_like(like.figure):
            # An edge has moved past a label, which follows its face.
            labels = list(sketch.labels)
            for index, (now, was) in enumerate(zip(self.faces, like.faces, strict=True)):
                if now != was != OUTSIDE and index < len(labels):
                    point = graph.inner_point(was)
                    if self.gap is not None and abs(point) < self.gap.rotor.radius:
                        point *= cmath.rect(1, self.gap.rotor.angle)
                    labels[index] = labels[index]._replace(x=point.real, y=point.imag)
            sketch, self.faces = sketch._replace(labels=tuple(labels)), like.faces
        self.sketch = sketch


def layout_of_document(placing: FemmGeometry, max_elements: int) -> Layout:
    return _Resolver(placing).layout(max_elements)


class _Resolver:
    def __init__(self, placing: FemmGeometry) -> None:
        self._placing, self._sketch, self._graph = placing, placing.filled, placing.figure.graph
        sketch, figure = self._sketch, placing.figure
        labels, self._notes = label_of_faces(sketch, figure, placing.faces)
        meshed = [face for face, label in enumerate(labels) if sketch.labels[label].block]
        if not meshed:
            raise FaultAt(sketch.problem.line, "the model has no closed region with a block label")
        self._region_of = {face: index for index, face in enumerate(meshed)}
        resolved = Regions(sketch, [(self._graph.faces[face], labels[face]) for face in meshed])
        self._regions, self._circuits = resolved.regions, resolved.circuits
        sides = [[self._region_of.get(f, OUTSIDE) for f in pair] for pair in self._graph.sides]
        conditions = Conditions(sketch, figure, [(a >= 0, b >= 0) for a, b in sides])
        self._boundaries = conditions.boundaries
        self._notes += resolved.notes + conditions.notes
        self._notes += convention_notes(sketch, [sketch.labels[labels[face]] for face in meshed])
        if placing.gap is not None:
            self._notes += gap_notes(sketch, placing.gap, self._graph, labels)
        self._check_loose_edges()
        self._vertices: dict[complex, int] = {}
        self._edges: list[Edge] = []
        self._facets: list[int] = []
        for (curve, _), links, (left, right) in zip(
            self._graph.strokes, figure.links, sides, strict=True
        ):
            if max(left, right) >= 0:
                self._add_edge(self._edge(curve, left, right), links, conditions.of_link)

    def layout(self, max_elements: int) -> Layout:
        problem, gap = self._sketch.problem, self._placing.gap
        device = [region for region in self._regions if not region.is_filler] or self._regions
        left, bottom, right, top = enclosing([region.shape._box() for region in device])
        pins = self._pins()
        document = self._placing.sketch
        return Layout(
            problem.axisymmetric,
            problem.unit,
            problem.depth,
            tuple(_in_rotor(region, gap) for region in self._regions),
            tuple(self._vertices),
            tuple(self._edges),
            tuple(self._boundaries),
            math.hypot(right - left, top - bottom),
            max_elements,
            frequency=problem.frequency,
            circuits=self._circuits,
            rotor=gap.rotor if gap else None,
            point_conditions=(*pins, *self._gauges(pins)),
            chord_joints=tuple(self._facets),
            conventions=FEMM_CONVENTIONS,
            source=SourceFile(document, frozenset(b.name for b in document.blocks if b.coercivity)),
            notes=summarize(self._notes),
        )

    def _check_loose_edges(self) -> None:
        sketch, loose = self._sketch, self._placing.figure.loose
        marked = [index for index in loose if sketch.links[index].boundary]
        faces = self._graph.faces_at([loose[index] for index in marked]) if marked else []
        for link, face in zip((sketch.links[index] for index in marked), faces, strict=True):
            if face in self._region_of:
                name = sketch.boundaries[link.boundary - 1].name
                cause = f"boundary {name!r} is not supported on an edge that parts no two regions"
                raise FaultAt(link.line, cause)

    def _vertex(self, point: complex) -> int:
        return self._vertices.setdefault(point, len(self._vertices))

    def _edge(self, curve: Curve, left: int, right: int) -> Edge:
        return Edge(curve, 0, 1, self._vertex(curve.start), self._vertex(curve.end), left, right)

    def _add_edge(self, edge: Edge, links: list[int], boundary_of: dict[int, int]) -> None:
        link, near, gap = self._sketch.links[links[0]], 4 * self._graph.tolerance, self._placing.gap
        if boundaries := [boundary_of[index] for index in links if index in boundary_of]:
            condition = self._boundaries[boundaries[-1]].condition
            edge = edge._replace(condition=condition, boundary=boundaries[-1])
        if self._sketch.problem.axisymmetric:
            left, _, right, _ = edge.curve.box()
            if left < -max(near, 1e-4 * edge.length):
                where = format_point(edge.at(0.5))
                raise FaultAt(link.line, f"the edge through {where} reaches past the axis")
            if right <= near:
                edge = edge._replace(condition="fixed", boundary=-1)
        if gap is not None and links[0] in gap.links:
            edge = edge._replace(condition="sliding")
        is_blunt = links[0] in self._placing.chorded and link.angle <= _BLUNT * chord_count(link)
        if is_blunt and abs(edge.curve.end - place(self._sketch.nodes[link.end])) > near:
            self._facets.append(edge.end)
        self._edges.append(edge)

    def _pins(self) -> list[PointCondition]:
        sketch, near = self._sketch, 4 * self._graph.tolerance
        pins: dict[int, PointCondition] = {}
        marked = [node for node in sketch.nodes if node.property]
        if len(marked) > MAX_POINTS:
            raise FaultAt(marked[-1].line, f"over {MAX_POINTS:,} nodes have a point property")
        places, vertices = np.array(list(map(place, marked))), np.array(list(self._vertices))
        for node, face in zip(
            marked, self._graph.faces_at(places.tolist()) if marked else (), strict=True
        ):
            distances = abs(vertices - place(node))
            if distances.min() <= near:
                vertex = int(distances.argmin())
            elif face in self._region_of:
                others = abs(places - place(node))
                vertex = self._speck(node, face, others[others > near].min(initial=math.inf))
            else:
                finding = f"the point at {format_point(place(node))} lies in no meshed region"
                self._notes.append(Note(finding, "move it into one, or its property does nothing"))
                continue
            given = sketch.points[node.property - 1]
            if given.current_re or given.current_im:
                pins[vertex] = PointCondition(
                    vertex, None, phasor(sketch, given.current_re, given.current_im)
                )
            else:
                pins[vertex] = PointCondition(
                    vertex, phasor(sketch, given.potential_re, given.potential_im)
                )
        if sketch.problem.axisymmetric:
            held = {end for edge in self._edges if edge.condition == "fixed" for end in edge[3:5]}
            on_axis = {*np.flatnonzero(vertices.real <= near).tolist()} - held
            pins.update({vertex: PointCondition(vertex, 0) for vertex in sorted(on_axis)})
        return list(pins.values())

    def _speck(self, node: Node, face: int, room: float) -> int:
        """A lone point becomes the corner of a tiny triangle, toward which the mesh is graded."""
        point, host = place(node), self._region_of[face]
        size = _SPECK * min(room, self._graph.clearance(face, point))
        if size < self._graph.tolerance:
            raise FaultAt(
                node.line, f"the point at {format_point(point)} is on an edge, but ends none"
            )
        corners = [point, point + size, point + cmath.rect(size, math.pi / 3)]
        sides = [Line(corners[k - 1], corners[k]) for k in range(3)]
        self._edges += [self._edge(line, len(self._regions), host) for line in sides]
        self._facets += map(self._vertex, corners)
        region = self._regions[host]
        material = replace(region.material, conductivity=0) if region.winding else region.material
        self._regions.append(
            replace(region, shape=Outline([*sides]), material=material, winding=None)
        )
        return self._vertex(point)

    def _gauges(self, pins: list[PointCondition]) -> list[PointCondition]:
        """A = 0 at one far vertex of each connected part in which nothing else holds A."""
        regions, edges = self._regions, self._edges
        ground = len(regions) + len(self._boundaries)
        pinned = {pin.vertex for pin in pins if pin.potential is not None}
        pairs = [i for i, b in enumerate(self._boundaries) if b.condition in PERIODIC][::2]
        joins = [(len(regions) + index, len(regions) + index + 1) for index in pairs]
        for edge in edges:
            inside = max(edge.left, edge.right)
            is_damped = edge.boundary >= 0 and self._boundaries[edge.boundary].coefficients[0]
            if edge.condition in ("fixed", "antiperiodic") or is_damped or pinned & {*edge[3:5]}:
                joins.append((inside, ground))
            if edge.condition in PERIODIC:
                joins.append((inside, len(regions) + edge.boundary))
            elif OUTSIDE not in edge[5:7]:
                joins.append((edge.left, edge.right))
        for index, region in enumerate(regions):
            if self._sketch.problem.frequency and region.has_eddy_currents and not region.winding:
                joins.append((index, ground))
        rows, columns = np.array([*joins, (ground, ground)]).T
        links = sparse.coo_array((np.ones(len(rows)), (rows, columns)))
        parts = connected_components(links, directed=False)[1]
        if (parts[: len(regions)] == parts[ground]).all():
            return []
        places, facets = list(self._vertices), set(self._facets)
        middle = sum(places) / len(places)
        ends = [(end, parts[max(edge[5:7])]) for edge in edges for end in edge[3:5]]
        ends.sort(key=lambda end: (end[0] not in facets, abs(places[end[0]] - middle)))
        farthest = {part: vertex for vertex, part in ends if part != parts[ground]}
        return [PointCondition(vertex, 0, is_gauge=True) for vertex in farthest.values()]


def _in_rotor(region: Region, gap: Gap | None) -> Region:
    """What lies within an air gap also goes by the gap's name."""
    if gap is None or region.is_filler:
        return region
    is_within = abs(next(region.shape._outlines()).curves[0].start) < gap.rotor.radius
    return replace(region, groups=(*region.groups, *gap.names)) if is_within else region
