"""The planar arrangement of outlines: pieces between intersections, and what encloses each."""

import cmath
from dataclasses import dataclass, field
from itertools import compress
from operator import itemgetter

import numpy as np

from emdesign.errors import GeometryError
from emdesign.geometry.boxes import as_boxes, boxes_round, overlapping
from emdesign.geometry.curves import Arc, Box, Curve, format_point
from emdesign.geometry.intersections import intersections, may_meet
from emdesign.geometry.shapes import Outline

_Cut = tuple[float, complex]
Pairs = list[tuple[int, int]]

# From this many pairs of curves on, it pays to screen them all at once. The limit is heuristic.
_MANY_PAIRS = 100


@dataclass(slots=True)
class Piece:
    """The part of a curve between two vertices, with the outlines that enclose each side."""

    curve: Curve
    t0: float
    t1: float
    start: complex
    end: complex
    left: set[Outline] = field(default_factory=set)
    right: set[Outline] = field(default_factory=set)

    def at(self, fraction: float) -> complex:
        """Return the point at a fraction of the piece's range of parameters."""
        return complex(self.curve.at(self.t0 + (self.t1 - self.t0) * fraction))


def arrange(outlines: dict[Outline, str], tolerance: float) -> list[Piece]:
    """Split outlines, each with a label for messages, into pieces that touch only at their ends.

    Points within `tolerance` become one vertex, and curves that overlap become one piece. The
    pieces are in the order of the outlines, so their order stays the same while a shape moves.
    """
    curves = [curve for outline in outlines for curve in outline.curves]
    boxes = [box for outline in outlines for box in outline.boxes]
    cuts = _cuts(curves, _overlapping_pairs(boxes, tolerance), tolerance)
    vertex = merge_points([point for on_curve in cuts for _, point in on_curve], tolerance)

    pieces: list[Piece] = []
    between: dict[frozenset[complex], list[Piece]] = {}
    remaining = iter(cuts)
    for outline, label in outlines.items():
        visited: set[complex] = set()
        for curve in outline.curves:
            for piece in _split(curve, next(remaining), vertex):
                if piece.end in visited:
                    where = format_point(piece.end)
                    raise GeometryError(
                        f"the outline of {label} crosses or touches itself at {where}"
                    )
                visited.add(piece.end)
                siblings = between.setdefault(frozenset((piece.start, piece.end)), [])
                if not (siblings and _merge_if_coincident(piece, outline, siblings, tolerance)):
                    piece.left.add(outline)
                    siblings.append(piece)
                    pieces.append(piece)
    _add_enclosing(pieces, list(outlines))
    return pieces


def split_curves(curves: list[Curve], pairs: Pairs, tolerance: float) -> list[list[Piece]]:
    """Return the pieces of each curve, given the pairs i < j of curves that may intersect."""
    cuts = _cuts(curves, pairs, tolerance)
    vertex = merge_points([point for on_curve in cuts for _, point in on_curve], tolerance)
    return [_split(curve, on_curve, vertex) for curve, on_curve in zip(curves, cuts, strict=True)]


def _overlapping_pairs(boxes: list[Box], tolerance: float) -> Pairs:
    widened = as_boxes(boxes) + np.array([[0], [0], [tolerance], [tolerance]])
    return [(i, j) for i, near in enumerate(overlapping(widened, widened)) for j in near if i < j]


def _cuts(curves: list[Curve], pairs: Pairs, tolerance: float) -> list[list[_Cut]]:
    """Return, for each curve, the parameters and points at which it ends or meets another."""
    cuts: list[list[_Cut]] = [[] for _ in curves]
    if len(pairs) >= _MANY_PAIRS:
        pairs = list(compress(pairs, may_meet(curves, np.array(pairs).T, tolerance).tolist()))
    for i, j in pairs:
        for point, s, t in intersections(curves[i], curves[j], tolerance):
            cuts[i].append((s, point))
            cuts[j].append((t, point))
    for curve, on_curve in zip(curves, cuts, strict=True):
        if isinstance(curve, Arc) and curve.start == curve.end and on_curve:
            # A circle needs no vertex of its own, so it runs from its first cut round to that cut.
            on_curve[:] = [((t + 1e-9) % 1 - 1e-9, point) for t, point in on_curve]
            t, point = min(on_curve, key=itemgetter(0))
            on_curve.append((t + 1, point))
        else:
            on_curve += [(0.0, curve.start), (1.0, curve.end)]
        on_curve.sort(key=itemgetter(0))
    return cuts


def merge_points(points: list[complex], tolerance: float) -> dict[complex, complex]:
    """Map each point to one representative of the points that coincide with it."""
    # Sorting along an oblique direction makes coincident points neighbours. Sorting along an axis
    # would be slow, because many points of a drawing share a coordinate.
    slant = cmath.rect(1, 1)
    ordered = sorted(set(points), key=lambda point: (point * slant).real)
    vertex = {point: point for point in ordered}
    for i, point in enumerate(ordered):
        j = i - 1
        while j >= 0 and ((point - ordered[j]) * slant).real <= 2 * tolerance:
            if abs(point - ordered[j]) <= 2 * tolerance:
                vertex[point] = vertex[ordered[j]]
                break
            j -= 1
    return vertex


def _split(curve: Curve, cuts: list[_Cut], vertex: dict[complex, complex]) -> list[Piece]:
    pieces = []
    t0, start = cuts[0][0], vertex[cuts[0][1]]
    for t1, point in cuts:
        end = vertex[point]
        if end != start or (t1 - t0 > 0.5 and curve.start == curve.end):
            pieces.append(Piece(curve, t0, t1, start, end))
            t0, start = t1, end
    return pieces


def _merge_if_coincident(
    piece: Piece, outline: Outline, siblings: list[Piece], tolerance: float
) -> bool:
    """Add the outline to an earlier piece that coincides with this one, if there is any.

    `siblings` are the earlier pieces between the same two vertices. The result is whether one of
    them coincides.
    """
    probe = piece.at(0.4)
    for sibling in siblings:
        t = sibling.curve.nearest(probe)
        t = t if t >= sibling.t0 else t + 1
        if t <= sibling.t1 and abs(sibling.curve.at(t) - probe) <= 4 * tolerance:
            tangent = piece.curve.velocity(piece.t0 + 0.4 * (piece.t1 - piece.t0))
            same_direction = (sibling.curve.velocity(t) / tangent).real > 0
            (sibling.left if same_direction else sibling.right).add(outline)
            return True
    return False


def _add_enclosing(pieces: list[Piece], outlines: list[Outline]) -> None:
    """Add to both sides of each piece the outlines that strictly enclose the piece."""
    degree: dict[complex, int] = {}
    for piece in pieces:
        degree[piece.start] = degree.get(piece.start, 0) + 1
        degree[piece.end] = degree.get(piece.end, 0) + 1
    # The enclosing outlines stay the same along a chain until another outline meets it.
    chains: list[list[Piece]] = []
    for piece in pieces:
        if not chains or piece.start != chains[-1][-1].end or degree[piece.start] > 2:
            chains.append([])
        chains[-1].append(piece)
    # The probes avoid the midpoints, where drawings often have a point of tangency.
    probes = [chain[0].at(0.4142) for chain in chains]
    boxes = as_boxes([outline.box for outline in outlines])
    candidates = overlapping(boxes_round(np.array(probes)), boxes)
    for chain, probe, near in zip(chains, probes, candidates, strict=True):
        own = chain[0].left | chain[0].right
        enclosing = [
            outline
            for index in near
            if (outline := outlines[index]) not in own and outline.encloses(probe)
        ]
        for piece in chain:
            piece.left.update(enclosing)
            piece.right.update(enclosing)
