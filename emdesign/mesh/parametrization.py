"""How a mesh hangs on its layout: which nodes lie on which edges, and how far along."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emdesign._types import Indices, Points, Reals
from emdesign.geometry.curves import Line
from emdesign.mesh.mesh import Mesh, Topology
from emdesign.model.layout import Layout


@dataclass(frozen=True, eq=False)
class EdgeNodes:
    """Nodes between the ends of a layout's edges, in order of edge and then along it."""

    nodes: Indices
    edges: Indices

    @classmethod
    def of(cls, by_edge: list[Indices]) -> EdgeNodes:
        counts = [len(nodes) for nodes in by_edge]
        return cls(np.concatenate(by_edge), np.repeat(np.arange(len(counts)), counts))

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
            positions: Points = start + chord * fractions
            for edge, span in curved:
                positions[span] = edge.at(fractions[span])
            return positions

        return place


@dataclass(frozen=True, eq=False)
class BoundaryParametrization:
    """The topology's corners are the vertices, then `edge_vertex_nodes`, then the inner ones."""

    topology: Topology
    edge_vertex_nodes: EdgeNodes
    edge_midside_nodes: EdgeNodes
    fractions: Reals
    """How far along its edge each of `edge_vertex_nodes` lay when the mesh was made."""
    straightened: Indices
    """Middles that stay on their chords: at a cusp, the true curve would fold an element over."""

    def place(self, layout: Layout, vertex_points: Points, fractions: Reals) -> Mesh:
        """Put the middle of each side on its chord, or on the curve that the side follows."""
        first, second = vertex_points.take(self.topology.facets)
        nodes = np.concatenate([vertex_points, (first + second) * 0.5])
        if layout.is_curved:
            midside = self.edge_midside_nodes
            # An edge has one more side than it has corners between its ends.
            before = np.arange(len(fractions)) + self.edge_vertex_nodes.edges
            start, end = np.zeros(len(midside.nodes)), np.ones(len(midside.nodes))
            end[before] = start[before + 1] = fractions
            on_chords = nodes[self.straightened]
            nodes[midside.nodes] = midside.placer(layout)((start + end) / 2)
            nodes[self.straightened] = on_chords
        return Mesh(layout, self.topology, nodes)
