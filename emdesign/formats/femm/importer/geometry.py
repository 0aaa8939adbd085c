"""The geometry of a document: its arcs as FEMM solves them, its faces, and their labels."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from emdesign.errors import GeometryError
from emdesign.formats.femm.document import GAP, FemmDocument, Link, Node, position
from emdesign.formats.femm.importer.graph import PlanarGraph, overlapping_pairs
from emdesign.formats.femm.parse import LineError
from emdesign.geometry.curves import Arc, Line, enclosing, format_point
from emdesign.geometry.paths import ArcStep
from emdesign.model.input_notes import Note

MAX_CHORDS = 100_000  # This limit is a judgement, and bounds the time to read a file.
# An arc is solved as a true arc if its chords span at most this angle, and change no gap by more
# than this fraction. Both are heuristic: lower values follow FEMM more closely, with more elements.
_MAX_SMOOTH_CHORD_DEGREES = 3.0
_MAX_GAP_CHANGE = 0.003


class Subdivision(NamedTuple):
    """The division of the plane into faces by a document's links.

    Attributes:
        graph: The edges and faces.
        curves: The curves of each link: one line, one arc, or the chords of an arc.
        links: The indices of the links that run along each edge of the graph.
        dangling: For each link that has the same face on both sides of some part, a point there.
    """

    graph: PlanarGraph
    curves: list[list[Line | Arc]]
    links: list[list[int]]
    dangling: dict[int, complex]

    def has_same_topology(self, other: "Subdivision") -> bool:
        """Return whether two subdivisions have the same edges and faces, whatever their shapes."""
        mine, theirs = self.graph, other.graph
        return (self.links, mine.loops, mine.sides) == (other.links, theirs.loops, theirs.sides)


class GeometryErrorAtLine(GeometryError):
    """A geometry error that is blamed on `line` of the file, unless an edit caused it."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line

    def __reduce__(self) -> tuple[object, ...]:
        return GeometryError, self.args


def check_references(document: FemmDocument) -> None:
    """Raise a `LineError` if an item refers to a node or a property that does not exist."""

    def check(line: int, what: str, number: int, count: int, first: int = 1) -> None:
        if not 0 <= number < count + first:
            raise LineError(line, f"there is no {what} {number}; the file has {count}")

    for node in document.nodes:
        check(node.line, "point property", node.property, len(document.points))
    for link in document.links:
        check(link.line, "node", link.start, len(document.nodes), first=0)
        check(link.line, "node", link.end, len(document.nodes), first=0)
        check(link.line, "boundary property", link.boundary, len(document.boundaries))
    for label in document.labels:
        check(label.line, "material", label.block, len(document.blocks))
        check(label.line, "circuit", label.circuit, len(document.circuits))


@lru_cache(maxsize=4)  # A design that changes only a current or a material reuses the result.
def subdivide(
    nodes: tuple[Node, ...], links: tuple[Link, ...], chorded: frozenset[int]
) -> Subdivision:
    """Return the faces that the links enclose, with the arcs in `chorded` replaced by chords."""
    tolerance = _tolerance(nodes, links)
    curves = [exact_curves(nodes, link, tolerance) for link in links]
    total = 0
    for index in sorted(chorded):
        if (total := total + (count := chord_count(links[index]))) > MAX_CHORDS:
            raise GeometryErrorAtLine(
                links[index].line, f"the arcs have over {MAX_CHORDS:,} chords"
            )
        for arc in curves[index][:1]:
            points = [arc.start, *(arc.at(k / count) for k in range(1, count)), arc.end]
            curves[index] = [Line(a, b) for a, b in pairwise(points) if a != b]
    owners = [index for index, parts in enumerate(curves) for _ in parts]
    graph = PlanarGraph([curve for parts in curves for curve in parts], tolerance)
    links_of_edge = [[owners[source] for source in edge.sources] for edge in graph.edges]
    dangling = {
        owners[source]: curve.at(0.5) for curve, sources in graph.dangling for source in sources
    }
    return Subdivision(graph, curves, links_of_edge, dangling)


def exact_curves(nodes: tuple[Node, ...], link: Link, tolerance: float = 0) -> list[Line | Arc]:
    """Return a list of a link's line or true arc, which is empty if the link's ends coincide."""
    start, end = position(nodes[link.start]), position(nodes[link.end])
    if abs(end - start) <= 2 * tolerance:
        return []
    if link.angle:
        try:
            arc = ArcStep(end, None, None, None, link.angle).curve(start, None)
        except GeometryError as error:
            raise GeometryErrorAtLine(link.line, str(error)) from None
        if isinstance(arc, Arc):
            return [arc]
    return [Line(start, end)]


def chord_count(link: Link) -> int:
    """Return the number of chords into which FEMM divides an arc."""
    return math.ceil(link.angle / link.size)


def chorded_arcs(document: FemmDocument) -> frozenset[int]:
    """Return the indices of the arcs that must be solved as chords to match FEMM.

    Other arcs are solved as true arcs, which need far fewer elements.
    """
    nodes, links = document.nodes, document.links
    tolerance = _tolerance(nodes, links)
    curves = {i: c for i, link in enumerate(links) for c in exact_curves(nodes, link, tolerance)}
    chorded, min_clearance = set(), {}
    for index, curve in curves.items():
        link = links[index]
        is_gap = link.boundary and document.boundaries[link.boundary - 1].kind >= GAP
        if isinstance(curve, Arc) and not is_gap:
            count = chord_count(link)
            if count <= 2 or link.angle / count > _MAX_SMOOTH_CHORD_DEGREES:
                chorded.add(index)
            else:  # On average, a chord lies two thirds of its sagitta inside the arc.
                min_clearance[index] = (
                    curve.radius * (curve.sweep / count) ** 2 / 12 / _MAX_GAP_CHANGE
                )
    # An arc also needs its chords if a curve that it does not touch comes within its clearance.
    indices, boxes = list(curves), []
    for index, curve in curves.items():
        (left, bottom, right, top), margin = curve.box(), min_clearance.get(index, 0)
        boxes.append((left - margin, bottom - margin, right + margin, top + margin))
    for pair in overlapping_pairs(boxes, 0) if min_clearance else ():
        for own, other in ((indices[a], indices[b]) for a, b in (pair, pair[::-1])):
            if own in min_clearance and not {*curves[own][:2]} & {*curves[other][:2]}:
                facing = curves[own].at(curves[own].nearest(curves[other].at(0.5)))
                for point in (facing, curves[own].at(0.5)):
                    if (
                        abs(curves[other].at(curves[other].nearest(point)) - point)
                        < min_clearance[own]
                    ):
                        chorded.add(own)
    # A true arc that is cut into pieces may cross a neighbour that its chords would clear.
    pieces = [link for links in subdivide(nodes, links, frozenset(chorded)).links for link in links]
    return frozenset(chorded | {a for a, b in pairwise(pieces) if a == b and a in min_clearance})


def assign_labels(
    document: FemmDocument, subdivision: Subdivision, faces: list[int]
) -> tuple[list[int], list[Note]]:
    """Return the index of each face's label, and warnings for the labels that are not used.

    `faces` holds the face in which each label lies.
    """
    label_of_face: dict[int, int] = {}
    notes = []
    for index, (label, face) in enumerate(zip(document.labels, faces, strict=True)):
        where = format_point(position(label))
        if face < 0:
            if label.block and not label.is_default:
                finding = f"the block label at {where} lies in no closed region"
                notes.append(Note(finding, "close the outline around it, or delete the label"))
            continue
        if face in label_of_face:
            other = document.labels[label_of_face[face]]
            if not other.block:
                continue
            # The fields from `circuit` to `formula` are compared along with the material.
            if label.block and (label.block, *label[4:-1]) != (other.block, *other[4:-1]):
                pair = f"the block labels at {format_point(position(other))} and {where}"
                remedy = "the second holds, so close the outline between them or delete one"
                notes.append(Note(f"{pair} share a region", remedy))
        label_of_face[face] = index
    defaults = [index for index, label in enumerate(document.labels) if label.is_default]
    for face in range(len(subdivision.graph.faces)):
        if face not in label_of_face and not defaults:
            link = document.links[subdivision.links[subdivision.graph.faces[face].edges[0]][0]]
            where = format_point(subdivision.graph.inner_point(face))
            raise GeometryErrorAtLine(
                link.line, f"the region that holds {where} has no block label"
            )
    return [
        label_of_face[f] if f in label_of_face else defaults[-1]
        for f in range(len(subdivision.graph.faces))
    ], notes


def _tolerance(nodes: tuple[Node, ...], links: tuple[Link, ...]) -> float:
    """Return the distance within which points are merged, in the document's unit."""
    ends = [nodes[end] for link in links for end in link[:2]]
    left, bottom, right, top = enclosing([(*end[:2], *end[:2]) for end in ends] or [(0, 0, 0, 0)])
    size = max(math.hypot(right - left, top - bottom), 1e-6 * max(-left, right, -bottom, top))
    # Rounding to a power of two keeps the tolerance the same from one design to the next.
    return float(2.0 ** math.floor(math.log2(1e-7 * (size or 1))))
