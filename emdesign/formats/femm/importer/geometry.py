"""The geometry of a sketch: its arcs as FEMM solves them, its faces, and the label of each."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from emdesign.errors import GeometryError
from emdesign.formats.femm.document import GAP, FemmDocument, Link, Node, place
from emdesign.formats.femm.importer.graph import Graph, overlapping
from emdesign.formats.femm.parse import LineError
from emdesign.geometry.curves import Arc, Line, enclosing, format_point
from emdesign.geometry.paths import ArcStep
from emdesign.model.input_notes import Note

MAX_CHORDS = 100_000
# Chords finer than this, that alter no gap by more than this share, are solved as a true arc.
_FINE = 3.0  # degrees
_SLIGHT = 0.003


class Figure(NamedTuple):
    graph: Graph
    curves: list[list[Line | Arc]]
    """Those of each link."""
    links: list[list[int]]
    """Those that run along each stroke of the graph."""
    loose: dict[int, complex]
    """The links of which some part has the same face on both sides, and a point on that part."""

    def is_like(self, other: "Figure") -> bool:
        """Whether the two have the same faces, wherever those lie."""
        mine, theirs = self.graph, other.graph
        return (self.links, mine.loops, mine.sides) == (other.links, theirs.loops, theirs.sides)


class FaultAt(GeometryError):
    """A fault of shape, which is the file's own at `line` unless an edit brought it about."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line

    def __reduce__(self) -> tuple[object, ...]:
        return GeometryError, self.args


def check_references(sketch: FemmDocument) -> None:
    def check(line: int, what: str, number: int, count: int, first: int = 1) -> None:
        if not 0 <= number < count + first:
            raise LineError(line, f"there is no {what} {number}; the file has {count}")

    for node in sketch.nodes:
        check(node.line, "point property", node.property, len(sketch.points))
    for link in sketch.links:
        check(link.line, "node", link.start, len(sketch.nodes), first=0)
        check(link.line, "node", link.end, len(sketch.nodes), first=0)
        check(link.line, "boundary property", link.boundary, len(sketch.boundaries))
    for label in sketch.labels:
        check(label.line, "material", label.block, len(sketch.blocks))
        check(label.line, "circuit", label.circuit, len(sketch.circuits))


@lru_cache(maxsize=4)  # a design that changes only a current or a material draws nothing
def draw(nodes: tuple[Node, ...], links: tuple[Link, ...], chorded: frozenset[int]) -> Figure:
    tolerance = _tolerance(nodes, links)
    curves = [whole_curves(nodes, link, tolerance) for link in links]
    total = 0
    for index in sorted(chorded):
        if (total := total + (count := chord_count(links[index]))) > MAX_CHORDS:
            raise FaultAt(links[index].line, f"the arcs have over {MAX_CHORDS:,} chords")
        for arc in curves[index][:1]:
            points = [arc.start, *(arc.at(k / count) for k in range(1, count)), arc.end]
            curves[index] = [Line(a, b) for a, b in pairwise(points) if a != b]
    owners = [index for index, parts in enumerate(curves) for _ in parts]
    graph = Graph([curve for parts in curves for curve in parts], tolerance)
    along = [[owners[source] for source in stroke.sources] for stroke in graph.strokes]
    loose = {owners[source]: curve.at(0.5) for curve, sources in graph.loose for source in sources}
    return Figure(graph, curves, along, loose)


def whole_curves(nodes: tuple[Node, ...], link: Link, tolerance: float = 0) -> list[Line | Arc]:
    """A link's line or true arc; nothing if its ends coincide."""
    start, end = place(nodes[link.start]), place(nodes[link.end])
    if abs(end - start) <= 2 * tolerance:
        return []
    if link.angle:
        try:
            arc = ArcStep(end, None, None, None, link.angle).curve(start, None)
        except GeometryError as error:
            raise FaultAt(link.line, str(error)) from None
        if isinstance(arc, Arc):
            return [arc]
    return [Line(start, end)]


def chord_count(link: Link) -> int:
    return math.ceil(link.angle / link.size)


def chorded_arcs(sketch: FemmDocument) -> frozenset[int]:
    """The arcs whose chords would change the answer. A smooth curve needs far fewer elements."""
    nodes, links = sketch.nodes, sketch.links
    tolerance = _tolerance(nodes, links)
    curves = {i: c for i, link in enumerate(links) for c in whole_curves(nodes, link, tolerance)}
    chorded, room = set(), {}
    for index, curve in curves.items():
        link = links[index]
        is_gap = link.boundary and sketch.boundaries[link.boundary - 1].kind >= GAP
        if isinstance(curve, Arc) and not is_gap:
            count = chord_count(link)
            if count <= 2 or link.angle / count > _FINE:
                chorded.add(index)
            else:  # on average a chord lies two thirds of its sagitta within the arc
                room[index] = curve.radius * (curve.sweep / count) ** 2 / 12 / _SLIGHT
    indices, boxes = list(curves), []
    for index, curve in curves.items():
        (left, bottom, right, top), margin = curve.box(), room.get(index, 0)
        boxes.append((left - margin, bottom - margin, right + margin, top + margin))
    for pair in overlapping(boxes, 0) if room else ():
        for own, other in ((indices[a], indices[b]) for a, b in (pair, pair[::-1])):
            if own in room and not {*curves[own][:2]} & {*curves[other][:2]}:
                facing = curves[own].at(curves[own].nearest(curves[other].at(0.5)))
                for point in (facing, curves[own].at(0.5)):
                    if abs(curves[other].at(curves[other].nearest(point)) - point) < room[own]:
                        chorded.add(own)
    # A true arc may also graze a neighbour that its chords would clear.
    pieces = [link for links in draw(nodes, links, frozenset(chorded)).links for link in links]
    return frozenset(chorded | {a for a, b in pairwise(pieces) if a == b and a in room})


def label_of_faces(
    sketch: FemmDocument, figure: Figure, faces: list[int]
) -> tuple[list[int], list[Note]]:
    """The label of each face, given the face of each label; and what was passed over."""
    held: dict[int, int] = {}
    notes = []
    for index, (label, face) in enumerate(zip(sketch.labels, faces, strict=True)):
        where = format_point(place(label))
        if face < 0:
            if label.block and not label.is_default:
                finding = f"the block label at {where} lies in no closed region"
                notes.append(Note(finding, "close the outline round it, or delete the label"))
            continue
        if face in held:
            other = sketch.labels[held[face]]
            if not other.block:
                continue
            if label.block and (label.block, *label[4:-1]) != (other.block, *other[4:-1]):
                pair = f"the block labels at {format_point(place(other))} and {where}"
                remedy = "the second holds, so close the outline between them or delete one"
                notes.append(Note(f"{pair} share a region", remedy))
        held[face] = index
    defaults = [index for index, label in enumerate(sketch.labels) if label.is_default]
    for face in range(len(figure.graph.faces)):
        if face not in held and not defaults:
            link = sketch.links[figure.links[figure.graph.faces[face].strokes[0]][0]]
            where = format_point(figure.graph.inner_point(face))
            raise FaultAt(link.line, f"the region that holds {where} has no block label")
    return [held[f] if f in held else defaults[-1] for f in range(len(figure.graph.faces))], notes


def _tolerance(nodes: tuple[Node, ...], links: tuple[Link, ...]) -> float:
    ends = [nodes[end] for link in links for end in link[:2]]
    left, bottom, right, top = enclosing([(*end[:2], *end[:2]) for end in ends] or [(0, 0, 0, 0)])
    size = max(math.hypot(right - left, top - bottom), 1e-6 * max(-left, right, -bottom, top))
    # A power of two, so that it stays the same from one design to the next.
    return float(2.0 ** math.floor(math.log2(1e-7 * (size or 1))))
