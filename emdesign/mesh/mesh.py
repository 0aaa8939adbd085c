"""A mesh: a topology that moved copies share, and the places of its nodes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emdesign.mesh.element import AT_QUADRATURE
from emdesign.model.curves import Indices, Line, Points, Reals, cross
from emdesign.model.layout import Layout


@dataclass(frozen=True, eq=False)
class EdgeNodes:
    """Nodes that lie on a layout's edges, sorted by edge, and how far along them."""

    nodes: Indices
    edges: Indices
    fractions: Reals

    def place(self, layout: Layout) -> Points:
        """Where these nodes lie in `layout`."""
        vertices = layout.vertices
        start, end = np.array([(vertices[e.start], vertices[e.end]) for e in layout.edges]).T
        places: Points = start[self.edges] + (end - start)[self.edges] * self.fractions
        for index, edge in enumerate(layout.edges):
            if not isinstance(edge.curve, Line):
                span = slice(*self.edges.searchsorted((index, index + 1)))
                places[span] = edge.at(self.fractions[span])
        return places


@dataclass(frozen=True, eq=False)
class Topology:
    """The layout's vertices are the first nodes, then come other corners, then middles of sides."""

    triangles: Indices
    """(elements, 6), anticlockwise and sorted by region."""
    regions: Indices
    sides: Indices
    """(2, middles): the corners between which each middle node lies."""
    corner_count: int
    edge_corners: EdgeNodes
    edge_middles: EdgeNodes

    @property
    def node_count(self) -> int:
        return self.corner_count + int(self.sides.shape[1])

    @cached_property
    def corners(self) -> Indices:
        """(3, elements)."""
        return np.ascontiguousarray(self.triangles[:, :3].T)

    @cached_property
    def spans(self) -> dict[int, slice]:
        """The elements of each region that has any."""
        present, first, count = np.unique(self.regions, return_index=True, return_counts=True)
        return {
            int(region): slice(int(start), int(start + length))
            for region, start, length in zip(present, first, count, strict=True)
        }


@dataclass(frozen=True, eq=False)
class Mesh:
    layout: Layout
    topology: Topology
    nodes: Points
    """In the model's unit."""

    @classmethod
    def from_corners(cls, layout: Layout, topology: Topology, corners: Points) -> Mesh:
        """Put the middle of each side on its chord, or on the curve that the side follows."""
        first, second = topology.sides
        nodes = np.concatenate([corners, (corners[first] + corners[second]) * 0.5])
        if _is_curved(layout):
            nodes[topology.edge_middles.nodes] = topology.edge_middles.place(layout)
        return cls(layout, topology, nodes)

    @cached_property
    def bulges(self) -> Reals:
        """For each element, how far its sides stray from their chords."""
        triangles = self.topology.triangles
        if not _is_curved(self.layout):
            return np.zeros(len(triangles))
        first, second = self.nodes[self.topology.sides]
        stray = abs(self.nodes[self.topology.corner_count :] - (first + second) * 0.5)
        return np.asarray(stray[triangles[:, 3:] - self.topology.corner_count].max(axis=1))

    def folded(self) -> Points:
        """The places where a curved side cuts so deep into its element that it folds over."""
        if not _is_curved(self.layout):
            return self.nodes[:0]
        nodes = self.nodes[self.topology.triangles[self.bulges > 0]]
        jacobians = cross(nodes @ AT_QUADRATURE[1], nodes @ AT_QUADRATURE[2])
        straight = cross(nodes[:, 1] - nodes[:, 0], nodes[:, 2] - nodes[:, 0])
        return np.asarray(nodes[jacobians.min(axis=1) < 0.1 * straight, 0])


def _is_curved(layout: Layout) -> bool:
    return not all([isinstance(edge.curve, Line) for edge in layout.edges])
