"""Thin layers of elements under the surface of each conductor, which resolve the skin effect.

The facets that lead away from a surface are halved repeatedly, so the number of elements grows only
with the logarithm of the frequency.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emdesign._types import Indices
from emdesign.geometry.boxes import boxes_between, boxes_round, overlapping
from emdesign.mesh.mesh import Mesh, Topology
from emdesign.mesh.subdivision import REFERENCE_VERTICES, Subdivision
from emdesign.model.layout import PERIODIC, Edge, Layout

# The layer at the surface is at most this many skin depths thick. The value is a heuristic choice,
# and halving it costs one more layer.
_FIRST_LAYER_THICKNESS = 0.4


def skin_layers(mesh: Mesh, scale: float) -> Subdivision:
    """Subdivide the conductors into layers. The factor `scale` multiplies their thickness."""
    layout, topology = mesh.layout, mesh.topology
    surfaces = [i for i, edge in enumerate(layout.edges) if _is_surface(layout, edge)]
    cutter = _LayerCutter(mesh, topology.along(surfaces)[:, ::2].tolist() if surfaces else [])
    depths = np.array([depth or 0.0 for depth in layout.skin_depths])[topology.regions]
    is_layered = (depths > 0) & cutter.is_on_surface[topology.vertex_nodes].any(axis=0)
    conducting = np.flatnonzero(is_layered)
    cutter.find_nearby_facets(topology.vertex_nodes[:, conducting])
    cuts = [
        cutter.cut(
            list(map(_VertexNode, nodes, REFERENCE_VERTICES)),
            _FIRST_LAYER_THICKNESS * scale * depth,
        )
        for nodes, depth in zip(
            topology.vertex_nodes.T[conducting].tolist(),
            depths[conducting].tolist(),
            strict=True,
        )
    ]
    counts = np.ones(len(depths), dtype=np.intp)
    counts[conducting] = list(map(len, cuts))
    parents = np.repeat(np.arange(len(counts)), counts)
    numbers = topology.vertex_nodes.T[parents]
    local_points = np.tile(REFERENCE_VERTICES, (len(parents), 1))
    nodes = [node for cut in cuts for piece in cut for node in piece]
    is_cut = is_layered[parents]
    numbers[is_cut] = np.reshape([node.number for node in nodes], (-1, 3))
    local_points[is_cut] = np.reshape([node.local for node in nodes], (-1, 3))
    chains = [
        np.array(cutter.with_added_nodes(chain[::2].tolist())) for chain in topology.edge_nodes
    ]
    layered = Topology.of(numbers, topology.regions[parents], chains)
    return Subdivision(topology, layered, parents, local_points)


def _is_surface(layout: Layout, edge: Edge) -> bool:
    """Return whether a field can enter a conductor at an edge, unlike at a mirror plane or axis."""
    if not any(side >= 0 and layout.skin_depths[side] for side in (edge.left, edge.right)):
        return False
    if min(edge.left, edge.right) >= 0:  # Two parts of one body have no surface between them.
        left, right = layout.regions[edge.left], layout.regions[edge.right]
        is_alike = left.material == right.material and left.angular_speed == right.angular_speed
        if is_alike and not (left.winding or right.winding or edge.condition):
            return False
    if edge.condition == "fixed":
        return edge.boundary >= 0 or any(layout.applied_field)
    return edge.condition not in ("natural", "open", "sliding", *PERIODIC)


class _VertexNode(NamedTuple):
    """A vertex node's number, and its coordinates ξ + iη in the parent element."""

    number: int
    local: complex


class _LayerCutter:
    """The cutting of triangles into layers, with new nodes shared between neighbours."""

    def __init__(self, mesh: Mesh, surface_facets: list[list[int]]) -> None:
        self._points: list[complex] = mesh.nodes[: mesh.topology.vertex_node_count].tolist()
        self._surface_facets = set(map(frozenset, surface_facets))
        self._on_surface = {node for facet in surface_facets for node in facet}
        self._starts, ends = mesh.nodes[np.array(surface_facets, dtype=np.intp).reshape(-1, 2).T]
        self._facet_vectors = ends - self._starts
        self.is_on_surface = np.zeros(len(self._points), dtype=bool)
        self.is_on_surface[list(self._on_surface)] = True
        self._nearby_facets: dict[int, list[int]] = {}
        self._depths: dict[int, float] = {}
        self._added: dict[tuple[int, int], list[tuple[int, float]]] = {}
        """The new nodes on each split facet, with their fractions of the way from its start."""

    def find_nearby_facets(self, triangles: Indices) -> None:
        """Note, at the nodes of triangles (3, n) on the surface, the facets that may be nearest."""
        points = np.array(self._points)
        # A point of such a triangle is no further from the surface than the longest side.
        longest = abs(points[triangles] - points[triangles[[1, 2, 0]]]).max(axis=0)
        radii = np.zeros(len(points))
        np.maximum.at(radii, triangles.ravel(), np.tile(1.01 * longest, 3))
        nodes = np.unique(triangles)
        facets = boxes_between(self._starts, self._starts + self._facet_vectors)
        nearby = overlapping(boxes_round(points[nodes], radii[nodes]), facets)
        self._nearby_facets = dict(zip(nodes.tolist(), nearby, strict=True))

    def cut(self, triangle: list[_VertexNode], thinnest: float) -> list[list[_VertexNode]]:
        """Cut a triangle at the surface into layers, of which the first is at most `thinnest`."""
        rotations = [triangle[i:] + triangle[:i] for i in range(3)]
        # An interior facet that has both ends on the surface is first split in two.
        for a, b, c in rotations:
            ends = frozenset((a.number, b.number))
            if ends <= self._on_surface and ends not in self._surface_facets:
                low, high = (a, b) if a.number < b.number else (b, a)
                (middle,) = self._split_facet(low, high, [0.5])
                self._nearby_facets[middle.number] = self._nearby_facets[low.number]
                return self.cut([a, middle, c], thinnest) + self.cut([middle, b, c], thinnest)
        for apex, b, c in rotations:
            first, second, third = (end.number in self._on_surface for end in (apex, b, c))
            if first != second == third:
                return _triangulate_strip(
                    apex, *(self._layers(apex, end, thinnest) for end in (b, c))
                )
        return [triangle]

    def with_added_nodes(self, chain: list[int]) -> list[int]:
        """Return a chain of vertex nodes, including the nodes that were added along it."""
        nodes = chain[:1]
        for start, end in pairwise(chain):
            forward = [number for number, _ in self._added.get((start, end), ())]
            inner = forward or [number for number, _ in self._added.get((end, start), ())][::-1]
            nodes += self.with_added_nodes([start, *inner, end])[1:] if inner else [end]
        return nodes

    def _layers(self, apex: _VertexNode, end: _VertexNode, thinnest: float) -> list[_VertexNode]:
        """Return the nodes after the apex up to `end`, which crowd toward the surface."""
        depth = self._depth(end.number if apex.number in self._on_surface else apex.number)
        fractions = [0.5**k for k in range(math.ceil(math.log2(depth / thinnest)), 0, -1)]
        if apex.number in self._on_surface:
            return [*self._split_facet(apex, end, fractions), end]
        return [*self._split_facet(end, apex, fractions)[::-1], end]

    def _depth(self, node: int) -> float:
        """Return a node's distance from the surface, which may be far below a facet's length."""
        if node not in self._depths:
            near = np.array(self._nearby_facets[node])
            along = (self._points[node] - self._starts[near]) / (
                vectors := self._facet_vectors[near]
            )
            self._depths[node] = abs((along - along.real.clip(0, 1)) * vectors).min()
        return self._depths[node]

    def _split_facet(
        self, start: _VertexNode, end: _VertexNode, fractions: list[float]
    ) -> list[_VertexNode]:
        """Return the nodes at these fractions of a facet, or its earlier nodes if it is split."""
        if (key := (start.number, end.number)) not in self._added:
            first, last = (self._points[number] for number in key)
            self._added[key] = list(enumerate(fractions, start=len(self._points)))
            self._points += [first + (last - first) * fraction for fraction in fractions]
        direction = end.local - start.local
        return [
            _VertexNode(number, start.local + direction * fraction)
            for number, fraction in self._added[key]
        ]


def _triangulate_strip(
    apex: _VertexNode, right: list[_VertexNode], left: list[_VertexNode]
) -> list[list[_VertexNode]]:
    """Return anticlockwise triangles between two rows of nodes that lead away from an apex."""

    def fraction(row: list[_VertexNode]) -> float:
        return abs(row[1].local - apex.local) / abs(row[-1].local - apex.local) if row[1:] else 2

    triangles = [[apex, right[0], left[0]]]
    while right[1:] or left[1:]:
        row = right if fraction(right) <= fraction(left) else left
        triangles.append([right[0], row[1], left[0]])
        del row[0]
    return triangles
