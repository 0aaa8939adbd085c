"""The link between a mesh and its layout: which nodes lie on which edges, and how far along."""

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
    """Nodes between the ends of a layout's edges, ordered by edge and then along the edge.

    Attributes:
        nodes: The index of each node in the mesh.
        edges: The index of the edge on which each node lies.
    """

    nodes: Indices
    edges: Indices

    @classmethod
    def of(cls, by_edge: list[Indices]) -> EdgeNodes:
        """Combine one array of nodes for each edge."""
        counts = [len(nodes) for nodes in by_edge]
        return cls(np.concatenate(by_edge), np.repeat(np.arange(len(counts)), counts))

    def placer(self, layout: Layout) -> Callable[[Reals], Points]:
        """Return a function that maps each node's fraction along its edge to its position."""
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
    """The positions of a mesh's nodes along the edges of its layout.

    Attributes:
        topology: The topology. Its vertex nodes are the layout's vertices, then
            `edge_vertex_nodes`, and then the interior nodes.
        edge_vertex_nodes: The vertex nodes between the ends of the edges.
        edge_midside_nodes: The midside nodes on the edges.
        fractions: The fraction along its edge at which each of `edge_vertex_nodes` was generated.
        straightened: The midside nodes that stay on their chords, because the true curve would fold
            an element, as it can at a cusp.
    """

    topology: Topology
    edge_vertex_nodes: EdgeNodes
    edge_midside_nodes: EdgeNodes
    fractions: Reals
    straightened: Indices

    def place(self, layout: Layout, vertex_points: Points, fractions: Reals) -> Mesh:
        """Return the mesh with these vertex nodes, and midside nodes on the chords or curves."""
        first, second = vertex_points.take(self.topology.facets)
        nodes = np.concatenate([vertex_points, (first + second) * 0.5])
        if not layout.is_curved:
            return Mesh(layout, self.topology, nodes)
        midside = self.edge_midside_nodes
        # An edge has one more facet than it has vertex nodes between its ends.
        before = np.arange(len(fractions)) + self.edge_vertex_nodes.edges
        start, end = np.zeros(len(midside.nodes)), np.ones(len(midside.nodes))
        end[before] = start[before + 1] = fractions
        on_chords = nodes[self.straightened]
        nodes[midside.nodes] = midside.placer(layout)((start + end) / 2)
        nodes[self.straightened] = on_chords
        return Mesh(layout, self.topology, nodes, np.array([start, end]))
