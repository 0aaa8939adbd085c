"""Cutting a mesh along the rotor's circle, and turning what lies inside."""

import cmath
from dataclasses import replace

import numpy as np

from emdesign.geometry.curves import Isometry
from emdesign.mesh.mesh import Mesh, Topology
from emdesign.model.layout import OUTSIDE, Layout


class RotorCut:
    """Each sliding edge keeps its stator's side. Twins for the rotor's side end the edges."""

    def __init__(self, mesh: Mesh, radius: float) -> None:
        layout, topology = mesh.layout, mesh.topology
        self._sliding = [i for i, edge in enumerate(layout.edges) if edge.condition == "sliding"]
        self._inner_edges = [abs(edge.at(0.5)) < radius * (1 - 1e-7) for edge in layout.edges]
        doubled = np.unique(topology.along(self._sliding)[:, ::2])
        twin = np.arange(topology.vertex_node_count)
        twin[doubled] = topology.vertex_node_count + np.arange(len(doubled))
        inside = abs(mesh.nodes[topology.vertex_nodes]).max(axis=0) < radius * (1 + 1e-7)
        corners = np.where(inside, twin[topology.vertex_nodes], topology.vertex_nodes).T
        chains = [
            twin[chain[::2]] if is_inner else chain[::2]
            for chain, is_inner in zip(topology.edge_nodes, self._inner_edges, strict=True)
        ]
        chains += [twin[topology.edge_nodes[edge][::2]] for edge in self._sliding]
        self._topology = Topology.of(corners, topology.regions, chains)
        self._sources = np.empty(self._topology.node_count, dtype=np.intp)
        self._sources[self._topology.triangles] = topology.triangles
        self._turning = np.unique(self._topology.triangles[inside])

    def apply(self, mesh: Mesh) -> Mesh:
        assert mesh.layout.rotor is not None
        angle = mesh.layout.rotor.angle
        nodes = mesh.nodes[self._sources]
        nodes[self._turning] *= cmath.rect(1, angle)
        return Mesh(self._turned(mesh.layout, angle), self._topology, nodes)

    def _turned(self, layout: Layout, angle: float) -> Layout:
        edges = list(layout.edges)
        for index in self._sliding:
            edge = edges[index]
            # The circle runs anticlockwise, so the rotor is on its left.
            edges[index] = edge._replace(left=OUTSIDE)
            edges.append(edge._replace(right=OUTSIDE))
        turn = Isometry(cmath.rect(1, angle))
        for index, is_inner in enumerate(self._inner_edges + [True] * len(self._sliding)):
            if is_inner:
                edges[index] = edges[index]._replace(
                    curve=edges[index].curve.transform(turn), turned=angle
                )
        return replace(layout, edges=tuple(edges))
