"""Thin layers of elements under the surface of each conductor, to resolve its skin.

The sides that lead away from a surface are halved again and again, so the cost grows only with the
logarithm of the frequency. The new nodes are fixed within their parent elements: they follow its
curved sides, and they move with it.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emdesign.mesh.element import BARYCENTRIC_NODES, shape_functions
from emdesign.mesh.mesh import Mesh, Topology
from emdesign.model.layout import Edge, Layout

FIRST_LAYER = 0.4  # in skin depths
_WHOLE = 0j, 1 + 0j, 1j


class SkinLayers:
    def __init__(self, mesh: Mesh, refine: int) -> None:
        layout, topology = mesh.layout, mesh.topology
        surfaces = [i for i, edge in enumerate(layout.edges) if _is_surface(layout, edge)]
        cutter = _Cutter(mesh, topology.along(surfaces)[:, ::2].tolist() if surfaces else [])
        depths = np.array([depth or 0.0 for depth in layout.skin_depths])[topology.regions]
        conducting = np.flatnonzero(depths)
        cuts = [
            cutter.cut(list(map(_Corner, corners, _WHOLE)), FIRST_LAYER * 0.5**refine * depth)
            for corners, depth in zip(
                topology.vertex_nodes.T[conducting].tolist(),
                depths[conducting].tolist(),
                strict=True,
            )
        ]
        counts = np.ones(len(depths), dtype=np.intp)
        counts[conducting] = list(map(len, cuts))
        parents = np.repeat(np.arange(len(counts)), counts)
        numbers, places = topology.vertex_nodes.T[parents], np.tile(_WHOLE, (len(parents), 1))
        corners = [corner for cut in cuts for piece in cut for corner in piece]
        is_cut = depths[parents] > 0
        numbers[is_cut] = np.reshape([corner.number for corner in corners], (-1, 3))
        places[is_cut] = np.reshape([corner.place for corner in corners], (-1, 3))
        chains = [np.array(cutter.filled(chain[::2].tolist())) for chain in topology.edge_nodes]
        self._topology = Topology.of(numbers, topology.regions[parents], chains)

        first = np.unique(self._topology.triangles, return_index=True)[1]
        at = (places @ BARYCENTRIC_NODES).ravel()[first]
        weights = shape_functions(np.array([at.real, at.imag]))[0].T
        columns = topology.triangles[parents][first // 6]
        self._interpolation = sparse.csr_array(
            (weights.ravel(), columns.ravel(), 6 * np.arange(len(first) + 1)),
            shape=(len(first), topology.node_count),
        )

    def apply(self, mesh: Mesh) -> Mesh:
        return Mesh(mesh.layout, self._topology, np.asarray(self._interpolation @ mesh.nodes))


def _is_surface(layout: Layout, edge: Edge) -> bool:
    """Whether a field can enter a conductor there. Planes of symmetry and the axis only cut it."""
    if not any(side >= 0 and layout.skin_depths[side] for side in (edge.left, edge.right)):
        return False
    if edge.condition == "fixed":
        return edge.boundary >= 0 or any(layout.applied_field)
    return edge.condition in ("", "mixed")


class _Corner(NamedTuple):
    number: int
    place: complex
    """ξ + iη in the parent element."""


class _Cutter:
    def __init__(self, mesh: Mesh, surface_sides: list[list[int]]) -> None:
        self._points: list[complex] = mesh.nodes[: mesh.topology.vertex_node_count].tolist()
        self._surface_sides = set(map(frozenset, surface_sides))
        self._on_surface = {corner for side in surface_sides for corner in side}
        self._starts, ends = mesh.nodes[np.array(surface_sides, dtype=np.intp).reshape(-1, 2).T]
        self._sides = ends - self._starts
        self._depths: dict[int, float] = {}
        self._added: dict[tuple[int, int], list[tuple[int, float]]] = {}
        """For a side that is cut, each new corner and its share of the way from the first end."""

    def cut(self, triangle: list[_Corner], thinnest: float) -> list[list[_Corner]]:
        turns = [triangle[i:] + triangle[:i] for i in range(3)]
        for a, b, c in turns:  # a side that crosses from surface to surface is first cut in two
            ends = frozenset((a.number, b.number))
            if ends <= self._on_surface and ends not in self._surface_sides:
                low, high = (a, b) if a.number < b.number else (b, a)
                (middle,) = self._between(low, high, [0.5])
                return self.cut([a, middle, c], thinnest) + self.cut([middle, b, c], thinnest)
        for apex, b, c in turns:
            first, second, third = (end.number in self._on_surface for end in (apex, b, c))
            if first != second == third:
                return _zipped(apex, *(self._layers(apex, end, thinnest) for end in (b, c)))
        return [triangle]

    def filled(self, chain: list[int]) -> list[int]:
        """A chain of corners, with those that were added along it."""
        corners = chain[:1]
        for start, end in pairwise(chain):
            forward = [number for number, _ in self._added.get((start, end), ())]
            inner = forward or [number for number, _ in self._added.get((end, start), ())][::-1]
            corners += self.filled([start, *inner, end])[1:] if inner else [end]
        return corners

    def _layers(self, apex: _Corner, end: _Corner, thinnest: float) -> list[_Corner]:
        """The corners from beside the apex to the end, closer together toward the surface."""
        depth = self._depth(end.number if apex.number in self._on_surface else apex.number)
        shares = [0.5**k for k in range(math.ceil(math.log2(depth / thinnest)), 0, -1)]
        if apex.number in self._on_surface:
            return [*self._between(apex, end, shares), end]
        return [*self._between(end, apex, shares)[::-1], end]

    def _depth(self, corner: int) -> float:
        """Below the surface. In a long, thin element that is far less than the length of a side."""
        if corner not in self._depths:
            along = (self._points[corner] - self._starts) / self._sides
            self._depths[corner] = abs((along - along.real.clip(0, 1)) * self._sides).min()
        return self._depths[corner]

    def _between(self, start: _Corner, end: _Corner, shares: list[float]) -> list[_Corner]:
        if (key := (start.number, end.number)) not in self._added:
            first, last = (self._points[number] for number in key)
            self._added[key] = list(enumerate(shares, start=len(self._points)))
            self._points += [first + (last - first) * share for share in shares]
        way = end.place - start.place
        return [_Corner(number, start.place + way * share) for number, share in self._added[key]]


def _zipped(apex: _Corner, right: list[_Corner], left: list[_Corner]) -> list[list[_Corner]]:
    """Anticlockwise triangles between two rows of corners that run away from an apex."""

    def share(row: list[_Corner]) -> float:
        return abs(row[1].place - apex.place) / abs(row[-1].place - apex.place) if row[1:] else 2

    triangles = [[apex, right[0], left[0]]]
    while right[1:] or left[1:]:
        row = right if share(right) <= share(left) else left
        triangles.append([right[0], row[1], left[0]])
        del row[0]
    return triangles
