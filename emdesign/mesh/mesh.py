"""A mesh: a topology that moved copies share, and the places of its nodes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from emdesign.mesh.element import AT_QUADRATURE
from emdesign.model.curves import Indices, Line, Points, Reals, cross
from emdesign.model.layout import Layout


@dataclass(frozen=True, eq=False)
class EdgeNodes:
    """Nodes between the ends of a layout's edges, in order of edge and then along it."""

    nodes: Indices
    edges: Indices

    def placer(self, layout: Layout) -> Callable[[Reals], Points]:
        """A function from each node's fraction of the way along its edge to its place."""
        vertices = layout.vertices
        chords = [(vertices[e.start], vertices[e.end] - vertices[e.start]) for e in layout.edges]
        start, chord = np.array(chords).take(self.edges, axis=0).T
        curved = [
            (edge, slice(*self.edges.searchsorted((index, index + 1))))
            for index, edge in enumerate(layout.edges)
            if not isinstance(edge.curve, Line)
        ]

        def place(fractions: Reals) -> Points:
            places: Points = start + chord * fractions
            for edge, span in curved:
                places[span] = edge.at(fractions[span])
            return places

        return place


@dataclass(frozen=True, eq=False)
class Topology:
    """The nodes are the layout's vertices, corners on its edges, inner corners, then middles."""

    triangles: Indices
    """(elements, 6), anticlockwise and sorted by region."""
    regions: Indices
    sides: Indices
    """(2, middles): the corners between which each middle node lies."""
    edge_corner_count: int
    """Of the corners on edges, vertices included."""
    corner_count: int
    edge_corners: EdgeNodes
    edge_middles: EdgeNodes
    straightened: Indices
    """Middles that stay on their chords: at a cusp, the true curve would fold an element over."""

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
    fractions: Reals
    """How far along its edge each of the topology's `edge_corners` lies."""

    @classmethod
    def from_corners(
        cls, layout: Layout, topology: Topology, corners: Points, fractions: Reals
    ) -> Mesh:
        """Put the middle of each side on its chord, or on the curve that the side follows."""
        first, second = corners.take(topology.sides)
        nodes = np.concatenate([corners, (first + second) * 0.5])
        if layout.is_curved:
            middles = topology.edge_middles
            # An edge has one more side than it has corners between its ends.
            before = np.arange(len(fractions)) + topology.edge_corners.edges
            start, end = np.zeros(len(middles.nodes)), np.ones(len(middles.nodes))
            end[before] = start[before + 1] = fractions
            on_chords = nodes[topology.straightened]
            nodes[middles.nodes] = middles.placer(layout)((start + end) / 2)
            nodes[topology.straightened] = on_chords
        return cls(layout, topology, nodes, fractions)

    @cached_property
    def bulges(self) -> Reals:
        """For each element, how far its sides stray from their chords, if by more than rounding."""
        topology = self.topology
        if not self.layout.is_curved:
            return np.zeros(len(topology.regions))
        first, second = self.nodes.take(topology.sides)
        stray = abs(self.nodes[topology.corner_count :] - (first + second) * 0.5)
        stray[stray < 1e-12 * self.layout.extent] = 0
        return np.asarray(stray.take(topology.triangles.T[3:] - topology.corner_count).max(axis=0))

    def folded(self) -> Indices:
        """The elements that a curved side cuts into so deeply that they nearly fold over."""
        (curved,) = self.bulges.nonzero()
        if not len(curved):
            return curved
        nodes = self.nodes[self.topology.triangles[curved]]
        jacobians = cross(nodes @ AT_QUADRATURE[1], nodes @ AT_QUADRATURE[2])
        straight = cross(nodes[:, 1] - nodes[:, 0], nodes[:, 2] - nodes[:, 0])
        return curved.compress(jacobians.min(axis=1) < 0.1 * straight)

    def laplacian(self, stiffening: float = 0) -> sparse.csr_array:
        """Laplace's operator on the corners, each element weighted by area to the -`stiffening`."""
        triangles = self.topology.corners
        a, b, c = self.nodes[triangles] / self.layout.extent
        opposite = np.array([c - b, a - c, b - a])
        local = (opposite[:, None] * opposite.conj()).real / cross(b - a, c - a) ** (1 + stiffening)
        rows, columns = np.broadcast_arrays(triangles[:, None], triangles)
        return sparse.coo_array((local.ravel(), (rows.ravel(), columns.ravel()))).tocsr()
