"""Where to put nodes along a layout's edges. The sizes inside the regions follow from these.

The field varies fastest at corners, on the scale of the distance to the next feature, and settles
away from them. So each vertex asks for a share of that distance, smaller the sharper its corner
in iron, and sizes grow steadily from there. Narrow gaps, curvature and the user's `mesh_size` cap
them. Nothing depends on the currents, so one mesh serves every excitation.
"""

import cmath
import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from emdesign.errors import GeometryError
from emdesign.model.curves import Indices, Line, Points, Reals, describe, polyline
from emdesign.model.layout import OUTSIDE, Layout
from emdesign.model.model import Region

GROWTH = 0.35  # of the size, per unit of distance
IRONLESS_GROWTH = 0.2  # with no iron to gather it, the field that matters fills the open space
# Sizes at a right angle, as shares of the distance to the next feature.
IRON_EDGE = 0.06  # iron that juts out, where the field in the air is singular
IRON_NOOK = 0.25  # an inside corner, where it is singular in the iron
MAGNET_EDGE = 0.1
PLAIN_VERTEX = 0.7
CUSP = 0.02  # between two edges that leave a vertex almost together, however they bend
SOURCE = 0.1  # of the device, on the edges of coils and magnets
NARROW = 2.0  # the longest element along a gap, in widths of the gap
TURN = math.radians(15)  # the most that a curved side turns
SLIVER = 1e-3  # of the device: gaps narrower than this get long, thin elements
MAX_SAMPLES = 100_000

_Ray = tuple[complex, int, int]
"""An edge as it leaves a vertex: its direction, and the regions to its left and right."""


def edge_divisions(layout: Layout, scale: float) -> list[Reals]:
    """For each edge, the fractions along it of its inner nodes; `scale` scales sizes."""
    sizes = _Sizes(layout)
    edges, fractions, points, wanted = _sample(layout, sizes)
    wanted = sizes.grown(points, points, wanted) * scale
    divisions = []
    bounds = edges.searchsorted(np.arange(len(layout.edges) + 1))
    for index, edge in enumerate(layout.edges):
        span = slice(bounds[index], bounds[index + 1])
        size = wanted[span]
        elements = np.append(0, np.cumsum(abs(np.diff(points[span])) * 2 / (size[1:] + size[:-1])))
        count = max(1 if isinstance(edge.curve, Line) else 2, math.ceil(elements[-1] - 0.2))
        divisions.append(
            np.interp(np.linspace(0, elements[-1], count + 1)[1:-1], elements, fractions[span])
        )
    return divisions


class _Sizes:
    """The element size that the layout's features ask for at points on its edges."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        has_iron = any(region.material.is_permeable for region in layout.regions)
        self._growth = GROWTH if has_iron else IRONLESS_GROWTH
        lines = [polyline(edge.curve, edge.t0, edge.t1) for edge in layout.edges]
        self.chord_counts = [len(line) - 1 for line in lines]
        self._starts = np.concatenate([line[:-1] for line in lines])
        self._chords = np.concatenate([np.diff(line) for line in lines])
        self._ends = np.array([(edge.start, edge.end) for edge in layout.edges])
        self._chord_edges = np.repeat(np.arange(len(lines)), self.chord_counts)
        self._all = np.arange(len(self._chords))
        self._lengths = np.bincount(self._chord_edges, abs(self._chords))
        limits = [_limit(layout, region) for region in layout.regions] + [math.inf]
        self._limits = np.array([min(limits[e.left], limits[e.right]) for e in layout.edges])
        self._vertices = np.array(layout.vertices)
        self._at_vertices = self._vertex_sizes()

    def at(self, edges: Indices, fractions: Reals) -> tuple[Points, Reals]:
        """The points at these fractions of these edges (sorted), and the size at each."""
        points = np.empty(len(edges), dtype=np.complex128)
        sizes = self._limits[edges]
        present, first = np.unique(edges, return_index=True)
        for index, start, stop in zip(present, first, [*first[1:], len(edges)], strict=True):
            edge, here = self._layout.edges[index], fractions[start:stop]
            points[start:stop] = edge.at(here)
            if not isinstance(edge.curve, Line):
                turn = abs(np.angle(edge.direction(here + 1e-3) / edge.direction(here - 1e-3)))
                radius = abs(edge.at(here + 1e-3) - edge.at(here - 1e-3)) / np.maximum(turn, 1e-12)
                radius = np.maximum(radius, 1e-3 * self._lengths[index])
                sizes[start:stop] = np.minimum(sizes[start:stop], TURN * radius)
        gaps = np.maximum(
            self._clearance(points, self._ends[edges], self._all), SLIVER * self._layout.extent
        )
        grown = self.grown(points, self._vertices, self._at_vertices)
        return points, np.minimum(np.minimum(sizes, NARROW * gaps), grown)

    def grown(self, points: Points, sources: Points, sizes: Reals) -> Reals:
        """The least size at each point that grows from those at the sources."""
        return np.concatenate(
            [
                (sizes + self._growth * abs(points[rows, None] - sources)).min(axis=1)
                for rows in _blocks(len(points), len(sources))
            ]
        )

    def _clearance(self, points: Points, vertices: Indices, among: Indices) -> Reals:
        """The distance from each point to the nearest of the chords `among`.

        Edges that end at one of the point's `vertices` are its neighbours, and do not count.
        """
        start, end = self._ends[self._chord_edges[among]].T
        origins, chords = self._starts[among], self._chords[among]
        clearance = np.empty(len(points))
        for rows in _blocks(len(points), len(among)):
            along = (points[rows, None] - origins) / chords
            distance = abs(along - along.real.clip(0, 1)) * abs(chords)
            for vertex in vertices[rows].T:
                distance[(start == vertex[:, None]) | (end == vertex[:, None])] = np.inf
            clearance[rows] = distance.min(axis=1)
        return clearance

    def _vertex_sizes(self) -> Reals:
        layout = self._layout
        rays: list[list[_Ray]] = [[] for _ in layout.vertices]
        for edge in layout.edges:
            rays[edge.start].append((edge.direction(0.0), edge.left, edge.right))
            rays[edge.end].append((-edge.direction(1.0), edge.right, edge.left))
        shares = np.array([_share(layout, meeting) for meeting in rays])

        # A singular field is shaped by magnetic surfaces alone; a coil nearby only needs room.
        magnetic = [region.material.is_magnetic for region in layout.regions] + [True]
        surfaces = np.array([magnetic[edge.left] or magnetic[edge.right] for edge in layout.edges])
        own = np.arange(len(self._vertices))[:, None]
        distances = np.array(
            [
                self._clearance(self._vertices, own, among)
                for among in (np.flatnonzero(surfaces[self._chord_edges]), self._all)
            ]
        )
        for distance in distances:
            np.minimum.at(distance, self._ends, self._lengths[:, None])
        to_surface, to_edge = np.maximum(distances, SLIVER * layout.extent)
        return np.asarray(np.minimum(shares * to_surface, PLAIN_VERTEX * to_edge))


def _limit(layout: Layout, region: Region) -> float:
    is_source = region.coil is not None or region.material.remanence
    return min(region.mesh_size or math.inf, SOURCE * layout.extent if is_source else math.inf)


def _share(layout: Layout, rays: list[_Ray]) -> float:
    """The size at a vertex over its distance to the next feature, from the edges that leave it."""
    materials = [region.material for region in layout.regions]
    iron = _bend(rays, [material.is_permeable for material in materials])
    magnet = _bend(rays, [material.remanence > 0 for material in materials])
    demand = max(iron / IRON_EDGE, -iron / IRON_NOOK, abs(magnet) / MAGNET_EDGE)
    if any(abs(cmath.phase(a[0] / b[0])) < TURN for a, b in combinations(rays, 2)):
        demand = max(demand, 1 / CUSP)
    return 1 / max(demand, 1 / PLAIN_VERTEX)


def _bend(rays: list[_Ray], solid: list[bool]) -> float:
    """How the surface of the `solid` regions turns at a vertex, in right angles up to one.

    It is positive where the solid juts out. A surface that ends on the domain's edge meets its own
    mirror image there.
    """
    outer = [way for way, *sides in rays if OUTSIDE in sides]
    surface = [
        (way, solid[left])
        for way, left, right in rays
        if OUTSIDE not in (left, right) and solid[left] != solid[right]
    ]
    if len(surface) == 1 and outer:
        way, solid_on_left = surface[0]
        surface.append(((way / outer[0]).conjugate() * outer[0], not solid_on_left))
    if len(surface) != 2:
        return float(len(surface) > 2)
    (first, _), (last, _) = sorted(surface, key=lambda ray: not ray[1])
    inside = cmath.phase(last / first) % math.tau
    return max(-1.0, min(1.0, (math.pi - inside) / (math.pi / 2)))


def _sample(layout: Layout, sizes: _Sizes) -> tuple[Indices, Reals, Points, Reals]:
    """The edges, fractions, points and sizes of samples that are no further apart than that."""
    counts = [max(4, count // 2) + 1 for count in sizes.chord_counts]
    edges = np.repeat(np.arange(len(counts)), counts)
    fractions = np.concatenate([np.linspace(0, 1, count) for count in counts])
    points, wanted = sizes.at(edges, fractions)
    while True:
        coarse = abs(np.diff(points)) > np.minimum(wanted[1:], wanted[:-1])
        (split,) = np.nonzero(coarse & (edges[1:] == edges[:-1]))
        if not len(split):
            return edges, fractions, points, wanted
        if len(edges) + len(split) > MAX_SAMPLES:
            raise GeometryError(
                f"the mesh would need over {MAX_SAMPLES:,} nodes along its edges; the smallest "
                f"mesh_size or feature is near {describe(points[wanted.argmin()])}"
            )
        middles = (fractions[split] + fractions[split + 1]) / 2
        new_points, new_sizes = sizes.at(edges[split], middles)
        edges = np.insert(edges, split + 1, edges[split])
        fractions = np.insert(fractions, split + 1, middles)
        points = np.insert(points, split + 1, new_points)
        wanted = np.insert(wanted, split + 1, new_sizes)


def _blocks(rows: int, columns: int) -> Iterator[slice]:
    """Slices of the rows of a table, each small enough to stay in the cache."""
    step = max(1, 50_000 // columns)
    return (slice(start, start + step) for start in range(0, rows, step))
