"""Faces, loops and chains in a graph of curves that meet only at their ends."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from emdesign.geometry.curves import Arc, Curve, Line
from emdesign.geometry.shapes import Outline

NO_FACE = -1


def area(curves: Sequence[Curve]) -> float:
    """Return the area inside closed chains of curves, which is negative if they run clockwise."""
    return math.fsum(map(_swept_area, curves))


def find_sides(curves: Sequence[Curve]) -> list[tuple[int, int]]:
    """Number the enclosed faces from 0, and return the left and the right face of each curve.

    The unbounded face is `NO_FACE`.
    """
    half_edges = [half_edge for curve in curves for half_edge in (curve, curve.reverse())]
    walks = _closed_walks(half_edges)
    areas = [area([half_edges[step] for step in walk]) for walk in walks]
    # The walk around the outside of a connected component has the least signed area.
    component_of = _connected_components(curves)
    components = [component_of[half_edges[walk[0]].start] for walk in walks]
    by_size = sorted(range(len(walks)), key=areas.__getitem__)
    outsides = {components[index]: index for index in reversed(by_size)}
    faces = [index for index in by_size if outsides[components[index]] != index]
    outlines = [Outline([half_edges[step] for step in walks[index]]) for index in faces]
    face_of = {index: face for face, index in enumerate(faces)}
    low, high = np.array([outline.box for outline in outlines]).reshape(-1, 4).view(np.complex128).T
    for component, index in outsides.items():
        margins = np.array([component - low, high - component])
        near = np.flatnonzero(((margins.real > 0) & (margins.imag > 0)).all(axis=0)).tolist()
        around = (
            face
            for face in near
            if components[faces[face]] != component and outlines[face].encloses(component)
        )
        face_of[index] = next(around, NO_FACE)
    left_of = {step: face_of[index] for index, walk in enumerate(walks) for step in walk}
    return [(left_of[2 * index], left_of[2 * index + 1]) for index in range(len(curves))]


def simple_loops(border: Sequence[Curve]) -> list[list[Curve]]:
    """Split the border of a region into loops, none of which touches itself."""
    loops = []
    for walk in _closed_walks(border):
        path: list[Curve] = []
        position_of: dict[complex, int] = {}
        for curve in (border[step] for step in walk):
            position_of[curve.start] = len(path)
            path.append(curve)
            if (first := position_of.get(curve.end)) is not None:
                loops.append(path[first:])
                del path[first:]
                for each in loops[-1]:
                    del position_of[each.start]
    return loops


def chains(curves: Iterable[Curve], stops: Iterable[complex] = ()) -> list[list[Curve]]:
    """Group curves into chains that run from one junction, open end or stop to the next.

    Each chain begins at the end that is nearer the origin.
    """
    leaving: dict[complex, dict[int, Curve]] = defaultdict(dict)
    for index, curve in enumerate(curves):
        leaving[curve.start][index] = curve
        leaving[curve.end][index] = curve.reverse()
    ends = {vertex for vertex, outgoing in leaving.items() if len(outgoing) != 2}.union(stops)
    found = []
    for first in sorted(leaving, key=lambda v: (v not in ends, abs(v), v.real, v.imag)):
        while leaving[first]:
            chain: list[Curve] = []
            vertex = first
            while not chain or (vertex not in ends and vertex != first):
                index, curve = leaving[vertex].popitem()
                chain.append(curve)
                vertex = curve.end
                del leaving[vertex][index]
            found.append(chain)
    return found


def merge_collinear(chain: Sequence[Curve], tolerance: float = 1e-9) -> list[Curve]:
    """Merge consecutive curves that lie on one line or one circle, within a relative tolerance.

    The mesh is refined at every vertex, so fewer vertices give fewer elements.
    """
    runs: list[Curve] = []
    for curve in chain:
        if runs and (both := _merged(runs[-1], curve, tolerance)) is not None:
            runs[-1] = both
        else:
            runs.append(curve)
    is_closed = len(runs) > 1 and runs[-1].end == runs[0].start
    if is_closed and (both := _merged(runs[-1], runs[0], tolerance)) is not None:
        return [both, *runs[1:-1]]
    return runs


def _merged(first: Curve, second: Curve, tolerance: float) -> Curve | None:
    """Return two consecutive curves as one, or None if they lie on no common line or circle."""
    if isinstance(first, Line) and isinstance(second, Line) and first.start != second.end:
        along = (first.end - first.start) / (second.end - first.start)
        if abs(along.imag) <= tolerance and 0 < along.real < 1:
            return Line(first.start, second.end)
    if isinstance(first, Arc) and isinstance(second, Arc) and first.sweep * second.sweep > 0:
        deviations = (abs(abs(second.at(t) - first.center) / first.radius - 1) for t in (0.5, 1))
        if max(deviations) <= tolerance:
            if first.start == second.end:
                return first._replace(end=first.start, sweep=math.copysign(math.tau, first.sweep))
            turn = cmath.phase((second.end - first.center) / (first.start - first.center))
            sweep = turn % math.copysign(math.tau, first.sweep)
            return Arc(first.start, second.end, first.center, sweep)
    return None


def _swept_area(curve: Curve) -> float:
    """Return the signed area between a curve and the origin.

    A spline is integrated with the three-point Gauss rule, which is exact on each of its cubics.
    """
    if isinstance(curve, Line | Arc):
        return curve.swept_area()
    knots = curve.knots
    middles, halves = (knots[1:] + knots[:-1]) / 2, (knots[1:] - knots[:-1]) / 2
    total = 0.0
    for offset, weight in ((-(0.6**0.5), 5 / 9), (0, 8 / 9), (0.6**0.5, 5 / 9)):
        t = middles + offset * halves
        total += weight * halves @ (curve.at(t).conj() * curve.velocity(t)).imag / 2
    return float(total)


def _closed_walks(curves: Sequence[Curve]) -> list[list[int]]:
    """Return the closed walks along directed curves that always take the sharpest left turn."""
    rays: dict[complex, list[tuple[int, bool]]] = defaultdict(list)
    for index, curve in enumerate(curves):
        rays[curve.start].append((index, True))
        rays[curve.end].append((index, False))
    chords = [abs(curve.end - curve.start) or abs(curve.velocity(0.0)) for curve in curves]
    following = {}
    for vertex, incident in rays.items():
        # Tangent curves leave in the same direction, so they are ordered at a short distance.
        probe_distance = 0.2 * min(chords[index] for index, _ in incident)
        bearings = []
        for index, leaves in incident:
            curve = curves[index] if leaves else curves[index].reverse()
            ray = curve.at(min(0.4, probe_distance / abs(curve.velocity(0.0)))) - vertex
            # The tiny offset puts the arriving half-edge of a curve on the clockwise side of the
            # leaving one. Adding one radian moves the branch cut off the coordinate axes.
            bearings.append(((cmath.phase(ray) + 1 + 1e-11 * leaves) % math.tau, index, leaves))
        bearings.sort()
        unmatched: list[int] = []
        used = set()
        for _, index, leaves in bearings * 2:
            if leaves and index not in used:
                used.add(index)
                unmatched.append(index)
            elif not leaves and unmatched and index not in following:
                following[index] = unmatched.pop()
    walks = []
    while following:
        walk = [next(iter(following))]
        while (step := following.pop(walk[-1])) != walk[0]:
            walk.append(step)
        walks.append(walk)
    return walks


def _connected_components(curves: Sequence[Curve]) -> dict[complex, complex]:
    """Map each vertex to a representative vertex of its connected component."""
    neighbours = defaultdict(list)
    for curve in curves:
        neighbours[curve.start].append(curve.end)
        neighbours[curve.end].append(curve.start)
    component_of: dict[complex, complex] = {}
    for first in neighbours:
        pending = [first]
        while pending:
            if (vertex := pending.pop()) not in component_of:
                component_of[vertex] = first
                pending += neighbours[vertex]
    return component_of
