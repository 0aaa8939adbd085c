"""Walks through a network of curves that meet only at their ends: faces, outlines and chains."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from emdesign.geometry.curves import Arc, Curve, Line
from emdesign.geometry.shapes import Outline

NO_FACE = -1


def area(curves: Sequence[Curve]) -> float:
    """Within closed chains, negative where they run clockwise."""
    return math.fsum(map(_swept_area, curves))


def find_sides(curves: Sequence[Curve]) -> list[tuple[int, int]]:
    """Number the enclosed faces from 0, and give those to the left and the right of each curve."""
    half_edges = [half_edge for curve in curves for half_edge in (curve, curve.reverse())]
    walks = _closed_walks(half_edges)
    areas = [area([half_edges[step] for step in walk]) for walk in walks]
    # The walk round the outside of each connected part is that with the least signed area.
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
    """A region's border as loops, none of which touches itself."""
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
    """Runs from one fork, end or stop to the next; each begins at its end nearer the origin."""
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


def joined(chain: Sequence[Curve], tolerance: float = 1e-9) -> list[Curve]:
    """With each run along one line or circle made one curve. Each vertex costs elements."""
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
    """A spline's by Gauss's rule, which is exact on each of its cubics."""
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
    """Closed walks along directed curves, always by the sharpest turn to the left."""
    rays: dict[complex, list[tuple[int, bool]]] = defaultdict(list)
    for index, curve in enumerate(curves):
        rays[curve.start].append((index, True))
        rays[curve.end].append((index, False))
    chords = [abs(curve.end - curve.start) or abs(curve.velocity(0.0)) for curve in curves]
    following = {}
    for vertex, incident in rays.items():
        # Tangent curves leave together, so look at where each is a little way off.
        probe_distance = 0.2 * min(chords[index] for index, _ in incident)
        bearings = []
        for index, leaves in incident:
            curve = curves[index] if leaves else curves[index].reverse()
            ray = curve.at(min(0.4, probe_distance / abs(curve.velocity(0.0)))) - vertex
            # Of the two ways along one curve, that which arrives lies on the clockwise side.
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
    """For each vertex, one that stands for all that are connected to it."""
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
